"""Check the tables of losses and risk forecasts that users bring: a row a day, a column a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.data.index import label
from bayesvol.errors import DataError, warn


def as_table(values: Any, name: str) -> pd.DataFrame:
    """Floats, each finite or NaN, in the order given."""
    if isinstance(values, str | bytes) or np.isscalar(values) or values is None:
        raise DataError(f"{name} must be a table, with a row a day; got {values!r}.")
    try:
        table = pd.DataFrame(dict(values) if isinstance(values, Mapping) else values)
        if dates := [column for column, dtype in table.dtypes.items() if dtype.kind in "Mm"]:
            raise ValueError(f"column {dates[0]!r} holds dates, which belong in the index")
        table = table.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a table of numbers, with a row a day: {error}") from error
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()][0]
        raise DataError(f"More than one column of {name} is named {repeated!r}.")
    if len(infinite := np.argwhere(np.isinf(table.to_numpy()))):
        row, column = infinite[0]
        raise DataError(
            f"Column {table.columns[column]!r} of {name} is infinite on {label(table.index[row])}."
        )
    return table


def oldest_first(*tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Sort tables whose rows correspond, by the first that is dated."""
    for table in tables:
        if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
            return [each.iloc[table.index.argsort(kind="stable")] for each in tables]
    return list(tables)


def complete_days(*tables: pd.DataFrame) -> np.ndarray:
    """Which rows have no NaN in any of the tables; warns if that is not all of them."""
    complete = np.all([table.notna().all(axis=1) for table in tables], axis=0)
    if not complete.all():
        warn(
            f"Left out {np.sum(~complete)} of {len(complete)} days, on which a value is missing; "
            f"the first is {label(tables[0].index[np.argmin(complete)])}."
        )
    return complete
