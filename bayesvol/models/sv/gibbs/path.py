"""The Gibbs sampler's two ways to draw the path: in blocks, or one day at a time.

Both change ``h`` in place. A rejection loop that runs out of tries leaves the state alone,
which is exact because the chance of that does not depend on it.
"""

import numpy as np
from numpy.random import Generator

from bayesvol.compiling import vector_math
from bayesvol.compiling.kernel import Array, kernel, vector_kernel
from bayesvol.models.sv.approximation import expansion, tridiagonal
from bayesvol.models.sv.approximation.expansion import Reference, at_mode, block_span
from bayesvol.models.sv.approximation.tridiagonal import PathGaussian
from bayesvol.models.sv.equations import Given, Params, next_mean, precisions

_TRIES = 30


@kernel
def _stochastic_knots(count: int, days: int, rng: Generator) -> np.ndarray:
    """The days to hold still: one at random in each inner one of ``count + 2`` equal stretches."""
    knots = np.empty(count, np.int64)
    for i in range(count):
        knots[i] = int(days * (i + 1 + rng.random()) / (count + 2))
    return knots


@kernel
def multi_move(
    h: Array, p: Params, given: Given, guide: Array, count: int, rng: Generator
) -> float:
    """Draw the blocks between ``count`` fresh knots, and give the share that moved.

    This is Shephard and Pitt (1997), with leverage as in Omori and Watanabe (2008). A block is
    drawn from the Gaussian at its mode until one is accepted with the probability min(1, weight),
    where the weight is the exact density over the Gaussian, scaled to be one at the mode. It can
    exceed one, which a Metropolis step then corrects. Given the knots the blocks are independent,
    so they share each pass over the days. The search for the mode must not know a block's current
    value, so it starts from ``guide``.
    """
    knots = _stochastic_knots(count, len(h), rng)
    start = guide.copy()
    for t in knots:
        start[t] = h[t]
    mode, gaussian = at_mode(p, given, start, knots)
    current = _by_block(_log_weights(p, given, mode, h), knots)

    waiting = np.ones(count + 1, np.bool_)
    z = np.zeros(len(h))  # it stays zero at the knots, which holds them
    moved = 0
    for _ in range(_TRIES):
        blocks = np.flatnonzero(waiting)
        if len(blocks) == 0:
            break
        for block in blocks:
            first, stop = block_span(block, knots, len(h))
            for t in range(first, stop):
                z[t] = rng.standard_normal()
        candidate = _draw_path(gaussian, mode, z)
        proposed = _by_block(_log_weights(p, given, mode, candidate), knots)
        for block in blocks:
            if -rng.standard_exponential() < proposed[block]:  # accept-reject
                waiting[block] = False
                log_ratio = max(0.0, proposed[block]) - max(0.0, current[block])
                if -rng.standard_exponential() < log_ratio:  # Metropolis
                    moved += 1
                    first, stop = block_span(block, knots, len(h))
                    for t in range(first, stop):
                        h[t] = candidate[t]
    return moved / (count + 1)


@vector_kernel
def _log_weights(p: Params, given: Given, reference: Reference, h: Array) -> Array:
    """By day, the exact log density less the Gaussian's. A transition counts for its first day."""
    a, drift = given.a, given.drift
    path, scale = reference
    result = expansion.inverse_volatility(h)  # each day's is overwritten once it is read
    precision = precisions(p)[2]

    def of_return(e: float, e0: float, d: float) -> float:
        """-eps² / 2 less its expansion, where eps is e, and e0 on the reference."""
        return (e0**2 * (1 - d + d**2 / 2) - e**2) / 2

    for t in range(len(h) - 1):
        e, e0, d = a[t] * result[t], a[t] * scale[t], h[t] - path[t]
        residual = h[t + 1] - next_mean(p, h[t], e, drift[t + 1])
        error = p.rho * p.sigma * (e - e0 * (1 - d / 2))  # of the expanded transition's mean
        # The transition adds precision × ((residual + error)² - residual²) / 2.
        result[t] = of_return(e, e0, d) + precision * error * (residual + error / 2)
    result[-1] = of_return(a[-1] * result[-1], a[-1] * scale[-1], h[-1] - path[-1])
    return result


@kernel
def _by_block(daily: Array, knots: np.ndarray) -> Array:
    """Each block's sum includes the transitions from and to its knots."""
    sums = np.empty(len(knots) + 1)
    for block in range(len(sums)):
        first, stop = block_span(block, knots, len(daily))
        sums[block] = vector_math.total(daily[max(first - 1, 0) : stop])
    return sums


@kernel
def _draw_path(gaussian: PathGaussian, reference: Reference, z: Array) -> Array:
    h = tridiagonal.colour(gaussian, z)
    for t in range(len(h)):
        h[t] += reference.path[t]
    return h


@kernel
def single_move(h: Array, p: Params, given: Given, rng: Generator) -> float:
    """Draw each day given its neighbours, without leverage; give the share that moved."""
    a, drift, has_y, last, moved = given.a, given.drift, given.has_y, len(h) - 1, 0
    for t in range(len(h)):
        # The laws of h[t] given the day before, and of the day after given h[t].
        mean = next_mean(p, h[t - 1], 0.0, drift[t]) if t else p.mu + drift[0]
        weight = 1.0 if t else 1 - p.phi**2
        if t < last:
            weight += p.phi**2
            mean += p.phi * (h[t + 1] - next_mean(p, mean, 0.0, drift[t + 1])) / weight
        variance = p.sigma**2 / weight
        new = _draw_day(mean - has_y[t] * variance / 2, variance, a[t] ** 2 / 2, rng)
        if not np.isnan(new):
            h[t], moved = new, moved + 1
    return moved / len(h)


@kernel
def _draw_day(mean: float, variance: float, half_square: float, rng: Generator) -> float:
    """Draw from N(mean, variance) × exp(-half_square exp(-h)), or give NaN after `_TRIES`.

    It is rejection sampling, with exp(-h) replaced by its tangent at the mode.
    """
    mode, slope = mean, half_square * np.exp(-mean)
    for _ in range(100):
        step = (mean - mode + variance * slope) / (1 + variance * slope)
        if abs(step) < 0.02:
            break
        mode += step
        slope = half_square * np.exp(-mode)
    for _ in range(_TRIES):
        h = mean + variance * slope + np.sqrt(variance) * rng.standard_normal()
        if rng.standard_exponential() > slope * (np.exp(mode - h) - 1 - (mode - h)):
            return h
    return np.nan
