"""Find the timestamps and the prices in what the user passed."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.compiling.kernel import Array
from bayesvol.errors import DataError, listing
from bayesvol.measures.clock import in_zone
from bayesvol.measures.frames import as_pandas

_BAR = ("open", "high", "low", "close")
_STAMP_NAMES = ("timestamp", "datetime", "time", "date")
_SYMBOL_NAMES = ("symbol", "ticker")
_CLOSEST_SYMBOLS = 0.0025  # in log price; anything nearer may be the bid and the ask


def stamps_and_prices(
    prices: Any, tz: dt.tzinfo | None
) -> tuple[pd.DatetimeIndex, dict[str, Array]]:
    """The stamps on the market's clock, and either ``close`` alone or all four bar columns."""
    prices = as_pandas(prices)
    if not isinstance(prices, pd.Series | pd.DataFrame):
        raise DataError(
            "prices must be a Series or DataFrame with timestamps (bv.read_intraday reads a "
            f"file); got {type(prices).__name__}."
        )
    if len(prices) == 0:
        raise DataError("prices is empty.")
    frame = prices.to_frame("price") if isinstance(prices, pd.Series) else prices
    frame = frame.rename(columns=lambda name: str(name).strip().lower())
    if not frame.columns.is_unique:
        raise DataError(f"prices repeats a column name: {list(frame.columns)}.")
    for name in frame.columns.intersection(_SYMBOL_NAMES):
        if frame[name].nunique() > 1:
            raise DataError(f"Column {name!r} holds several symbols; pass the rows of one.")
    stamps = _stamps(frame)
    stamps = in_zone(stamps if stamps.unit in ("us", "ns") else stamps.as_unit("us"), tz)
    return stamps, {role: _numbers(frame[name]) for role, name in _price_columns(frame).items()}


def check_one_series(prices: Array, *, hint: str) -> None:
    """Refuse prices that keep leaping between levels, as those of interleaved symbols do.

    In stretches of 100 rows it looks for a gap between the sorted prices that is far wider than
    the others and is crossed again and again. A jump crosses once, and a coarse tick is not wider.
    """
    size = min(len(prices), 100)
    starts = np.unique(np.linspace(0, len(prices) - size, 40).astype(int))
    mixed = []
    for stretch in (prices[start : start + size] for start in starts):
        logs = np.log(stretch[(stretch > 0) & (stretch < np.inf)])
        levels = np.unique(logs)
        if len(gaps := np.diff(levels)) < 3:
            continue
        crossings = np.count_nonzero(np.diff(logs > levels[gaps.argmax()]))
        apart = gaps.max() > max(_CLOSEST_SYMBOLS, 20 * np.median(gaps)) and crossings >= 6
        scattered = len(levels) > 20 and np.mean(np.abs(np.diff(logs)) > 0.25) > 0.3
        if apart or scattered:
            mixed.append(np.exp(levels[gaps.argmax() :][:2]))
    if len(mixed) > len(starts) / 4:
        low, high = mixed[0]
        raise DataError(
            f"The prices leap back and forth, as between {low:g} and {high:g}, so they are not "
            "those of one asset.",
            hint=hint,
        )


def _price_columns(frame: pd.DataFrame) -> dict[str, str]:
    if set(_BAR) <= set(frame.columns):
        return dict(zip(_BAR, _BAR, strict=True))
    for name in ("price", "close", "last"):
        if name in frame.columns:
            return {"close": name}
    if len(frame.columns) == 1:
        return {"close": frame.columns[0]}
    raise DataError(
        "prices needs a 'price' column, or 'open', 'high', 'low' and 'close'; it has "
        f"{listing(frame.columns)}. To use another column, pass it as a Series."
    )


def _numbers(column: pd.Series) -> Array:
    if column.dtype.kind in "bcMm":
        raise DataError(f"Column {column.name!r} must hold numbers, not {column.dtype}.")
    try:
        return np.ascontiguousarray(column.astype(float).to_numpy())
    except (TypeError, ValueError) as error:
        raise DataError(f"Column {column.name!r} must hold numbers: {error}") from error


def _stamps(frame: pd.DataFrame) -> pd.DatetimeIndex:
    if isinstance(frame.index, pd.DatetimeIndex):
        return frame.index
    if isinstance(frame.index, pd.PeriodIndex):
        return frame.index.to_timestamp()
    names = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    names = names or list(frame.columns.intersection(_STAMP_NAMES))
    if len(names) > 1:
        raise DataError(
            f"prices has several columns that could be its timestamps, {names}. Make one the "
            "index; bv.read_intraday joins a date column to a time column."
        )
    values = pd.Index(frame[names[0]]) if names else frame.index
    if values.dtype.kind not in "MOU" or isinstance(values, pd.MultiIndex):
        raise DataError(
            f"prices needs a DatetimeIndex or one column of timestamps; got {values.dtype} values."
        )
    try:
        # Offsets change with the clocks, and pandas holds a mixture of them only as UTC.
        has_offset = pd.Timestamp(values.dropna()[0]).tz is not None
        mixed = has_offset and values.dtype.kind != "M"
        return pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601", utc=mixed))
    except (TypeError, ValueError, IndexError) as error:
        raise DataError(
            "The timestamps are not datetimes or text like '2024-03-08 09:30:00'. Parse them "
            "first, or read the file with bv.read_intraday."
        ) from error
