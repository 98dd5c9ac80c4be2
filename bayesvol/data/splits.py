"""Find the returns that a stock split, left unadjusted in the prices, would explain."""

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.index import label

_RATIOS = np.array([1.5, 2, 2.5, *range(3, 21), 25, 30, 40, 50, 100])
_NEIGHBOURS = 10
_TIMES_USUAL = 10
"""A split is this many times the mean size of the returns around it. The VIX's doubling was 8."""
_OWN_MOVE = 4
"""And it is within this many times that size of a ratio, as the day has its own move too."""


def split_notes(
    index: pd.Index, returns: Array, unit: float, measure: Array | None = None, first: int = 0
) -> list[str]:
    """A warning that names the days, from row ``first`` on. Percent has a ``unit`` of 0.01."""
    sizes, found = unit * np.abs(returns), []
    for row in first + np.flatnonzero(sizes[first:] > 0.9 * np.log(_RATIOS[0])):
        around = np.r_[sizes[max(row - _NEIGHBOURS, 0) : row], sizes[row + 1 :][:_NEIGHBOURS]]
        around = around[~np.isnan(around)]
        # A crash shows in the day's own measure; a split happens overnight.
        if len(around) < 5 or (measure is not None and 10 * measure[row] > returns[row] ** 2):
            continue
        usual, misses = around.mean(), np.abs(sizes[row] - np.log(_RATIOS))
        if sizes[row] > _TIMES_USUAL * usual and misses.min() < _OWN_MOVE * usual:
            found.append((row, _RATIOS[misses.argmin()]))
    if not found:
        return []
    row, ratio = found[0]
    shares = (f"{ratio:g}", "1") if ratio % 1 == 0 else (f"{2 * ratio:g}", "2")
    kind = "-for-".join(shares if returns[row] < 0 else shares[::-1])
    others = ", ".join(label(index[row]) for row, _ in found[1:6])
    return [
        f"The return on {label(index[row])} is {100 * unit * returns[row]:.0f}%, as an unadjusted "
        f"{kind} split would give{f' (see also {others})' if others else ''}. Unless the move "
        "was real, use adjusted prices: it inflates the estimates and the forecasts."
    ]


def likely_unit(returns: Array) -> float:
    """0.01 if the returns have the size of percent, and 1 if they have that of decimals."""
    return 0.01 if np.abs(returns).mean() > 0.1 else 1.0
