"""From predictive paths to the risk-neutral law of the price at expiry."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg

from bayesvol.compiling.kernel import Array
from bayesvol.pricing import black
from bayesvol.results.prediction import Prediction

_NODES = 100
_LARGEST_RISE = np.log(6.5)
"""Of a log price in a day: the largest found in market data. Under a t law E exp(x) is infinite,
so without a bound one path of a wild asset would set every price."""


class Expiry(NamedTuple):
    """The price at expiry over its forward: an equal mixture of lognormals, one per path."""

    mean: Array
    """By path, the expected price over the forward. Its own expectation is one."""
    sd: Array
    """By path, the standard deviation of the log price."""

    def time_value(self, strike: float) -> tuple[float, float]:
        """Of an option struck at this share of the forward, with its Monte Carlo error.

        The paths are scaled to an average of exactly one (Duan and Simonato's empirical
        martingale), which makes put-call parity exact. The delta method counts that in the error.
        """
        mean, sign = self.mean / self.mean.mean(), black.out_of_the_money(1.0, strike)
        values = black.value(mean, strike, self.sd, sign)
        slope = np.mean(mean * black.delta(mean, strike, self.sd, sign))
        influence = values - slope * mean
        # Unlike a plain sum of squares, this norm does not underflow far out of the money.
        error = linalg.norm(influence - influence.mean()) / len(mean)
        return float(values.mean()), float(error)


def mixed(prediction: Prediction, unit: float) -> Iterator[Expiry]:
    """By step, Hull and White's law: given all the variances, the price is lognormal."""
    assert prediction.mixed_variance is not None
    total = np.zeros(prediction.variance.shape[1])
    for variance in prediction.mixed_variance:
        total += variance
        yield Expiry(np.ones_like(total), unit * np.sqrt(total))


def simulated(prediction: Prediction, unit: float) -> Iterator[Expiry]:
    """By step, the law when each day's log price moves by x - log E[exp(x) | the path so far].

    x is the return less its predicted mean; ``unit`` turns it into a decimal.
    """
    returns, means = prediction.returns, prediction.mean
    assert returns is not None
    shocks = returns if means is None else returns - means
    log_price = np.zeros(returns.shape[1])
    if prediction.mixed_variance is not None:
        for shock, variance in zip(shocks, prediction.mixed_variance, strict=True):
            sd = unit * np.sqrt(variance)
            yield Expiry(np.exp(log_price), sd)  # the last day's normal shock is integrated out
            log_price += unit * shock - sd**2 / 2
        return
    # SV's fitted law scales the variance that was predicted, not the latent one.
    sds = unit * np.sqrt(getattr(prediction, "predicted", prediction.variance))
    cumulant = _cumulant(unit * shocks[0] / sds[0], sds.min(), sds.max())
    for shock, sd in zip(shocks, sds, strict=True):
        log_price += np.minimum(unit * shock, _LARGEST_RISE) - cumulant(sd)
        yield Expiry(np.exp(log_price), np.zeros_like(sd))


def _cumulant(sample: Array, low: float, high: float) -> Callable[[Array], Array]:
    """s ↦ log E exp(s z) between two bounds, with s z capped, for the law that gave ``sample``.

    The law's mean is zero. Its variance need not be one, since a fitted law has a scale.
    """
    z = sample - sample.mean()
    nodes = np.geomspace(low / 2, high * 2, _NODES)
    ratios = [np.log1p(np.expm1(np.minimum(s * z, _LARGEST_RISE)).mean()) / s**2 for s in nodes]
    spline = interpolate.CubicSpline(np.log(nodes), ratios)
    return lambda s: s**2 * spline(np.log(s))
