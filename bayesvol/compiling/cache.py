"""Machine code on disk. Whatever cannot be read or written there is compiled again.

numba's own cache misses a change in any file but a kernel's own, fails on a damaged file or a full
disk, and on Windows tries without end to write to a folder that is closed to it.
"""

import hashlib
import inspect
import pickle
import shutil
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from bayesvol._version import __version__

_FOLDERS_KEPT = 10
"""There is one for each state of the source and its libraries. The oldest beyond these go."""
_NO_ACCESS = OSError, RuntimeError
"""platformdirs raises the second for a user who has no home."""


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


_SOURCE = digest(__version__, sys.version, numba.__version__, np.__version__)
_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}
"""numba has its own code for their functions, so their names say enough."""


def fingerprint(*kernels: Any) -> str:
    """A digest of all that is compiled into kernels: the code, constants and tuples they reach.

    It reads loaded objects and no file, so an upgrade under a running process cannot mislabel
    old code. It does not see the body of a ``numba.extending.overload``.
    """
    parts = _reached((numba.__version__, *kernels), (), set())
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()


def _reached(thing: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """``names`` are those that the code at hand may look up in a module."""
    inside: Any = ()
    if isinstance(thing, Number | str | bytes | slice | Enum | np.generic | np.dtype | None):
        yield repr(thing)
    elif isinstance(thing, np.ndarray):
        yield str(thing.dtype), thing.shape, thing.tobytes()
    elif isinstance(thing, tuple | set | frozenset):
        inside = type(thing), *(thing if isinstance(thing, tuple) else sorted(thing, key=repr))
    elif isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names, thing.co_varnames, thing.co_exceptiontable
        inside = thing.co_consts
    elif isinstance(thing, numba.types.BaseTuple):  # the type of an argument
        inside = getattr(thing, "instance_class", None), *thing.types
    elif isinstance(thing, numba.types.Type):
        yield type(thing).__name__, getattr(thing, "bitwidth", None)
    elif isinstance(thing, ModuleType):
        yield thing.__name__
        if _is_new(thing.__name__, (thing, names), seen):
            inside = [vars(thing)[name] for name in names if name in vars(thing)]
    elif callable(thing):
        module = getattr(thing, "__module__", None) or "builtins"
        yield module, getattr(thing, "__name__", None)
        if _is_new(module, id(thing), seen):
            inside, names = _contents(thing)
    for each in inside:
        yield from _reached(each, names, seen)


def _is_new(module: str, key: Any, seen: set[Any]) -> bool:
    new = key not in seen and module.partition(".")[0] not in _LIBRARIES
    seen.add(key)
    return new


def _contents(thing: Any) -> tuple[list[Any], tuple[str, ...]]:
    """What a kernel, a function or a class is made of, and the names that its code uses."""
    function = inspect.unwrap(thing)
    if not isinstance(function, FunctionType):
        members = thing if isinstance(thing, type) and issubclass(thing, Enum) else ()
        fields = getattr(thing, "_fields", ())
        return [fields, *getattr(thing, "_field_defaults", {}).items(), *members], ()
    names = tuple(_names(function.__code__))
    return [
        function.__code__,
        function.__defaults__,
        *getattr(thing, "targetoptions", {}).items(),
        *(cell.cell_contents for cell in function.__closure__ or ()),
        *(function.__globals__[name] for name in names if name in function.__globals__),
    ], names


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def identity(*kernels: Any) -> str | None:
    """A name for the code of some kernels; None unless the package's source determines it."""
    names = [f"{kernel.__module__}.{kernel.__qualname__}" for kernel in kernels]
    ours = all(name.startswith("bayesvol.") and "<" not in name for name in names)
    return fingerprint(*kernels) if ours else None


class DiskCache:
    """What a numba dispatcher asks of its cache. zlib's checksum tells a damaged file."""

    def __init__(self, key: Any) -> None:
        self._key = key

    @property
    def cache_path(self) -> Path:
        chosen = numba.config.CACHE_DIR
        root = Path(chosen, "bayesvol") if chosen else user_cache_path("bayesvol", appauthor=False)
        return root / f"compiled-{_SOURCE}"

    def _file(self, signature: Any, codegen: Any) -> Path:
        """The ``magic_tuple`` names the CPU and its features."""
        return self.cache_path / digest(
            fingerprint(self._key, signature), str(signature), codegen.magic_tuple()
        )

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        try:
            data = zlib.decompress(self._file(signature, context.codegen()).read_bytes())
        except (*_NO_ACCESS, zlib.error):
            return None
        stored, code = pickle.loads(data)
        # Named tuples of two modules can print alike.
        return CompileResult._rebuild(context, *code) if stored == signature else None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        with suppress(*_NO_ACCESS):
            # The code may hold this process's addresses.
            if result.library.has_dynamic_globals:
                return
            folder = self.cache_path
            if not folder.exists():
                folder.mkdir(parents=True, exist_ok=True)
                by_age = sorted(folder.parent.glob("compiled-*"), key=lambda x: -x.stat().st_mtime)
                for old in by_age[_FOLDERS_KEPT:]:
                    shutil.rmtree(old, ignore_errors=True)
            data = zlib.compress(dumps((signature, result._reduce())), level=1)
            self._file(signature, result.codegen).write_bytes(data)
