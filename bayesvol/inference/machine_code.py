"""Turn a PyTensor graph into one C function, which is compiled in one piece and cached on disk."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
import pytensor
from pytensor.graph import FunctionGraph
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src
from pytensor.link.numba.dispatch import basic as backend
from pytensor.scalar.basic import Exp, Log
from pytensor.scalar.math import Psi

from bayesvol import _compat, vector_math
from bayesvol._kernel import SelfContained, fingerprint, for_callers, vector_kernel
from bayesvol._version import __version__
from bayesvol.parts.laws.student import digamma

_OPTIONS = {"cache", "fastmath", "error_model", "no_cpython_wrapper", "no_cfunc_wrapper"}
_compiling = threading.local()


@vector_kernel
def _exp(x: float) -> float:
    return np.inf if x > 700 else 0.0 if x < -700 else vector_math.exp(x)


@vector_kernel
def _log(x: float) -> float:
    return -np.inf if x == 0 else x if x == np.inf else vector_math.log(x)


def _substitute(kind: type, ours: Any) -> None:
    """In graphs that `compiled` turns into code, and in no others, ``ours`` stands for an Op."""
    theirs = backend.numba_funcify_and_cache_key.dispatch(kind)

    def funcify(op: Any, node: Any = None, **options: Any) -> Any:
        if getattr(_compiling, "now", False) and node.inputs[0].dtype == "float64":
            return ours, fingerprint(ours)
        return theirs(op, node=node, **options)

    backend.numba_funcify_and_cache_key.register(kind, funcify)


# The C library's exp and log take one number at a time. PyTensor 2 calls SciPy's digamma through a
# pointer, which would keep the whole function out of the cache.
_SUBSTITUTES = {Exp: _exp, Log: _log, Psi: digamma}
for _kind, _ours in _SUBSTITUTES.items():
    _substitute(_kind, _ours)


def compiled(
    source: str,
    signature: Any,
    scope: dict[str, Any],
    identity: FunctionGraph,
    build: Callable[[], FunctionGraph],
) -> Any:
    """The function ``density`` of ``source``, in which ``graph`` calls the graph from ``build``.

    That graph must follow from ``identity``. It is built and optimised only if the cache lacks it.
    """
    kernels = *scope.values(), *_SUBSTITUTES.values()
    key = _key(identity)
    key = key and fingerprint(key, source, pytensor.__version__, __version__, *kernels)
    scope = scope | {"__name__": __name__}  # numba imports this module to load the function

    class OnDemand(SelfContained):
        def compile_extra(self, function: Any) -> Any:
            _compat.rewrite_for_numba(graph := build())
            with _in_one_piece():
                scope["graph"] = backend.numba_funcify(graph)
                return super().compile_extra(function)

    function = compile_numba_function_src(source, "density", scope, cache_key=key)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        return numba.cfunc(signature, cache=bool(key), pipeline_class=OnDemand)(function)


def _key(graph: FunctionGraph) -> str | None:
    """PyTensor's digest of what the graph computes; None if some Op does not give one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about Ops that optimisation may yet remove
        return backend.numba_funcify_ensure_cache(graph)[1]


@contextlib.contextmanager
def _in_one_piece() -> Iterator[None]:
    """In this thread, have PyTensor's functions linked into their caller.

    It would make machine code of each, and cache it. Those under one key still compile only once.
    """
    njit, by_key = backend._njit, dict[Any, Any]()

    def linked(function: Any = None, *signatures: Any, **options: Any) -> Any:
        if function is None:
            return partial(linked, **options)
        inner = callable(function) and options.get("no_cpython_wrapper") and not signatures
        plain = inner and {*options} <= _OPTIONS and "objmode" not in function.__code__.co_names
        if not plain or not getattr(_compiling, "now", False):
            return njit(function, *signatures, **options)
        options.pop("cache", None)
        dispatcher, key = for_callers(function, **options), CACHED_SRC_FUNCTIONS.get(function)
        dispatcher.overloads = by_key.setdefault(key or dispatcher, dispatcher.overloads)
        return dispatcher

    backend._njit, _compiling.now = linked, True
    try:
        yield
    finally:
        backend._njit, _compiling.now = njit, False
