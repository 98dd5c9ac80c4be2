"""Each day's density given the days before, from one particle filter for each parameter draw.

Sorted particles take their noise from a randomly shifted lattice. Each is still normal, so the
likelihood stays unbiased, but together they cover the law far more evenly than random ones do.
"""

import numpy as np
from scipy import special

from bayesvol._kernel import Array, kernel
from bayesvol.models.sv import filter as particle_filter
from bayesvol.models.sv.filter import Draws
from bayesvol.models.sv.terms import Days
from bayesvol.results.process import counted_terms

_GOLDEN = (5**0.5 - 1) / 2
_FEWEST, _MOST = 64, 2_048
_PILOTS, _VARIANCE = 24, 0.4
"""How many filters measure the variance of the log likelihood, and the variance to aim for."""


def enough_particles(values: Array, days: Days, rng: np.random.Generator) -> int:
    """For a good estimate of the likelihood near one vector of values."""
    terms = pointwise(Draws.of(np.tile(values[:, None], _PILOTS), days), days, _FEWEST, rng)
    variance = np.nansum(list(terms.values()), axis=(0, 2)).var(ddof=1)
    return int(np.fmin(_FEWEST * max(variance / _VARIANCE, 1), _MOST))


def pointwise(draws: Draws, days: Days, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """By (draw, day): the return's log density, and the log measure's given that return too."""
    filters, lattice = len(draws.params.mu), _GOLDEN * np.arange(count) % 1
    particles = particle_filter.stationary(draws, np.repeat(np.arange(filters), count))
    of_both, of_return = np.empty((2, filters, len(days.y)))
    for t, (has_y, has_x) in enumerate(zip(days.has_y, days.has_x, strict=True)):
        particles = particle_filter.drifted(draws, particles, days, t)
        noise = special.ndtri((lattice + rng.random((filters, 1))) % 1).ravel()
        h, shock, log_weight = particle_filter.weigh(draws, particles, days, t, has_x, noise, rng)
        weight, of_both[:, t] = _scaled(log_weight.reshape(filters, count))
        of_return[:, t] = of_both[:, t] * has_y
        if has_y and has_x:
            *_, log_weight = particle_filter.weigh(draws, particles, days, t, 0.0, noise, rng)
            of_return[:, t] = _scaled(log_weight.reshape(filters, count))[1]
        kept = _resample_each(weight, h.reshape(filters, count).argsort(), rng.random(filters))
        particles = particle_filter.move_on(draws, particles.draw, h[kept], shock[kept], has_y, rng)
    terms = {"returns": counted_terms(of_return, days.has_y > 0)}
    if days.has_x.any():
        terms["log_measure"] = counted_terms(of_both - of_return, days.has_x > 0)
    return terms


def _scaled(log_weight: Array) -> tuple[Array, Array]:
    """By filter, the weights over their largest, and the log of their mean."""
    largest = log_weight.max(axis=1)
    weight = np.exp(log_weight - largest[:, None])
    return weight, largest + np.log(weight.mean(axis=1))


@kernel
def _resample_each(weight: Array, order: np.ndarray, offsets: Array) -> np.ndarray:
    """The positions of the particles that each filter keeps, in its own ``order``."""
    kept, ordered = np.empty(order.size, np.int64), np.empty(order.shape[1])
    for row, first in enumerate(range(0, order.size, len(ordered))):
        for i in range(len(ordered)):
            ordered[i] = weight[row, order[row, i]]
        for i, chosen in enumerate(particle_filter.resample(ordered, offsets[row])):
            kept[first + i] = first + order[row, chosen]
    return kept
