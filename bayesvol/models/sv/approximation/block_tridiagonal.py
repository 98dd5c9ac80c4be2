"""`tridiagonal`, for a state of two numbers a day.

A 2 × 2 matrix is a tuple of its four entries, row by row. An array holds one matrix, or one pair,
for each day, end to end. A path ``x`` has its first number for all days, and then its second.
`plus` and `moved` give a + weight × b, for matrices and for pairs.
"""

import numpy as np

from bayesvol.compiling.kernel import Array, kernel, vector_kernel
from bayesvol.models.sv.approximation.tridiagonal import PathGaussian, Quadratic

Matrix = tuple[float, float, float, float]
Pair = tuple[float, float]
ZERO, IDENTITY = (0.0, 0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 1.0)


@kernel
def matrix_at(values: Array, t: int) -> Matrix:
    i = np.uint64(4 * t)  # unsigned, so that numba does not test for a negative index
    return values[i], values[i + np.uint8(1)], values[i + np.uint8(2)], values[i + np.uint8(3)]


@kernel
def pair_at(values: Array, t: int) -> Pair:
    return values[np.uint64(2 * t)], values[np.uint64(2 * t + 1)]


@kernel
def state_at(x: Array, t: int) -> Pair:
    return x[np.uint64(t)], x[np.uint64(len(x) // 2 + t)]


@kernel
def put(values: Array, t: int, entries: tuple[float, ...]) -> None:
    for i in range(len(entries)):
        values[np.uint64(len(entries) * t + i)] = entries[i]


@vector_kernel
def times(a: Matrix, b: Matrix) -> Matrix:
    left, right = applied(a, (b[0], b[2])), applied(a, (b[1], b[3]))
    return left[0], right[0], left[1], right[1]


@vector_kernel
def applied(a: Matrix, x: Pair) -> Pair:
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@kernel
def transposed(a: Matrix) -> Matrix:
    return a[0], a[2], a[1], a[3]


@vector_kernel
def plus(a: Matrix, weight: float, b: Matrix) -> Matrix:
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2], a[3] + weight * b[3]


@vector_kernel
def moved(x: Pair, weight: float, y: Pair) -> Pair:
    return x[0] + weight * y[0], x[1] + weight * y[1]


@vector_kernel
def dot(x: Pair, y: Pair) -> float:
    return x[0] * y[0] + x[1] * y[1]


@vector_kernel
def outer(x: Pair, y: Pair) -> Matrix:
    return x[0] * y[0], x[0] * y[1], x[1] * y[0], x[1] * y[1]


@vector_kernel
def cholesky(quadratic: Quadratic) -> PathGaussian:
    """A day's ``sd`` is a lower triangular root of its covariance, in three rows of all the days.

    They hold the two entries on its diagonal, and then the one below.
    """
    diagonal, beside, linear = quadratic
    days = len(linear) // 2
    level, slope, sd = np.empty(2 * days), np.empty(4 * days), np.empty(3 * days)
    first, second, below = sd[:days], sd[days : 2 * days], sd[2 * days :]
    coupling, scaled_coupling, reciprocal, mean = ZERO, ZERO, 0.0, (0.0, 0.0)
    for t in range(days):
        back = transposed(coupling)
        a, b, _, d = plus(matrix_at(diagonal, t), -reciprocal, times(back, scaled_coupling))
        adjugate, reciprocal = (d, -b, -b, a), 1 / (a * d - b * b)
        mean = applied(adjugate, moved(pair_at(linear, t), -1.0, applied(back, mean)))
        mean, coupling = (reciprocal * mean[0], reciprocal * mean[1]), matrix_at(beside, t)
        scaled_coupling = times(adjugate, coupling)
        put(level, t, mean)
        put(slope, t, plus(ZERO, -reciprocal, scaled_coupling))
        first[t], second[t], below[t] = d * reciprocal, d, -b
    for t in range(days):
        first[t], second[t] = np.sqrt(first[t]), 1 / np.sqrt(second[t])
        below[t] *= first[t] * second[t] ** 2
    return PathGaussian(level, slope, sd)


@vector_kernel
def colour(gaussian: PathGaussian, z: Array) -> Array:
    (level, slope, sd), days = gaussian, len(z) // 2
    x, later = np.empty(len(z)), (0.0, 0.0)
    for t in range(days - 1, -1, -1):
        noise = applied((sd[t], 0.0, sd[2 * days + t], sd[days + t]), state_at(z, t))
        own = moved(pair_at(level, t), 1.0, noise)
        later = moved(own, 1.0, applied(matrix_at(slope, t), later))
        x[t], x[days + t] = later
    return x


@vector_kernel
def whiten(gaussian: PathGaussian, x: Array) -> Array:
    (level, slope, sd), days = gaussian, len(x) // 2
    z = np.empty(len(x))
    for t in range(days):
        from_tomorrow = applied(matrix_at(slope, t), state_at(x, min(t + 1, days - 1)))
        noise = moved(moved(state_at(x, t), -1.0, pair_at(level, t)), -1.0, from_tomorrow)
        z[t] = noise[0] / sd[t]
        z[days + t] = (noise[1] - sd[2 * days + t] * z[t]) / sd[days + t]
    return z


@kernel
def pinned(quadratic: Quadratic, knots: np.ndarray, x: Array) -> Quadratic:
    diagonal, beside, linear = quadratic[0].copy(), quadratic[1].copy(), quadratic[2].copy()
    for t in knots:
        if t > 0:
            from_knot = applied(matrix_at(beside, t - 1), state_at(x, t))
            put(linear, t - 1, moved(pair_at(linear, t - 1), -1.0, from_knot))
            put(beside, t - 1, ZERO)
        if 2 * t + 2 < len(x):
            from_knot = applied(transposed(matrix_at(beside, t)), state_at(x, t))
            put(linear, t + 1, moved(pair_at(linear, t + 1), -1.0, from_knot))
            put(beside, t, ZERO)
    for t in knots:
        put(diagonal, t, IDENTITY)
        put(linear, t, state_at(x, t))
    return Quadratic(diagonal, beside, linear)


@vector_kernel
def log_density_by_day(quadratic: Quadratic, x: Array) -> Array:
    (diagonal, beside, linear), terms = quadratic, np.empty(len(x) // 2)
    for t in range(len(terms)):
        today, tomorrow = state_at(x, t), state_at(x, min(t + 1, len(terms) - 1))
        own = moved(pair_at(linear, t), -0.5, applied(matrix_at(diagonal, t), today))
        terms[t] = dot(today, moved(own, -1.0, applied(matrix_at(beside, t), tomorrow)))
    return terms
