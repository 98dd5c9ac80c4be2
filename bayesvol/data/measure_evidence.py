"""What the values of a measure say it is: a variance, the root of one, or no measure at all."""

from typing import NamedTuple

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.data.market_days import is_stale

_ROOT_SLOPE = 1.5
"""Log squared returns rise with the log of a variance at a slope of 1, and of its root at 2."""
_NOISE_OF_VARIANCES, _NOISE_OF_ROOTS = 0.38, 0.72
"""Over a year, the sd of log changes is above the first for a variance, and under the second for a
root. Between them lie 5-minute variances and the roots of noisier ones."""
_CONCLUSIVE_DAYS = 900
"""Over 1,000 days, the slopes of real variances stay under 1.4."""
_SMOOTH = 0.12
"""The median absolute log change is 0.17 or more for a variance, and up to 0.10 for a price."""


class Slope(NamedTuple):
    """The power of a measure in proportion to which the squared returns grow."""

    power: float
    error: float
    """Its standard error."""
    noise: float
    """The standard deviation of the measure's log changes."""
    days: int

    @property
    def suggests_root(self) -> bool:
        return self.noise < _NOISE_OF_ROOTS and self.power > max(_ROOT_SLOPE, 1 + 3 * self.error)

    @property
    def shows_root(self) -> bool:
        """Whether the evidence passes any that real variances give, even over a few months."""
        steep = self.power > 1.35 + 3.5 * self.error
        quiet = self.noise < _NOISE_OF_VARIANCES - self.error / 2
        return self.suggests_root and (steep or quiet or self.days >= _CONCLUSIVE_DAYS)

    @property
    def shows_variance(self) -> bool:
        return self.noise > _NOISE_OF_VARIANCES and self.power < _ROOT_SLOPE - 2 * self.error


def slope_of(returns: Array, measure: Array) -> Slope:
    """Fit E|return| = c measure^(power / 2). With under 30 days, all is NaN and shows nothing.

    The fit is by gamma quasi-likelihood, whose standard error is two thirds of that of a
    regression in logs. No day counts for more than 12 times its typical size.
    """
    both = (measure > 0) & ~np.isnan(returns)
    if both.any():
        both[both] = ~is_stale(returns[both])
    log_size, x = np.log(np.abs(returns[both])), np.log(measure[both])
    if len(x) < 30 or np.ptp(x) == 0:
        return Slope(np.nan, np.nan, np.nan, len(x))
    x -= x.mean()
    log_size -= log_size.mean()
    power = 2 * (x @ log_size) / (x @ x)
    for _ in range(3):
        ratios = np.minimum(np.exp(log_size - power / 2 * x), 12)
        ratios /= ratios.mean()
        power += 2 * (x @ ratios) / (x @ x)
    return Slope(power, 2 * ratios.std() / np.sqrt(x @ x), np.diff(x).std(), len(x))


def is_smooth(measure: Array) -> bool:
    """Whether positive values drift in small steps, as prices and implied volatilities do."""
    logs = np.log(measure)
    steps = np.abs(np.diff(logs))
    steps = steps[steps > 0]
    return bool(2 * np.count_nonzero(steps < min(_SMOOTH, logs.std() / 2)) > len(steps))
