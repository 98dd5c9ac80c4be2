"""The Gibbs sampler's two ways to draw the path: in blocks, or one day at a time.

Both change ``h`` in place. A rejection loop that runs out of tries leaves the state alone,
which is exact because the chance of that does not depend on it.
"""

import numpy as np

from bayesvol._kernel import Array, kernel
from bayesvol.models.sv.expansion import at_mode, block_span, by_block, draw_path, excess
from bayesvol.models.sv.terms import Given, Params, next_mean

_TRIES = 30


@kernel
def stochastic_knots(count: int, days: int, rng: np.random.Generator) -> np.ndarray:
    knots = np.empty(count, np.int64)
    for i in range(count):
        knots[i] = int(days * (i + 1 + rng.random()) / (count + 2))
    return knots


@kernel
def multi_move(
    h: Array, p: Params, given: Given, guide: Array, count: int, rng: np.random.Generator
) -> float:
    """Draw the blocks between ``count`` fresh knots, and give the share that moved.

    Shephard and Pitt (1997), with leverage as in Omori and Watanabe (2008). Given the knots the
    blocks are independent, so they share each pass over the days. The search for the mode
    starts from ``guide``, as it must not know a block's current value.
    """
    knots, start = stochastic_knots(count, len(h), rng), guide.copy()
    for t in knots:
        start[t] = h[t]
    mode, gaussian = at_mode(p, given, start, knots)
    current = by_block(excess(p, given, mode, h), knots)

    waiting, moved, z = np.ones(count + 1, np.bool_), 0, np.zeros(len(h))
    for _ in range(_TRIES):
        blocks = np.flatnonzero(waiting)
        if len(blocks) == 0:
            break
        for block in blocks:
            first, stop = block_span(block, knots, len(h))
            for t in range(first, stop):
                z[t] = rng.standard_normal()
        candidate = draw_path(gaussian, mode, z)
        proposed = by_block(excess(p, given, mode, candidate), knots)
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


@kernel
def single_move(h: Array, p: Params, given: Given, rng: np.random.Generator) -> float:
    """Draw each day given its neighbours, without leverage or skew; give the share that moved."""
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
def _draw_day(mean: float, variance: float, half_square: float, rng: np.random.Generator) -> float:
    """From N(mean, variance) exp(-half_square exp(-h)), under exp(-h)'s tangent at the mode."""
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
