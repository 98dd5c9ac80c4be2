"""The decorators for compiled functions, and the array type that they work on."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_(function: Function) -> Function:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # numba found no folder that it may write its cache to
            return numba.njit(**settings)(function)

    return compile_


kernel = _compiler()
"""Compile with numba: cached on disk, free of the GIL, and with IEEE division by zero."""

vector_kernel = _compiler(fastmath={"contract", "reassoc", "arcp", "nsz"})
"""The same, but free to reorder sums so that loops use SIMD. NaN and inf keep their meaning."""


def uncompiled(function: Any) -> Callable[..., Any]:
    """A kernel as plain Python, for arguments such as arrays of draws or PyTensor variables."""
    return function.py_func
