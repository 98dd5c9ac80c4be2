"""A Gaussian approximation to the path's posterior, around a reference path.

In the deviation d = h - reference, with e0 the day's shock on the reference, the return's term
is expanded to second order, and the shock in the transition to first order: e = e0 (1 - d/2).
Throughout, ``y`` is the return over sqrt(lam), so t errors look like normal ones.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import tridiagonal, vector_math
from bayesvol.models.sv.terms import Days, Params
from bayesvol.models.sv.tridiagonal import Gaussian, Quadratic


class Reference(NamedTuple):
    path: Array
    scale: Array
    """Turns a return into its shock: exp(-path / 2), or a posterior average of it."""


@vector_kernel
def inverse_volatility(h: Array) -> Array:
    result = np.empty(len(h))
    for t in range(len(h)):
        result[t] = vector_math.exp(-0.5 * h[t])
    return result


@vector_kernel
def expand(p: Params, days: Days, y: Array, reference: Reference) -> Quadratic:
    """The approximate log density of the deviations."""
    (path, scale), count = reference, len(y)
    diagonal, beside, linear = np.empty(count), np.zeros(count), np.empty(count)
    measure_precision = 1 / p.sigma_u**2
    for t in range(count):
        squared, weight = (y[t] * scale[t]) ** 2, days.has_x[t] * measure_precision
        diagonal[t] = squared / 2 + weight
        linear[t] = (squared - days.has_y[t]) / 2 + weight * (days.x[t] - p.xi - path[t])

    # Transition t has the residual gap + d[t+1] - slope d[t].
    plain, informed = 1 / p.sigma**2, 1 / (p.sigma**2 * (1 - p.rho**2))
    pull = np.empty(count)
    for t in range(count - 1):
        precision = informed if days.has_y[t] else plain
        push = p.rho * p.sigma * y[t] * scale[t]
        slope, gap = p.phi - push / 2, path[t + 1] - p.mu - p.phi * (path[t] - p.mu) - push
        beside[t], pull[t] = -precision * slope, precision * gap
        diagonal[t] += precision * slope**2
        linear[t] += pull[t] * slope
    for t in range(count - 1):
        diagonal[t + 1] += informed if days.has_y[t] else plain
        linear[t + 1] -= pull[t]

    stationary = (1 - p.phi**2) * plain
    diagonal[0] += stationary
    linear[0] -= stationary * (path[0] - p.mu)
    return Quadratic(diagonal, beside, linear)


@vector_kernel
def excess(p: Params, y: Array, reference: Reference, h: Array) -> Array:
    """By day, the exact log density less the approximate one; a transition counts for its start."""
    path, scale = reference
    result = inverse_volatility(h)
    lean, precision = p.rho * p.sigma, 1 / (p.sigma**2 * (1 - p.rho**2))

    def of_return(e: float, e0: float, d: float) -> float:
        return (e0**2 * (1 - d + d**2 / 2) - e**2) / 2

    for t in range(len(h) - 1):
        e, e0, d = y[t] * result[t], y[t] * scale[t], h[t] - path[t]
        residual = h[t + 1] - p.mu - p.phi * (h[t] - p.mu) - lean * e
        error = lean * (e - e0 * (1 - d / 2))
        result[t] = of_return(e, e0, d) + precision * error * (residual + error / 2)
    result[-1] = of_return(y[-1] * result[-1], y[-1] * scale[-1], h[-1] - path[-1])
    return result


@kernel
def block_span(block: Any, knots: np.ndarray, count: int) -> tuple[int, int]:
    """The first day of a block and the day after its last. Block i lies just before knot i."""
    return knots[block - 1] + 1 if block else 0, knots[block] if block < len(knots) else count


@kernel
def excess_by_block(
    p: Params, y: Array, reference: Reference, h: Array, knots: np.ndarray
) -> Array:
    """Each block's share includes the transitions from and to its knots."""
    daily, sums = excess(p, y, reference, h), np.empty(len(knots) + 1)
    for block in range(len(sums)):
        first, stop = block_span(block, knots, len(h))
        sums[block] = vector_math.total(daily[max(first - 1, 0) : stop])
    return sums


@kernel
def draw_path(gaussian: Gaussian, reference: Reference, z: Array) -> Array:
    h = tridiagonal.colour(gaussian, z)
    for t in range(len(h)):
        h[t] += reference.path[t]
    return h


@kernel
def at_mode(
    p: Params, days: Days, y: Array, start: Array, knots: np.ndarray
) -> tuple[Reference, Gaussian]:
    """Iterate from ``start`` to the mode, holding the knots still, and approximate there."""
    path, zeros = start.copy(), np.zeros(len(start))
    iterations = 0
    while True:
        reference = Reference(path, inverse_volatility(path))
        quadratic = expand(p, days, y, reference)
        tridiagonal.pin(quadratic, knots, zeros)
        gaussian = tridiagonal.factor(quadratic)
        step, far = tridiagonal.colour(gaussian, zeros), 0
        for t in range(len(path)):
            far += abs(step[t]) > 0.02
        iterations += 1
        if far == 0 or iterations == 50:
            return reference, gaussian
        for t in range(len(path)):
            path[t] += min(max(step[t], -1.0), 1.0)
