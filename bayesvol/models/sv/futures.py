"""Future paths of the variance, given the returns' shocks. Arrays of paths are (step, path).

With a chosen error law, a return is exp(h/2) times its shock. With ``errors`` unset, the shock's
law was fitted to returns over the root of their *predicted* variance, so it already holds the
doubt about h. A return is then the root of that prediction times its shock.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.models.sv.equations import Params
from bayesvol.models.sv.filtering.particles import StateLaw
from bayesvol.results.law import Mixture
from bayesvol.results.prediction import Prediction
from bayesvol.results.shocks import Shocks

_MEAN_SIZE, _SD_SIZE = np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi)
"""The mean and sd of |eps|."""
_SIZE_TELLS = 1 / (np.pi - 2)
"""The squared correlation of |eps| with eps², which is all that a return says of its h."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FilteredPrediction(Prediction):
    """Its ``variance`` is exp(h), but its ``errors`` scale ``predicted``."""

    predicted: Array
    """The mean of exp(h), given a path's returns and measures before that day."""

    def law(self, step: int, *, cumulative: bool = False) -> Mixture:
        return Prediction.law(replace(self, variance=self.predicted), step, cumulative=cumulative)


def latent_variances(
    day: StateLaw, p: Params, drifts: Iterable[Array], eps: Array, noise: Array
) -> Array:
    """Draw exp(h) from each path's law of the first day, with ``eps`` for the leverage."""
    variance = np.empty(eps.shape)
    for step, drift in enumerate(drifts):
        day = day.plus(drift)
        h = day.draw(noise[step])
        variance[step] = np.exp(h)
        day = day.given(h).next(p, eps[step], 1.0)
    return variance


def filtered_variances(
    day: StateLaw,
    seen: StateLaw,
    p: Params,
    drifts: Iterable[Array],
    shocks: Shocks,
    measured: bool,
) -> tuple[Array, Array]:
    """Draw exp(h), and its prediction by one who sees only the returns and any measure.

    ``seen`` is that person's law of the state, which a Kalman filter carries along each path. A
    day's eps is the normal of its shock's rank, and its size moves the estimate of h, as in EGARCH.
    Then h is that estimate plus an error, which lasts from day to day through ``day``.
    """
    eps, noise = shocks.normals, shocks.noise()
    sizes = (np.abs(eps) - _MEAN_SIZE) / _SD_SIZE
    measure_errors = shocks.noise() if measured else None
    variance, predicted = np.empty((2, *eps.shape))
    for step, drift in enumerate(drifts):
        day, seen = day.plus(drift), seen.plus(drift)
        predicted[step] = seen.expected
        error = (day.draw(noise[step]) - seen.mean) / np.sqrt(seen.variance)
        told = _SIZE_TELLS * seen.variance**2 / (seen.variance + 2)  # a return's information is 1/2
        seen = seen.learnt(np.sqrt(told) * sizes[step], told)
        h = seen.draw(error)
        variance[step] = np.exp(h)
        # If h is higher than it seems, the same return is a smaller eps. The exact factor is an
        # exp, which would feed on itself here, since the return does not correct the error.
        own_eps = eps[step] * (1 - np.tanh((h - seen.mean) / 2))
        day = seen.given(h).next(p, own_eps, 1.0)
        if measure_errors is not None:
            gain = seen.variance / (seen.variance + p.sigma_u**2)
            surprise = h + p.sigma_u * measure_errors[step] - seen.mean
            seen = seen.learnt(gain * surprise, gain * seen.variance)
        seen = seen.next(p, eps[step], 1.0)
    return variance, predicted
