"""Checks of an option's terms, which catch a percentage given for a decimal."""

from typing import Any

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.errors import DataError


def finite(name: str, values: Any) -> Array:
    given = np.asarray(values)
    if given.dtype.kind not in "iuf":
        raise DataError(f"{name} must be a number, or an array of numbers; got {values!r:.60}.")
    _require(name, given, np.isfinite(given), "finite")
    return given.astype(float)


def positive(name: str, values: Any, *, or_zero: bool = False) -> Array:
    given = finite(name, values)
    valid, rule = (given >= 0, "zero or more") if or_zero else (given > 0, "positive")
    _require(name, given, valid, rule)
    return given


def yearly_rate(name: str, values: Any) -> Array:
    given = finite(name, values)
    _require(name, given, np.abs(given) < 1, "a decimal a year, such as 0.05 for 5%")
    return given


def _require(name: str, values: Array, valid: np.ndarray, rule: str) -> None:
    if not valid.all():
        raise DataError(f"{name} must be {rule}; got {values[~valid][0]:g}.")
