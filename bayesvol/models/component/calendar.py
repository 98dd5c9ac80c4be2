"""The calendar's effects on the log variance, which depend on nothing but a day's date."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.future import Future
from bayesvol.parts.regression import Regression

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EFFECTS = (*WEEKDAYS, "year_end")
"""``year_end`` is 23 to 31 December, and adds to the weekday's effect."""
_RECENT_DAYS = 250
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class WithCalendar(Regression):
    """The calendar's effects, followed by any regressors of the variance."""

    @property
    def names(self) -> tuple[str, ...]:
        return (*EFFECTS, *super().names)

    def design(
        self, data: Daily, fitted: Daily | None = None, future: Future | None = None
    ) -> Array:
        dates = data.index
        if future is not None:
            dates = following(dates, future.horizon) if future.dates is None else future.dates
        return np.hstack([design(dates), super().design(data, fitted, future)])


def design(dates: pd.Index) -> Array:
    """By day and effect, one where the effect applies, and else zero."""
    days = _local_days(dates)
    columns = np.zeros((len(days), len(EFFECTS)))
    columns[np.arange(len(days)), _weekdays(days)] = 1
    columns[:, -1] = (days + 9 * _DAY).astype("M8[Y]") > days.astype("M8[Y]")
    return columns


def following(dates: pd.Index, count: int) -> pd.DatetimeIndex:
    """The next days of the data's own week, which leaves out its rare special sessions."""
    days = _local_days(dates[-_RECENT_DAYS:])
    seen = np.bincount(_weekdays(days), minlength=7)
    week = (2 * seen >= seen.max()).tolist()
    return pd.DatetimeIndex(np.busday_offset(days[-1] + _DAY, np.arange(count), "forward", week))


def _local_days(dates: pd.Index) -> np.ndarray:
    assert isinstance(dates, pd.DatetimeIndex)
    return (dates.tz_localize(None) if dates.tz else dates).to_numpy().astype("M8[D]")


def _weekdays(days: np.ndarray) -> np.ndarray:
    return (days.astype(int) + 3) % 7  # day 0 was a Thursday
