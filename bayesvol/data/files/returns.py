"""A daily file's returns: from its prices, or from a column that the prices may vouch for."""

import warnings
from contextlib import suppress

import numpy as np

from bayesvol.data.files.daily_columns import DailyColumns
from bayesvol.data.files.names import plain, role, words
from bayesvol.data.files.prices import named_column
from bayesvol.data.files.records import Records
from bayesvol.data.period import TRADING_DAYS, Period
from bayesvol.errors import DataError, warn

RETURN_UNITS = ("percent", "decimal", "simple-percent", "simple-decimal")
# Daily returns have a standard deviation below 0.1 as decimals and above it in percent, but
# for wild coins and calm pegs, which reach well into each other's range.
_DECIMAL_BELOW, _DOUBTFUL = 0.1, (0.025, 0.25)
# A column of returns that is this near to the prices' own, in percent, is no rounded copy.
_SAME_RETURNS = 1e-4
_ENOUGH_RETURNS = 20
# Columns that tell of CRSP, whose returns are simple decimals, and of factor libraries.
_CRSP, _FACTORS = {"permno", "prc", "dlyprc"}, {"mkt_rf", "mktrf", "smb", "hml"}


def read_prices(records: Records, column: int) -> np.ndarray:
    """A column of prices, NaN where there is none."""
    prices = records.numbers(column)
    if _has_any(records, _CRSP) and role(records.table.names[column]) == "price":
        prices = np.abs(prices)  # There a minus sign marks the midpoint of a day without trades.
    if (negative := prices < 0).any():
        raise DataError(
            f"{records.table.cell(column, int(negative.argmax()))}, and a negative price has no "
            "log return.",
            hint="If the file has a column of returns, name it with `returns=`.",
        )
    if (zero := prices == 0).any():
        place = records.table.cell(column, int(zero.argmax()))
        warn(f"{place}; {zero.sum():,} such prices count as missing.")
    return np.where(zero, np.nan, prices)


def price_returns(prices: np.ndarray) -> np.ndarray:
    """Percent log returns, each from the last price before it."""
    priced, returns = np.flatnonzero(prices > 0), np.full(len(prices), np.nan)
    returns[priced[1:]] = 100 * np.diff(np.log(prices[priced]))
    return returns


def percent_log_returns(values: np.ndarray, units: str) -> np.ndarray:
    """Convert returns; a simple return of -100% or less becomes NaN."""
    percent = 100 * values if units.endswith("decimal") else values
    if not units.startswith("simple"):
        return percent
    return 100 * np.log1p(np.where(percent > -100, percent / 100, np.nan))


def guess_return_units(
    records: Records, columns: DailyColumns, rows: np.ndarray, values: np.ndarray, period: Period
) -> str | None:
    """The units of the ``values`` on those ``rows``, or None if the prices are the better source.

    The prices decide if they can, then percent signs, then the size, and in doubt the names.
    """
    column = columns.main["returns"]
    name, known = records.table.names[column], values[~np.isnan(values)]
    units, miss, typical = _nearest_units(values, _witness(records, columns)[rows])
    if miss < _SAME_RETURNS:
        return units
    if "price" in columns.main and (plain(name) != "returns" or not len(known)):
        return None
    if columns.written_by_bayesvol or not len(known):
        return "percent"
    if len(known) >= _ENOUGH_RETURNS and (known > 0).all():
        raise DataError(
            f"Column {name!r} is always positive, so it holds prices or gross returns.",
            hint="Name a column of prices with `price=`; if these are returns, pass "
            "`return_units=`.",
        )
    parts = set(words(name))
    simple = parts & {"simple", "change", "chg", "arithmetic"} or _has_any(
        records, _CRSP | _FACTORS
    )
    kind = "simple-" if simple and not parts & {"log", "ln"} else ""
    if miss < typical / 5:
        return kind + units.removeprefix("simple-")
    if any("%" in cell for cell in records.table.sample(column, 3)):
        return kind + "percent"
    units = _units_by_size(records, name, known, kind, period)
    published = len(known) >= _ENOUGH_RETURNS and (known == known.round(2)).all()
    if units == "percent" and published and role(name) is None and not parts & {"log", "ln"}:
        warn(
            f"Column {name!r} was taken for log returns, but published returns are often simple.",
            hint="Pass `return_units='simple-percent'` or `return_units='percent'`.",
        )
    return units


def _units_by_size(
    records: Records, name: str, values: np.ndarray, kind: str, period: Period
) -> str:
    size = float(np.sqrt(np.mean(values**2)))
    daily = size * np.sqrt((period.per_year or TRADING_DAYS) / TRADING_DAYS)
    # pandas' pct_change gives decimals, so "pct" proves nothing.
    if "%" in name or "percent" in words(name):
        scale, doubtful = "percent", daily < _DOUBTFUL[0]
    elif "decimal" in words(name) or _has_any(records, _CRSP):
        scale, doubtful = "decimal" if daily < _DOUBTFUL[1] else "percent", False
    else:
        scale = "decimal" if daily < _DECIMAL_BELOW else "percent"
        doubtful = _DOUBTFUL[0] < daily < _DOUBTFUL[1]
    if doubtful:
        other = "decimal" if scale == "percent" else "percent"
        warn(
            f"Returns in column {name!r} are about {size:.2g} a {period.name}, which may be "
            f"percent or decimals, so their units are a guess: {scale}.",
            hint=f"Pass `return_units={kind + scale!r}` or `return_units={kind + other!r}`.",
        )
    return kind + scale


def _has_any(records: Records, names: set[str]) -> bool:
    return not names.isdisjoint(map(plain, records.table.names))


def _witness(records: Records, columns: DailyColumns) -> np.ndarray:
    """The prices, also if they were not asked for; their faults then matter to nobody."""
    with suppress(DataError), warnings.catch_warnings(action="ignore"):
        column = columns.main.get("price")
        if column is None:
            column = named_column(records, "price", "adjusted", "close", "price")
        if column is not None:
            return np.abs(records.numbers(column))
    return np.full(len(records.table.lines), np.nan)


def _nearest_units(values: np.ndarray, prices: np.ndarray) -> tuple[str, float, float]:
    """The units nearest to the prices' returns, the typical miss, and those returns' own size."""
    theirs, misses = price_returns(prices), {}
    moves = np.abs(theirs) > 0
    if not moves.any():
        return RETURN_UNITS[0], np.inf, 0.0
    for units in RETURN_UNITS:
        miss = np.abs(percent_log_returns(values, units) - theirs)[moves]
        misses[units] = np.inf if np.isnan(miss).all() else float(np.nanmedian(miss))
    best = min(misses, key=misses.__getitem__)
    return best, misses[best], float(np.median(np.abs(theirs[moves])))
