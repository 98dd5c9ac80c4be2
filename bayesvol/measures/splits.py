"""Leaps in a price that are no move of the market: stock splits, and changes of unit.

Returns are in percent here, and measures in percent squared.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayesvol.compiling.kernel import Array
from bayesvol.errors import DataError, check_number, listing, must
from bayesvol.measures.daily import implied_range

Splits: TypeAlias = Mapping[Any, float] | pd.Series
"""By the first day at the new price, the new shares for each old one."""

LEAP = 0.9 * 100 * np.log(2)
"""The size of a 2-for-1 split, less room for the day's own move."""
NEW_UNIT = 100 * np.log(8)
"""The size of a slipped decimal point, less the same. The largest real move found is 6.5-fold."""
_RATIOS = np.array([2, 2.5, *range(3, 21), 25, 30, 40, 50, 100, 1000])
_NEIGHBOURS = 10
_TIMES_USUAL_MOVE = 12
"""A split is this many times the mean size of the returns around it. The VIX doubled at 11."""
_TIMES_USUAL_RANGE = 4


class Leap(NamedTuple):
    """A return that a split would explain better than trading does."""

    row: int
    size: float
    """The absolute return."""
    usual: float
    """The mean absolute return of the rows around it, or 0 if there are none."""
    ratio: float
    """The nearest ratio that splits have; under 1 for a rise."""


def find_leaps(returns: Array, measure: Array | None = None) -> list[Leap]:
    """The returns of twofold or more that stand alone, on a day of ordinary range."""
    sizes, leaps = np.abs(returns), []
    for row in np.flatnonzero(sizes > LEAP):
        around = np.r_[max(row - _NEIGHBOURS, 0) : row, row + 1 : row + 1 + _NEIGHBOURS]
        around = around[around < len(sizes)]
        calm = sizes[around][sizes[around] <= LEAP]
        usual = float(calm.mean()) if len(calm) else 0.0
        if len(around) >= _NEIGHBOURS:  # where most returns are that large, none stands alone
            usual = max(usual, float(np.median(sizes[around])))
        if sizes[row] < _TIMES_USUAL_MOVE * usual:
            continue
        # A crash shows in the day's own range, whereas a split happens overnight.
        if measure is not None and sizes[row] < NEW_UNIT:
            own, others = implied_range(measure[row]), implied_range(measure[around])
            others = others[others > 0]
            widest = _TIMES_USUAL_RANGE * np.median(others) if len(others) else np.inf
            if own > min(sizes[row] / 2, widest):
                continue
        ratio = _RATIOS[np.abs(sizes[row] - 100 * np.log(_RATIOS)).argmin()]
        leaps.append(Leap(int(row), sizes[row], usual, ratio if returns[row] < 0 else 1 / ratio))
    return leaps


def split_ratios(index: pd.DatetimeIndex, splits: Splits | None) -> Array:
    """Each row's stated ratio, else NaN. A date without a row counts for the next row."""
    ratios = np.full(len(index), np.nan)
    if splits is None:
        return ratios
    if not isinstance(splits, Mapping | pd.Series):
        raise must("splits", f"map dates to ratios, as in {{'2020-08-31': 4}}; got {splits!r}.")
    days = index.tz_localize(None).normalize()
    for date, ratio in splits.items():
        try:
            day = pd.to_datetime(str(date), format="ISO8601").tz_localize(None).normalize()
        except (ValueError, AttributeError):
            raise must("splits", f"have dates such as '2020-08-31'; got {date!r}.") from None
        ratio = check_number("splits", ratio, above=0)
        if len(days) and days[0] <= day <= days[-1]:
            row = days.searchsorted(day)
            ratios[row] = np.nanprod([ratios[row], ratio])
    return ratios


def undo_splits(
    index: pd.DatetimeIndex, returns: Array, measure: Array | None, splits: Splits | None
) -> Array:
    """Take the stated splits out of returns made from prices, and refuse any other leap."""
    adjusted, real = without_splits(index, returns, splits)
    if leaps := [leap for leap in find_leaps(adjusted, measure) if not real[leap.row]]:
        days = [str(index[leap.row].date()) for leap in leaps]
        others = f" See also {listing(days[1:], 5, spell=str)}." if days[1:] else ""
        raise DataError(
            f"The price is multiplied by {np.exp(adjusted[leaps[0].row] / 100):.3g} on {days[0]}, "
            f"as by an unadjusted split, a change of unit or a wrong number.{others}",
            hint=f"Use adjusted prices, or give the new shares for each old one, as in "
            f"`splits={{{days[0]!r}: {leaps[0].ratio:g}}}`. A ratio of 1 says that the move was "
            "real.",
        )
    return adjusted


def without_splits(
    index: pd.DatetimeIndex, returns: Array, splits: Splits | None
) -> tuple[Array, np.ndarray]:
    """The returns less the stated splits, and a mask of the moves that are stated to be real."""
    ratios = split_ratios(index, splits)
    steps = 100 * np.log(np.nan_to_num(ratios, nan=1.0))
    adjusted = returns + steps
    # A small split can hide in the day's own move, so only one of 5-for-4 or more is looked for.
    absent = (np.abs(steps) > 20) & (np.abs(adjusted) > np.abs(returns))
    if absent.any():
        row = int(absent.argmax())
        raise DataError(
            f"The price is multiplied by {np.exp(returns[row] / 100):.3g} on {index[row].date()}, "
            f"which shows no split of ratio {ratios[row]:g}.",
            hint="If the prices are adjusted already, leave that day out of `splits=`. Its dates "
            "are the first days at the new price, and a 4-for-1 split has the ratio 4.",
        )
    return adjusted, ratios == 1
