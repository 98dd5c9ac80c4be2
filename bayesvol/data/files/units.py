"""Realized measures to variances in percent squared."""

from typing import NamedTuple

import numpy as np

from bayesvol.data.files.names import words
from bayesvol.data.period import TRADING_DAYS
from bayesvol.errors import DataError, listing, warn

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


def unit_table(per_year: float) -> dict[str, Units]:
    """The units that a measure may be in, if a year has so many rows."""
    return {
        f"{span}{scale}-{kind}": Units(size / rows, power)
        for span, rows in (("", 1), ("annual-", per_year))
        for kind, power in (("variance", 1), ("volatility", 2))
        for scale, size in (("percent", 1.0), ("decimal", 1e4))
    }


MEASURE_UNITS = tuple(unit_table(TRADING_DAYS))


def guess_measure_units(
    values: np.ndarray, name: str, returns: np.ndarray | None, per_year: float
) -> str:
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
    level = _level(squares) if compared else TRADING_DAYS / per_year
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
    table = unit_table(per_year)
    levels = {power: _level(known**power) for power in {table[u].power for u in candidates}}
    ratios = {u: table[u].factor * levels[table[u].power] / level for u in candidates}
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
