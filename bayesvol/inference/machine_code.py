"""Turn a PyTensor graph into one C function, which is compiled in one piece and cached on disk.

PyTensor is changed only while that function compiles, and only for the thread that compiles it.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pytensor
from numba.core.ccallback import CFunc
from numba.core.typing import Signature
from pytensor.graph import FunctionGraph
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS
from pytensor.link.numba.dispatch import basic as backend
from pytensor.scalar.basic import Exp, Log
from pytensor.scalar.math import Psi

from bayesvol.compiling import vector_math
from bayesvol.compiling.cache import DiskCache, digest, identity
from bayesvol.compiling.kernel import SelfContained, for_callers, vector_kernel
from bayesvol.parts.laws.student import digamma
from bayesvol.runtime import compat

_PLAIN_OPTIONS = {"cache", "fastmath", "error_model", "no_cpython_wrapper", "no_cfunc_wrapper"}
"""A function to which PyTensor gives any other of numba's options is compiled as it asks."""


@vector_kernel
def _exp(x: float) -> float:
    return np.inf if x > 700 else 0.0 if x < -700 else vector_math.exp(x)


@vector_kernel
def _log(x: float) -> float:
    return -np.inf if x == 0 else x if x == np.inf else vector_math.log(x)


_SUBSTITUTES = {Exp: _exp, Log: _log, Psi: digamma}
"""The C library's exp and log take one number at a time, which costs NUTS a fifth of its rate.
PyTensor 2 calls SciPy's digamma through a pointer, which would keep the function out of the cache.
"""


def compiled(
    source: str,
    signature: Signature,
    scope: dict[str, Any],
    outline: FunctionGraph,
    build: Callable[[], FunctionGraph],
) -> CFunc:
    """The function ``density`` of ``source``, in which ``graph`` calls the graph from ``build``.

    That graph must follow from ``outline``. It is built and optimised only if the cache lacks it.
    """
    scope = scope | {"__name__": __name__}  # numba imports this module to load the function
    exec(source, scope)

    class OnDemand(SelfContained):
        def compile_extra(self, function: Any) -> Any:
            compat.rewrite_for_numba(graph := build())
            with _in_one_piece():
                scope["graph"] = backend.numba_funcify(graph)
                return super().compile_extra(function)

    function = CFunc(scope["density"], (signature.args, signature.return_type), {}, {}, OnDemand)
    if computed := _key(outline):
        key = digest(computed, source, pytensor.__version__, identity(*_SUBSTITUTES.values()))
        function._cache = DiskCache(key)
        scope["density"].__qualname__ += f"_{key}"  # or two from the cache could share a symbol
    function.compile()
    return function


def _key(graph: FunctionGraph) -> str | None:
    """PyTensor's digest of what the graph computes; None if some Op does not give one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about Ops that optimisation may yet remove
        return backend.numba_funcify_ensure_cache(graph)[1]


@contextmanager
def _in_one_piece() -> Iterator[None]:
    """In this thread, use `_SUBSTITUTES`, and have PyTensor's functions linked into their caller.

    It would make machine code of each, which adds a third to the time of a first fit. Those under
    one key still compile only once.
    """
    thread, njit = threading.get_ident(), backend._njit
    converters = backend.numba_funcify_and_cache_key
    originals = {kind: converters.dispatch(kind) for kind in _SUBSTITUTES}
    overloads: dict[object, object] = {}

    def substituted(kind: type, op: Any, node: Any = None, **options: Any) -> Any:
        if threading.get_ident() == thread and node.inputs[0].dtype == "float64":
            return _SUBSTITUTES[kind], identity(_SUBSTITUTES[kind])
        return originals[kind](op, node=node, **options)

    def linked(function: Any = None, *signatures: Any, **options: Any) -> Any:
        if function is None:
            return partial(linked, **options)
        inner = callable(function) and options.get("no_cpython_wrapper") and not signatures
        plain = inner and {*options} <= _PLAIN_OPTIONS
        if not plain or "objmode" in function.__code__.co_names or threading.get_ident() != thread:
            return njit(function, *signatures, **options)
        options.pop("cache", None)
        dispatcher, key = for_callers(function, **options), CACHED_SRC_FUNCTIONS.get(function)
        dispatcher.overloads = overloads.setdefault(key or dispatcher, dispatcher.overloads)
        return dispatcher

    backend._njit = linked
    for kind in _SUBSTITUTES:
        converters.register(kind, partial(substituted, kind))
    try:
        yield
    finally:
        backend._njit = njit
        for kind, original in originals.items():
            converters.register(kind, original)
