"""The decorators for compiled functions, and the array type that they work on."""

import contextlib
import gc
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cached_property
from numbers import Number
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from bayesvol._counts import count_plainly

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# glibc hands large freed arrays back to the system, and then faults their pages in again. Freeing
# one larger still makes it keep them, which halves the time of a sweep over a long series.
np.empty(30 * 2**20, np.uint8)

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


class _Cache(FunctionCache):
    """numba checks only a kernel's own file. Here its `fingerprint` is in the cache's file name."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher, self._base = dispatcher, self._impl.filename_base
        self._stamp = self._impl.locator.get_source_stamp()

    def _choose_file(self, signature: Any) -> None:
        name = f"{self._base}-{fingerprint(self._dispatcher, signature)[:12]}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._choose_file(signature)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        self._choose_file(signature)
        super().save_overload(signature, result)


class _OwnCopies(JITCodeLibrary):
    """Machine code that calls only its own copies of the functions linked into it.

    Otherwise a call goes to whichever copy the process loaded first. The copies round differently,
    so one seed would give other draws after a compilation than after a load from the cache.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_Z"):
                # An "internal" copy would keep its symbol. Later code would bind to that, and
                # crash, since the optimiser is free to change such a function's arguments.
                function.linkage = "private"
        super()._optimize_final_module()
        count_plainly(self._final_module)


class _Linked(JITCodeLibrary):
    """Code that only other code calls, and that is optimised and made machine code there.

    numba would do both for each function, and again for every caller up the chain.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, whose sweeps take a tenth of an import or a compilation."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class SelfContained(Compiler):
    """numba's pipeline, into `_OwnCopies`."""

    _library: type[JITCodeLibrary] = _OwnCopies

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = self._library(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()

    def compile_extra(self, function: Any) -> Any:
        with without_collection():
            return super().compile_extra(function)


class _ForCallers(SelfContained):
    _library = _Linked


class _Kernel(CPUDispatcher):
    """Python calls this dispatcher, and compiled code a twin that is only `_Linked`."""

    @cached_property
    def _twin(self) -> Any:
        return for_callers(self.py_func, **self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._twin)


def for_callers(function: Any, **options: Any) -> Any:
    """``numba.njit``, for a function that only compiled code calls."""
    options = options | {"nopython": True, "no_cpython_wrapper": True}
    return CPUDispatcher(function, targetoptions=options, pipeline_class=_ForCallers)


def _compiler(fastmath: set[str] | bool = False) -> Callable[[Function], Function]:
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def compile_(function: Function) -> Function:
        settings = options | {"fastmath": fastmath}
        dispatcher: Any = _Kernel(function, targetoptions=settings, pipeline_class=SelfContained)
        # numba may find no folder to write to, or have changed its cache: then there is none.
        with contextlib.suppress(RuntimeError, AttributeError):
            dispatcher._cache = _Cache(dispatcher)
        return dispatcher

    return compile_


kernel = _compiler()
"""Compile with numba: cached on disk, free of the GIL, and with IEEE division by zero."""

vector_kernel = _compiler(fastmath={"contract", "reassoc", "arcp", "nsz"})
"""The same, but free to reorder sums so that loops use SIMD. NaN and inf keep their meaning."""


def uncompiled(function: Any) -> Callable[..., Any]:
    """A kernel as plain Python, for arguments such as arrays of draws or PyTensor variables."""
    return function.py_func
