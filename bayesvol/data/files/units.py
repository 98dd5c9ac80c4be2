"""Returns to percent log returns, and realized measures to variances in percent squared."""

from typing import NamedTuple

import numpy as np

from bayesvol.data.files.names import words
from bayesvol.errors import DataError, listing, warn

RETURN_UNITS = ("percent", "decimal", "simple-percent", "simple-decimal")
_TRADING_DAYS = 252
# Daily returns have a standard deviation below 0.1 as decimals and above it in percent, but
# for the wildest coins and the calmest pegs.
_DECIMAL_BELOW, _DOUBTFUL = 0.1, (0.07, 0.14)
# A measure leaves out the night and may be noisy, but is within this factor of squared returns.
_LARGEST_MISMATCH = 20
_USUAL_RATIOS = (1 / 8, 5)
_ENOUGH_RETURNS = 20


class Units(NamedTuple):
    """The variance in percent squared is ``factor * value ** power``."""

    factor: float
    power: int

    def convert(self, values: np.ndarray) -> np.ndarray:
        """Convert values, keeping the sign of a negative one so that it is still refused."""
        return self.factor * (values if self.power == 1 else values * np.abs(values))


MEASURE_UNITS = {
    f"{period}{scale}-{kind}": Units(size / days, power)
    for period, days in (("", 1), ("annual-", _TRADING_DAYS))
    for kind, power in (("variance", 1), ("volatility", 2))
    for scale, size in (("percent", 1.0), ("decimal", 1e4))
}


def percent_log_returns(values: np.ndarray, units: str) -> np.ndarray:
    """Convert returns; a simple return of -100% or less becomes NaN."""
    percent = 100 * values if units.endswith("decimal") else values
    if not units.startswith("simple"):
        return percent
    return 100 * np.log1p(np.where(percent > -100, percent / 100, np.nan))


def matching_return_units(values: np.ndarray, from_prices: np.ndarray) -> tuple[str, float]:
    """The units in which a column comes nearest to the prices' returns, and the typical miss."""
    misses = {}
    for units in RETURN_UNITS:
        miss = np.abs(percent_log_returns(values, units) - from_prices)
        miss = miss[(from_prices != 0) & ~np.isnan(miss)]
        misses[units] = float(np.median(miss)) if len(miss) else np.inf
    best = min(misses, key=misses.__getitem__)
    return best, misses[best]


def guess_return_units(values: np.ndarray, name: str, *, percent_signs: bool, simple: bool) -> str:
    """Judge by the name, else by the size. Returns are log returns unless the name says not."""
    parts = set(words(name))
    simple = simple or bool(parts & {"simple", "change", "chg", "arithmetic"})
    kind = "simple-" if simple and not parts & {"log", "ln"} else ""
    size = float(np.sqrt(np.nanmean(values**2)))
    # pandas' pct_change gives decimals, so "pct" proves nothing.
    said = "%" in name or "percent" in parts
    units = kind + ("percent" if percent_signs or said or size >= _DECIMAL_BELOW else "decimal")
    doubtful = size < _DOUBTFUL[0] if said else _DOUBTFUL[0] < size < _DOUBTFUL[1]
    if doubtful and not percent_signs:
        warn(
            f"Returns in column {name!r} are about {size:.2g} a day, which may be percent or "
            "decimals.",
            hint=f"They were read with `return_units={units!r}`; pass it, or the other.",
        )
    return units


def guess_measure_units(values: np.ndarray, name: str, returns: np.ndarray | None) -> str:
    """The units that bring a measure nearest to the squared returns, or else to 1% a day."""
    known = values[~np.isnan(values)]
    if np.count_nonzero(known < 0) > len(known) / 4:
        raise DataError(
            f"Column {name!r} is often negative, so it is not a variance; is it a logarithm?",
            hint="Leave it out with `measures=`, or write the variances to the file.",
        )
    known = known[known > 0]
    if not len(known):
        return "percent-variance"
    squares = np.empty(0) if returns is None else returns[np.abs(returns) > 0] ** 2
    compared = len(squares) >= _ENOUGH_RETURNS
    level = _level(squares) if compared else 1.0
    parts = set(words(name))
    volatility = bool(parts & {"vol", "volatility", "rvol", "sd", "std", "sigma", "sqrt"})
    annual = bool(parts & {"annual", "annualized", "annualised", "ann"})
    # Some authors call the variance "realized volatility"; as a decimal it cannot be mistaken.
    candidates = [
        units
        for units in MEASURE_UNITS
        if (
            units.endswith("volatility") == volatility
            and (volatility or annual == ("annual" in units))
        )
        or units == "decimal-variance"
    ]
    powers = {power: _level(known**power) for power in {MEASURE_UNITS[u].power for u in candidates}}
    ratios = {
        u: MEASURE_UNITS[u].factor * powers[MEASURE_UNITS[u].power] / level for u in candidates
    }
    best = min(ratios, key=lambda units: abs(np.log(ratios[units])))
    if compared and not 1 / _LARGEST_MISMATCH < ratios[best] < _LARGEST_MISMATCH:
        raise DataError(
            f"Column {name!r} does not match the returns: at best, as a {best.replace('-', ' ')}, "
            f"it is {ratios[best]:.2g} times their square.",
            hint=f"Pass `measure_units=` (one of {listing(MEASURE_UNITS)}), or leave it out with "
            "`measures=`.",
        )
    if compared and not _USUAL_RATIOS[0] < ratios[best] < _USUAL_RATIOS[1]:
        warn(
            f"Column {name!r} is {ratios[best]:.2g} times the squared returns.",
            hint=f"It was read with `measure_units={best!r}`; pass that, or the right units.",
        )
    elif best == "percent-volatility":
        warn(
            f"Column {name!r} was squared because of its name, but its size also fits a variance.",
            hint="Pass `measure_units='percent-volatility'` or 'percent-variance'.",
        )
    return best


def _level(values: np.ndarray) -> float:
    """The mean without the largest twentieth, which one crash or bad print cannot move."""
    kept = len(values) - len(values) // 20
    return float(np.partition(values, kept - 1)[:kept].mean())
