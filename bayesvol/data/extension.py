"""Add newly arrived days to the days that a fit has seen."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.data.daily import Daily, clean
from bayesvol.data.index import in_zone_of, label
from bayesvol.data.sample import unadjusted_splits
from bayesvol.errors import DataError
from bayesvol.measures.frames import as_pandas

_RESCALED = 30.0
"""New days whose typical size is off by this factor have probably changed units."""


def extend(seen: Daily, new_data: Any) -> tuple[Daily, list[str]]:
    """Append the days of ``new_data`` that come after ``seen``; repeated days must match."""
    new_data = as_pandas(new_data)
    new, _ = clean(new_data, seen.needs)
    if len(new) == 0:
        return seen, ["The new data has no day with a return, so nothing was added."]
    if new.has_returns < seen.has_returns:
        raise DataError("The fit has returns, so the new days need a column 'returns' too.")
    unlabelled = not isinstance(new_data, pd.Series | pd.DataFrame)
    new = replace(new, index=_comparable(new.index, seen.index, unlabelled))

    if new.index[-1] < seen.index[0]:
        raise DataError(
            f"The new data ends on {label(new.index[-1])}, before the fit starts on "
            f"{label(seen.index[0])}. An update only adds later days; refit to use earlier ones."
        )
    later = new.index > seen.index[-1]
    _check_repeats(seen, new.take(~later & (new.index >= seen.index[0])))
    if not later.any():
        return seen, []
    added = new.take(later)
    columns = {
        name: np.concatenate([values, added.columns[name]]) for name, values in seen.columns.items()
    }
    notes = _missing_notes(added, seen) + _gap_notes(seen, added) + _size_notes(seen, added)
    whole = replace(seen, index=seen.index.append(added.index), columns=columns)
    if len(added) >= 10 and added.period != seen.period:
        notes.append(
            f"The new rows are {added.period.plural}, but the fit's are {seen.period.plural}."
        )
    return whole, notes + unadjusted_splits(whole, first=len(seen))


def _comparable(new: pd.Index, seen: pd.Index, unlabelled: bool) -> pd.Index:
    if not isinstance(seen, pd.DatetimeIndex):
        if isinstance(new, pd.DatetimeIndex):
            raise DataError("The fit's days are numbered, so the new days must be numbered too.")
        return new + (seen[-1] + 1) if unlabelled else new
    if not isinstance(new, pd.DatetimeIndex):
        raise DataError("The fit's days are dated, so the new days need a date index too.")
    return in_zone_of(seen, new)


def _check_repeats(seen: Daily, repeated: Daily) -> None:
    rows = seen.index.get_indexer(repeated.index)
    if (rows < 0).any():
        raise DataError(
            f"{label(repeated.index[np.argmax(rows < 0)])} falls among the days already seen but "
            "is not one of them. An update only adds later days; refit to insert one."
        )
    for name, values in seen.columns.items():
        old, new = values[rows], repeated.columns[name]
        # The slack lets numbers make a round trip through a text file.
        slack = 1e-6 * np.nanmean(np.abs(values))
        if (differs := ~np.isclose(new, old, rtol=1e-6, atol=slack, equal_nan=True)).any():
            row = int(np.argmax(differs))
            raise DataError(
                f"{name!r} on {label(repeated.index[row])} is {new[row]:.8g}, but the fit saw "
                f"{old[row]:.8g}. An update cannot revise a day; refit on the corrected data."
            )


def _missing_notes(added: Daily, seen: Daily) -> list[str]:
    return [
        f"{name!r} is missing or zero on {missing} of the new days; they stay, without a measure."
        for name in seen.columns
        if (missing := np.isnan(added.columns[name]).sum())
    ]


def _gap_notes(seen: Daily, added: Daily) -> list[str]:
    recent = seen.index[-1000:]
    longest = (recent[1:] - recent[:-1]).max()
    if added.index[0] - seen.index[-1] <= 3 * longest:
        return []
    return [
        f"The new days start on {label(added.index[0])}, long after {label(seen.index[-1])}. "
        "They are taken to follow at once; pass the days in between if there were any."
    ]


def _size_notes(seen: Daily, added: Daily) -> list[str]:
    notes = []
    for name, values in seen.columns.items():
        old, new = (np.abs(v[np.abs(v) > 0]) for v in (values[-250:], added.columns[name]))
        if name == "jump" or len(old) == 0 or len(new) == 0:
            continue
        ratio = np.median(new) / np.median(old)
        factor = _RESCALED if name == "returns" else _RESCALED**2
        # One return can be tiny by chance; a variance, or several returns, cannot.
        too_small = ratio < 1 / factor and (name != "returns" or len(new) >= 3)
        if ratio > factor or too_small:
            notes.append(
                f"The new {name!r} values are {ratio:.2g} times the size of the recent ones. "
                "Check that the units have not changed."
            )
    return notes
