"""One asset's prices or returns as the frame that the readers give, less what cannot be right.

A table here has rising dates, and may have the columns ``price``, ``high``, ``low``, ``close``
(the unadjusted one, beside an adjusted price) and ``returns``, in percent. Any other column is a
measure in percent squared, and goes with its row.
"""

import numpy as np
import pandas as pd

from bayesvol.compiling.kernel import Array
from bayesvol.data import market_days
from bayesvol.data.bars import checked_bars
from bayesvol.data.index import label
from bayesvol.data.outliers import blank_wild_ranges, split_notes
from bayesvol.errors import warn
from bayesvol.measures.daily import implied_range
from bayesvol.measures.provenance import FirstPrice, record
from bayesvol.measures.splits import NEW_UNIT, Splits, split_ratios, undo_splits, without_splits

_LONGEST_SLIP = 10
"""The most rows in a row that are left out for being in another unit."""


def from_prices(
    table: pd.DataFrame, splits: Splits | None = None, *, named: bool = False
) -> pd.DataFrame:
    """Returns from ``price``, from the second day on. Each spans the rows that are left out.

    ``named`` says that the user chose the column of prices.
    """
    notes: list[str] = []
    table = checked_bars(table[table["price"] > 0], notes, named)
    table = table[~_in_another_unit(table, splits, notes)]
    table = table[market_days.market_rows(table.index, _returns(table), _measure(table), notes)[0]]
    table = table[~_suspended(table, notes)]
    returns = _returns(table)
    if (spans := market_days.after_gaps(table.index)).any():
        notes.append(market_days.gap_note(table.index, spans))
        returns[spans] = np.nan
    adjusted = undo_splits(table.index, returns, _measure(table), splits)
    if "parkinson" in table:
        # A split within a week's or a month's bar lies between its high and its low.
        split = np.abs(adjusted - returns)
        straddles = (split > 20) & (implied_range(table["parkinson"]) > 0.9 * split)
        table = table.assign(parkinson=table["parkinson"].mask(straddles))
    frame, prices = _finished(table, adjusted, notes), table["price"].to_numpy()
    first = FirstPrice(frame.index[0], float(prices[0]), frame.iloc[0, 1:].to_dict())
    return record(frame.iloc[1:], float(prices[-1]), first)


def from_returns(table: pd.DataFrame, splits: Splits | None = None) -> pd.DataFrame:
    """The table's own ``returns``. Prices, if it has any, fill their blanks."""
    notes: list[str] = []
    if priced := "price" in table:
        table = table.assign(
            returns=table["returns"].fillna(pd.Series(_returns(table), table.index))
        )
    table = checked_bars(table, notes)
    kept, returns = market_days.market_rows(
        table.index, table["returns"].to_numpy(), _measure(table), notes
    )
    table, returns = table[kept], returns[kept]
    if (spans := market_days.across_gaps(table.index, returns)).any():
        notes.append(market_days.gap_note(table.index, spans))
        returns[spans] = np.nan
    if priced:
        returns = undo_splits(table.index, returns, _measure(table), splits)
    else:
        returns, real = without_splits(table.index, returns, splits)
        notes += split_notes(table.index, returns, _measure(table), 1.0, np.flatnonzero(real))
    close = float(table["price"].iloc[-1]) if priced else np.nan
    return record(_finished(table, returns, notes), close if close > 0 else None)


def from_measures(table: pd.DataFrame) -> pd.DataFrame:
    """The measures of a table that has neither prices nor returns."""
    notes: list[str] = []
    table = checked_bars(table, notes)
    return _finished(table, np.full(len(table), np.nan), notes).drop(columns="returns")


def price_returns(prices: Array) -> Array:
    """Percent log returns, each from the last price before it."""
    priced, returns = np.flatnonzero(prices > 0), np.full(len(prices), np.nan)
    returns[priced[1:]] = 100 * np.diff(np.log(prices[priced]))
    return returns


def _returns(table: pd.DataFrame) -> Array:
    return price_returns(table["price"].to_numpy())


def _measure(table: pd.DataFrame) -> Array | None:
    return next((table[name].to_numpy() for name in ("parkinson", "rv") if name in table), None)


def _finished(table: pd.DataFrame, returns: Array, notes: list[str]) -> pd.DataFrame:
    """The returns and then the measures. This gives the warnings that have gathered."""
    names = [name for name in table if name not in ("price", "returns")]
    columns = {name: table[name].to_numpy(copy=True) for name in names}
    for name in columns.keys() & {"parkinson", "rv"}:
        blank_wild_ranges(table.index, columns[name], returns, 1.0, notes)
    for note in notes:
        warn(note)
    return pd.DataFrame({"returns": returns, **columns}, table.index)


def _in_another_unit(table: pd.DataFrame, splits: Splits | None, notes: list[str]) -> np.ndarray:
    """The rows between a leap of about tenfold or more and a leap back, as from pounds to pence."""
    returns, slipped = _returns(table), np.zeros(len(table), bool)
    stated = ~np.isnan(split_ratios(table.index, splits))
    leaps = list(np.flatnonzero((np.abs(returns) > NEW_UNIT) & ~stated))
    while len(leaps) > 1:
        away, back = leaps.pop(0), leaps[0]
        undone = abs(returns[away] + returns[back]) < 0.2 * abs(returns[away])
        if undone and back - away <= _LONGEST_SLIP:
            slipped[away : leaps.pop(0)] = True
    if slipped.any():
        row = int(slipped.argmax())
        notes.append(
            f"The price is multiplied by {np.exp(returns[row] / 100):.3g} on "
            f"{label(table.index[row])}, and soon comes back. Left out {slipped.sum()} such day(s)."
        )
    return slipped


def _suspended(table: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """The rows over which a price was carried until trading began again."""
    carried = np.zeros(len(table), bool)
    for run in market_days.frozen_runs(_returns(table) == 0):
        carried[run] = run.stop < len(table)
    if carried.any():
        notes.append(
            f"Left out {carried.sum():,} row(s) over which the price was only carried forward, "
            f"the first on {label(table.index[carried][0])}."
        )
    return carried
