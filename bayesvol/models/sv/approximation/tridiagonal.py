"""Gaussians with a tridiagonal precision, each operation in O(length)."""

from typing import NamedTuple

import numpy as np

from bayesvol.compiling.kernel import Array, kernel, vector_kernel


class Quadratic(NamedTuple):
    """The log density ``linear · x - x P x / 2``, of the precision P. Each array is (day,)."""

    diagonal: Array
    beside: Array
    """P[t, t+1]; the last is zero."""
    linear: Array


class PathGaussian(NamedTuple):
    """That law, backwards in time: x[t] = level[t] + slope[t] x[t+1] + sd[t] z[t], z ~ N(0, I)."""

    level: Array
    slope: Array
    sd: Array


@vector_kernel
def cholesky(quadratic: Quadratic) -> PathGaussian:
    """Integrate out each day in turn, which is the Cholesky factorisation.

    A day's variance is the ratio of two successive minors of P. Their recursion has no division,
    which each day would otherwise have to wait for.
    """
    diagonal, beside, linear = quadratic
    days = len(diagonal)
    level, slope, sd = np.empty(days), np.empty(days), np.empty(days)
    minor, earlier = 1.0, 0.0
    coupling = last_linear = last_slope = 0.0
    for first in range(0, days, 8):
        minor, earlier = 1.0, earlier / minor  # before they can overflow
        for t in range(np.uint64(first), np.uint64(min(first + 8, days))):
            minor, earlier = diagonal[t] * minor - coupling**2 * earlier, minor
            level[t] = last_linear = linear[t] + last_slope * last_linear
            sd[t], coupling = earlier / minor, beside[t]
            slope[t] = last_slope = -coupling * sd[t]
    for t in range(days):
        level[t], sd[t] = level[t] * sd[t], np.sqrt(sd[t])
    return PathGaussian(level, slope, sd)


@vector_kernel
def colour(gaussian: PathGaussian, z: Array) -> Array:
    """The draw x that standard normals ``z`` give; zeros give the mean."""
    level, slope, sd = gaussian
    x, later = np.empty(len(z)), 0.0
    for t in range(len(z)):
        x[t] = level[t] + sd[t] * z[t]
    for t in range(len(z) - 1, -1, -1):
        x[t] = later = x[t] + slope[t] * later
    return x


@vector_kernel
def whiten(gaussian: PathGaussian, x: Array) -> Array:
    """The standard normals that give ``x``: the inverse of `colour`."""
    level, slope, sd = gaussian
    z = np.empty(len(x))
    for t in range(len(x) - 1):
        z[t] = (x[t] - level[t] - slope[t] * x[t + 1]) / sd[t]
    z[-1] = (x[-1] - level[-1]) / sd[-1]
    return z


@kernel
def pinned(quadratic: Quadratic, knots: np.ndarray, x: Array) -> Quadratic:
    """Condition the other days on ``x`` at the days ``knots``, which makes blocks independent.

    Each knot becomes an independent N(x[t], 1), so `colour` holds it still if its z is zero.
    """
    diagonal, beside, linear = quadratic[0].copy(), quadratic[1].copy(), quadratic[2].copy()
    for t in knots:
        if t > 0:
            linear[t - 1] -= beside[t - 1] * x[t]
            beside[t - 1] = 0.0
        if t + 1 < len(x):
            linear[t + 1] -= beside[t] * x[t]
            beside[t] = 0.0
    for t in knots:
        diagonal[t], linear[t] = 1.0, x[t]
    return Quadratic(diagonal, beside, linear)


@vector_kernel
def log_density_by_day(quadratic: Quadratic, x: Array) -> Array:
    """The terms of the quadratic at ``x``. A product of neighbours counts for the earlier day."""
    (diagonal, beside, linear), terms = quadratic, np.empty(len(x))
    for t in range(len(x)):
        terms[t] = x[t] * (linear[t] - diagonal[t] * x[t] / 2)
    for t in range(len(x) - 1):
        terms[t] -= beside[t] * x[t] * x[t + 1]
    return terms
