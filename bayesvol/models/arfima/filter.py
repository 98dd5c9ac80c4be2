"""The ARFIMA filter, truncated at the first day, which serves likelihood, volatility and forecast.

``x`` is the log measure by day, NaN where it is missing. Such a day takes its own prediction as
its value, so its error is zero.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesvol.compiling.kernel import Array, kernel, vector_kernel
from bayesvol.models.arfima.fft import convolve


class Dynamics(NamedTuple):
    """The parameters of the conditional mean."""

    d: float
    mu: float
    ar1: float
    ma1: float


def dynamics_of(params: Mapping[str, float]) -> Dynamics:
    return Dynamics(*(float(params.get(name, 0.0)) for name in Dynamics._fields))


@kernel
def _weights(d: float, above: float, below: float, length: int) -> Array:
    """The power series of (1 - B)^d (1 + above B) / (1 + below B)."""
    weights, fractional = np.ones(length), 1.0
    for k in range(1, length):
        earlier, fractional = fractional, fractional * ((k - 1 - d) / k)
        weights[k] = fractional + above * earlier - below * weights[k - 1]
    return weights


@kernel
def error_weights(dynamics: Dynamics, length: int) -> Array:
    """From x - mu to the errors."""
    return _weights(dynamics.d, -dynamics.ar1, dynamics.ma1, length)


@kernel
def impulse_response(dynamics: Dynamics, length: int) -> Array:
    """From the errors to x - mu."""
    return _weights(-dynamics.d, dynamics.ma1, -dynamics.ar1, length)


@vector_kernel
def _cancel_missing(errors: Array, weights: Array, x: Array) -> None:
    """Move each missing day's value until its error is zero, and pass that on to later days."""
    for t in range(len(x)):
        if np.isnan(x[t]):
            later, move = errors[t:], errors[t]
            for k in range(len(later)):
                later[k] -= move * weights[k]


@kernel
def errors_of(dynamics: Dynamics, x: Array) -> Array:
    """Each day's x less its prediction from the days before."""
    centred = np.zeros(len(x))
    for t in range(len(x)):
        if not np.isnan(x[t]):
            centred[t] = x[t] - dynamics.mu
    weights = error_weights(dynamics, len(x))
    errors = convolve(weights, centred)
    _cancel_missing(errors, weights, x)
    return errors


@kernel
def path_of(dynamics: Dynamics, errors: Array) -> Array:
    """The inverse of `errors_of`, with missing days filled in."""
    return dynamics.mu + convolve(impulse_response(dynamics, len(errors)), errors)


@kernel
def error_slopes(dynamics: Dynamics, x: Array, errors: Array) -> tuple[Array, Array, Array, Array]:
    """The derivatives of the errors, in the order of `Dynamics`.

    Filters commute, so those by d, ar1 and ma1 are filters of the errors themselves:
    log(1 - B), -B / (1 - ar1 B) and -B / (1 + ma1 B).
    """
    days = len(x)
    weights = error_weights(dynamics, days)
    log_series, by_ar, by_ma = np.zeros(days), np.zeros(days), np.zeros(days)
    by_mu = np.full(days, -1.0)
    for t in range(1, days):
        log_series[t] = -1 / t
        by_mu[t] = by_mu[t - 1] - weights[t]
        by_ar[t] = dynamics.ar1 * by_ar[t - 1] - errors[t - 1]
        by_ma[t] = -dynamics.ma1 * by_ma[t - 1] - errors[t - 1]
    slopes = (convolve(log_series, errors), by_mu, by_ar, by_ma)
    for slope in slopes:
        _cancel_missing(slope, weights, x)
    return slopes
