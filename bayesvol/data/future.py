"""What is known in advance of the days that a forecast is for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, regressor_columns
from bayesvol.data.index import as_days, in_zone_of, label
from bayesvol.errors import DataError
from bayesvol.wording import marked


@dataclass(frozen=True, eq=False)
class Future:
    """The days after a fit's data.

    Attributes
    ----------
    horizon
        How many they are.
    dates
        Their dates, or None if the user gave none.
    regressors
        By column, its values from the first of these days on, as far as the horizon needs them.
    """

    horizon: int
    dates: pd.DatetimeIndex | None = None
    regressors: Mapping[str, Array] = field(default_factory=dict)


def future_of(data: Daily, horizon: int, regressors: Any = None, dates: Any = None) -> Future:
    """Check what a user says of the ``horizon`` days after ``data``."""
    needed: dict[str, int] = {}
    for column, lag, _ in data.needs.regressors:
        needed[column] = max(needed.get(column, 0), horizon - lag)
    if regressors is not None and not needed:
        raise DataError(
            marked("This model has no regressors, so `regressors=` would have no effect.")
        )
    if isinstance(regressors, str) and regressors == "last":
        values = {name: np.full(days, data.columns[name][-1]) for name, days in needed.items()}
        return Future(horizon, _dates(data, horizon, dates), values)

    frame = _later_rows(data, regressors)
    values = {name: np.empty(0) for name in needed}
    for regressor in data.needs.regressors:
        if days := needed[name := regressor.column]:
            if len(frame) < days:
                raise DataError(
                    f"A forecast of {horizon} day(s) needs {name!r} on the {days} day(s) after "
                    f"{label(data.index[-1])}; it was given for {len(frame)}.",
                    hint="Pass those values as a table in `regressors=`, or `regressors='last'` "
                    "to hold the latest.",
                )
            values |= regressor_columns(frame[:days], frame.index[:days], [regressor])
    if dates is None and isinstance(frame.index, pd.DatetimeIndex) and len(frame) >= horizon:
        dates = frame.index
    return Future(horizon, _dates(data, horizon, dates), values)


def _later_rows(data: Daily, regressors: Any) -> pd.DataFrame:
    """A dated frame may go back into the data; any other starts on the first day after it."""
    try:
        frame = pd.DataFrame(regressors)
    except (TypeError, ValueError):
        raise DataError(
            f"regressors must be a frame with a row for each day, or 'last'; got {regressors!r}."
        ) from None
    if frame.index.dtype.kind in "iu" or not isinstance(data.index, pd.DatetimeIndex):
        if len(frame) > len(data) and frame.index[: len(data)].equals(data.index):
            frame = frame[len(data) :]
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    frame = frame.set_axis(_in_zone(as_days(frame.index), data.index)).sort_index()
    return frame[frame.index > data.index[-1]]


def _in_zone(dates: pd.Index, seen: pd.DatetimeIndex) -> pd.DatetimeIndex:
    if not isinstance(dates, pd.DatetimeIndex):
        raise DataError(f"The days to forecast need dates; got {dates[:3].tolist()}.")
    return in_zone_of(seen, dates)


def _dates(data: Daily, horizon: int, dates: Any) -> pd.DatetimeIndex | None:
    if dates is None:
        return None
    if not isinstance(data.index, pd.DatetimeIndex):
        raise DataError("The fit's days are numbered, so a forecast takes no dates=.")
    days = _in_zone(as_days(pd.Index(dates if np.ndim(dates) else [dates])), data.index)
    if len(days) < horizon or days[0] <= data.index[-1] or not days.is_monotonic_increasing:
        raise DataError(
            f"dates must give at least {horizon} day(s) after {label(data.index[-1])}, in order."
        )
    return days[:horizon]
