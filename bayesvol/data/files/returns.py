"""A daily file's returns: from its prices, or from a column that the prices may vouch for."""

from contextlib import suppress

import numpy as np

from bayesvol.data.daily_rows import price_returns
from bayesvol.data.files.daily_columns import DailyColumns
from bayesvol.data.files.names import plain, role, words
from bayesvol.data.files.prices import named_column
from bayesvol.data.files.records import Records
from bayesvol.data.period import TRADING_DAYS, Period
from bayesvol.data.sample import are_gross, autocorrelation
from bayesvol.errors import DataError, warn
from bayesvol.errors.wording import option

_PERCENT_IN = {"percent": 1.0, "decimal": 100.0, "basis-points": 0.01}
RETURN_UNITS = (*_PERCENT_IN, *(f"simple-{scale}" for scale in _PERCENT_IN), "gross")
# Between these daily root mean squares lie wild assets in decimals, and calm ones in percent.
_DOUBTFUL = (0.025, 0.25)
# The median absolute daily return of the wildest coin, in percent, over its wildest months.
_WILDEST = 12
# A column of returns that is this near to the prices' own, in percent, is no rounded copy.
_SAME_RETURNS = 1e-4
_ENOUGH_RETURNS = 20
# Columns that tell of CRSP, whose returns are simple decimals, and of factor libraries.
_CRSP, _FACTORS = {"permno", "prc", "dlyprc"}, {"mkt_rf", "mktrf", "smb", "hml"}
_MONEY = {"pnl", "pl", "p_l", "profit", "profits"}


def read_prices(records: Records, columns: DailyColumns) -> np.ndarray:
    """The column of prices, NaN where there is none."""
    column, table = columns.main["price"], records.table
    try:
        prices = records.numbers(column)
    except DataError as error:
        if columns.unadjusted is None or error.hint:
            raise
        raise _use_unadjusted(records, columns, str(error)) from error
    if _has_any(records, _CRSP) and role(table.names[column]) == "price":
        prices = np.abs(prices)  # There a minus sign marks the midpoint of a day without trades.
    if (negative := prices < 0).any():
        cause = f"{table.cell(column, int(negative.argmax()))}, which has no logarithm."
        if columns.unadjusted is not None and not (records.numbers(columns.unadjusted) < 0).any():
            raise _use_unadjusted(records, columns, cause)
        if negative.mean() > 0.05:
            raise DataError(
                f"{cause} {negative.mean():.0%} of the prices are negative.",
                hint="If they are returns, name the column with `returns=`. If they are a spread "
                "or the like, load it with pandas, and fit a model to its differences.",
            )
    if (unusable := prices <= 0).any():
        place = table.cell(column, int(unusable.argmax()))
        warn(f"{place}; {unusable.sum():,} such prices count as missing.")
    if columns.unadjusted is not None and np.isnan(prices).any():
        _check_adjusted_throughout(records, columns, prices)
    return np.where(unusable, np.nan, prices)


def _check_adjusted_throughout(records: Records, columns: DailyColumns, prices: np.ndarray) -> None:
    lacking = np.isnan(prices) & (records.numbers(columns.main["close"]) > 0)
    if not lacking.any():
        return
    name, days = records.table.names[columns.main["price"]], records.stamps.wall.astype("M8[D]")
    cause = f"Column {name!r} is blank on {lacking.sum():,} day(s) that have a close"
    if not (prices > 0).any() or days[lacking].max() > days[prices > 0].max():
        raise _use_unadjusted(records, columns, f"{cause}, up to the last, {days[lacking].max()}.")
    warn(f"{cause}, first on {days[lacking].min()}. They are left out.")


def _use_unadjusted(records: Records, columns: DailyColumns, cause: str) -> DataError:
    close = option("price", records.table.names[columns.main["close"]])
    return DataError(cause, hint="Read the unadjusted closes with " + close + ".")


def percent_log_returns(values: np.ndarray, units: str) -> np.ndarray:
    """Convert returns; a simple return of -100% or less becomes NaN."""
    if units == "gross":
        values, units = values - 1, "simple-decimal"
    percent = values * _PERCENT_IN[units.removeprefix("simple-")]
    if not units.startswith("simple"):
        return percent
    return 100 * np.log1p(np.where(percent > -100, percent / 100, np.nan))


def guess_return_units(
    records: Records, columns: DailyColumns, rows: np.ndarray, values: np.ndarray, period: Period
) -> str | None:
    """The units of the ``values`` on those ``rows``, or None if the prices are the better source.

    The prices decide if they can, then percent signs, names and the size. In doubt, it asks.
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
    if len(known) >= 5 and are_gross(known):
        return "gross"
    if len(known) >= _ENOUGH_RETURNS and (
        np.mean(known > 0) > 0.95 or autocorrelation(known) > 0.95
    ):
        raise DataError(
            f"Column {name!r} is nearly always positive, or drifts, so it looks like prices.",
            hint="Name a column of prices with `price=`; if these are returns, pass "
            "`return_units=`.",
        )
    parts = set(words(name))
    simple = parts & {"simple", "change", "chg", "arithmetic"} or _has_any(
        records, _CRSP | _FACTORS
    )
    logs = parts & {"log", "ln"}
    kind = "simple-" if simple and not logs else ""
    if miss < typical / 5 and units != "gross":
        return kind + units.removeprefix("simple-")
    if any("%" in cell for cell in records.table.sample(column, 3)):
        return kind + "percent"
    units = kind + _scale_by_size(records, name, known, kind, period)
    published = len(known) >= _ENOUGH_RETURNS and (known == known.round(2)).all()
    if units == "percent" and published and role(name) is None and not logs:
        raise DataError(
            f"Column {name!r} looks like published returns, which may be simple or log returns.",
            hint="Pass `return_units='simple-percent'`, as for Kenneth French's, or "
            "`return_units='percent'` for log returns.",
        )
    return units


def _scale_by_size(
    records: Records, name: str, values: np.ndarray, kind: str, period: Period
) -> str:
    """Percent, decimal or basis points. ``kind`` goes before them in a hint."""
    parts, to_daily = set(words(name)), np.sqrt((period.per_year or TRADING_DAYS) / TRADING_DAYS)
    if parts & {"bp", "bps", "basis"}:
        return "basis-points"
    size = float(np.sqrt(np.mean(values**2)))
    relative = "%" in name or parts & {"percent", "pct"} or role(name) == "returns"
    money = not relative and (plain(name) in _MONEY or parts & _MONEY)
    if money or (len(values) >= 5 and to_daily * np.median(np.abs(values)) > _WILDEST):
        raise DataError(
            f"Column {name!r} is about {size:.3g} a {period.name}, and does not look like returns "
            "in percent or decimals.",
            hint=f"For basis points, pass `return_units={kind + 'basis-points'!r}`. For money, "
            "divide by the value held, or load the column with pandas and fit a model to it as "
            "it is.",
        )
    # pandas' pct_change gives decimals, so "pct" proves nothing.
    says_percent = "%" in name or "percent" in parts
    says_decimal = "decimal" in parts or _has_any(records, _CRSP)
    daily = size * to_daily
    if daily > _DOUBTFUL[1] or (says_percent and (daily > _DOUBTFUL[0] or len(values) < 5)):
        return "percent"
    # A few returns in percent can be as small as decimals by chance.
    if not says_percent and (says_decimal or (daily < _DOUBTFUL[0] and len(values) >= 5)):
        return "decimal"
    raise DataError(
        f"Returns in column {name!r} are about {size:.2g} a {period.name}, which may be percent "
        "or decimals.",
        hint=f"Pass `return_units={kind + 'percent'!r}` or `return_units={kind + 'decimal'!r}`.",
    )


def _has_any(records: Records, names: set[str]) -> bool:
    return not names.isdisjoint(map(plain, records.table.names))


def _witness(records: Records, columns: DailyColumns) -> np.ndarray:
    """The prices, also if they were not asked for, unless they cannot be read."""
    with suppress(DataError):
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
