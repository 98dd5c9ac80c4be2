"""The recursion of GARCH and GARCHX, for likelihood, filter, forecast and simulation.

    e[t]   = y[t] - mu - ar1 y[t-1]                                  y[0] = before, v[1] = first
    v[t+1] = omega + (alpha + theta [e < 0]) e[t]² + beta v[t] + gamma x[t]

A measure x that is NaN counts as ratio × v[t].
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from bayesvol._kernel import Array, kernel


class Coefficients(NamedTuple):
    """Each is a number, an array by draw, or a tensor. Kernels take them as one vector."""

    first: Any
    before: Any
    mu: Any
    ar1: Any
    omega: Any
    alpha: Any
    theta: Any
    beta: Any
    gamma: Any
    ratio: Any


_COUNT = len(Coefficients._fields)


def persistence(c: Coefficients) -> Any:
    """The share of today's variance that is expected to remain tomorrow."""
    return c.alpha + c.theta / 2 + c.beta + c.gamma * c.ratio


@register_jitable
def mean_after(c: Coefficients, yesterday: Any) -> Any:
    return c.mu + c.ar1 * yesterday


@register_jitable
def step(c: Coefficients, v: Any, e: Any, measure: Any) -> Any:
    """The next day's variance."""
    return c.omega + (c.alpha + c.theta * (e < 0)) * e * e + c.beta * v + c.gamma * measure


@kernel
def filter_days(vector: Array, y: Array, x: Array) -> tuple[Array, Array, Array]:
    """From returns and measures to h = log v, eps = e / sqrt(v), and v."""
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    h, eps, v = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    today = c.first
    for t in range(len(y)):
        e = y[t] - mean_after(c, y[t - 1] if t else c.before)
        h[t], eps[t], v[t] = math.log(today), e / math.sqrt(today), today
        today = step(c, today, e, c.ratio * today if math.isnan(x[t]) else x[t])
    return h, eps, v


@kernel
def filter_pullback(
    vector: Array,
    y: Array,
    x: Array,
    h: Array,
    eps: Array,
    v: Array,
    d_h: Array,
    d_eps: Array,
    d_v: Array,
) -> Array:
    """Carry gradients in the results of `filter_days` back, last day first, to the coefficients."""
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    mu = ar1 = omega = alpha = theta = beta = gamma = ratio = by_e = 0.0
    by_next = 0.0  # the whole gradient in v[t+1]
    for t in range(len(y) - 1, -1, -1):
        missing, yesterday = math.isnan(x[t]), y[t - 1] if t else c.before
        e = y[t] - mean_after(c, yesterday)
        by_e = d_eps[t] / math.sqrt(v[t]) + by_next * 2 * (c.alpha + c.theta * (e < 0)) * e
        mu -= by_e
        ar1 -= by_e * yesterday
        omega += by_next
        alpha += by_next * e * e
        theta += by_next * e * e * (e < 0)
        beta += by_next * v[t]
        gamma += by_next * (c.ratio * v[t] if missing else x[t])
        ratio += by_next * c.gamma * v[t] * missing
        carried = by_next * (c.beta + c.gamma * c.ratio * missing)
        by_next = d_v[t] + (d_h[t] - d_eps[t] * eps[t] / 2) / v[t] + carried
    return np.array((by_next, -by_e * c.ar1, mu, ar1, omega, alpha, theta, beta, gamma, ratio))


@kernel
def generate(vector: Array, eps: Array, x: Array, noise: Array) -> tuple[Array, Array, Array]:
    """From shocks to returns, measures and v. Where x is NaN it becomes ratio × v × noise."""
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    y, measure, v = np.empty(len(eps)), np.empty(len(eps)), np.empty(len(eps))
    today = c.first
    for t in range(len(eps)):
        e = eps[t] * math.sqrt(today)
        y[t], v[t] = mean_after(c, y[t - 1] if t else c.before) + e, today
        measure[t] = c.ratio * today * noise[t] if math.isnan(x[t]) else x[t]
        today = step(c, today, e, measure[t])
    return y, measure, v
