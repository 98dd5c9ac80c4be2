"""The recursion of ComponentREGARCH, for likelihood, filter, forecast and simulation.

h[t]     = omega + a_1[t] + a_2[t] + a_3[t] + drift[t]            a[1] = (0, 0, first)
z        = bounded(eps)                                           eps = y[t] exp(-h[t] / 2)
v        = x[t] - xi - h[t] = delta0 + delta1 z + delta2 (|z| - 0.73) + u[t]
news     = w + curve (w² - 0.2) + size (|z| - 0.73)               w = bounded(v)
a_k[t+1] = phi_k a_k[t] + gamma_k news + tau_k z

A day whose x is NaN has u = 0, and no terms in w.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from bayesvol._kernel import Array, kernel
from bayesvol.models.garch.recursion import Recursion

TYPICAL_SIZE, TYPICAL_SQUARE = 0.73, 0.2
"""Roughly the means of |z| and w², so that news has a mean near zero."""
_CORNER = 0.05
"""Within this of zero |z| is a parabola, or the likelihood would have kinks in a fitted mean."""


class Coefficients(NamedTuple):
    """Each is a number, an array by draw, or a tensor. Kernels take them as one vector."""

    omega: Any
    gamma_1: Any
    gamma_2: Any
    gamma_3: Any
    tau_1: Any
    tau_2: Any
    tau_3: Any
    curve: Any
    size: Any
    xi: Any
    delta1: Any
    delta2: Any
    delta0: Any
    first: Any
    # The rest are never estimated, and get no gradient.
    phi_1: Any
    phi_2: Any
    phi_3: Any
    z_bound: Any
    w_bound: Any


_COUNT, _FIRST = len(Coefficients._fields), Coefficients._fields.index("first")
_MOST_GROWTH = 100.0
"""A filter that multiplies an error in its state by this, over some days, is not invertible."""


@register_jitable
def bounded(value: Any, bound: Any) -> Any:
    """Near ``value`` while that is small, and never beyond ``bound``."""
    return value / np.sqrt(1 + (value / bound) ** 2)


@register_jitable
def _bounded_slope(result: float, bound: float) -> float:
    """The derivative of `bounded`, from its result."""
    room = max(1 - (result / bound) ** 2, 0.0)
    return room * math.sqrt(room)


@register_jitable
def _size(z: Any) -> Any:
    return np.abs(z) + np.maximum(_CORNER - np.abs(z), 0.0) ** 2 / (2 * _CORNER) - TYPICAL_SIZE


@register_jitable
def _size_slope(z: float) -> float:
    return min(max(z / _CORNER, -1.0), 1.0)


@register_jitable
def explained(c: Coefficients, z: Any) -> Any:
    """The part of the measure's surprise v that comes with the day's return."""
    return c.delta0 + c.delta1 * z + c.delta2 * _size(z)


@register_jitable
def news(c: Coefficients, z: Any, w: Any, measured: Any) -> Any:
    return measured * (w + c.curve * (w * w - TYPICAL_SQUARE)) + c.size * _size(z)


@register_jitable
def step(c: Coefficients, a: tuple[Any, Any, Any], z: Any, today: Any) -> tuple[Any, Any, Any]:
    """The next day's components, after a day whose news is ``today``."""
    return (
        c.phi_1 * a[0] + c.gamma_1 * today + c.tau_1 * z,
        c.phi_2 * a[1] + c.gamma_2 * today + c.tau_2 * z,
        c.phi_3 * a[2] + c.gamma_3 * today + c.tau_3 * z,
    )


@kernel
def filter_components(vector: Array, y: Array, drift: Array, x: Array) -> tuple[Array, ...]:
    """h, eps and u, and the (day, component) values of a on the day after each."""
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    h, eps, u, after = np.empty(len(y)), np.empty(len(y)), np.zeros(len(y)), np.empty((len(y), 3))
    a = (0.0, 0.0, c.first)
    for t in range(len(y)):
        h[t] = c.omega + a[0] + a[1] + a[2] + drift[t]
        eps[t] = y[t] * math.exp(-h[t] / 2)
        z, w, measured = bounded(eps[t], c.z_bound), 0.0, not math.isnan(x[t])
        if measured:
            v = x[t] - c.xi - h[t]
            w, u[t] = bounded(v, c.w_bound), v - explained(c, z)
        a = step(c, a, z, news(c, z, w, measured))
        after[t, 0], after[t, 1], after[t, 2] = a
    return h, eps, u, after


@kernel
def filter_days(vector: Array, y: Array, drift: Array, x: Array) -> tuple[Array, Array, Array]:
    """From residuals and log measures to h, eps and u.

    They are NaN from the day on which the filter proves not to be invertible. Such parameters
    then have no likelihood, which keeps samplers and searches away from them.
    """
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    h, eps, u, _ = filter_components(vector, y, drift, x)
    error = (0.0, 0.0, 1.0)
    for t in range(len(y)):
        z, in_h = bounded(eps[t], c.z_bound), error[0] + error[1] + error[2]
        in_z = -in_h * eps[t] / 2 * _bounded_slope(z, c.z_bound)
        in_news = c.size * _size_slope(z) * in_z
        if not math.isnan(x[t]):
            w = bounded(x[t] - c.xi - h[t], c.w_bound)
            in_news -= in_h * (1 + 2 * c.curve * w) * _bounded_slope(w, c.w_bound)
        error = step(c, error, in_z, in_news)
        largest = max(abs(error[0]), abs(error[1]), abs(error[2]))
        if largest > _MOST_GROWTH:
            h[t + 1 :] = eps[t + 1 :] = u[t + 1 :] = np.nan
            break
        if largest < 0.5:  # so that calm days cannot hide a later run of growth
            error = (error[0] / largest, error[1] / largest, error[2] / largest)
    return h, eps, u


@kernel
def filter_pullback(
    vector: Array,
    y: Array,
    drift: Array,
    x: Array,
    h: Array,
    eps: Array,
    u: Array,
    d_h: Array,
    d_eps: Array,
    d_u: Array,
) -> tuple[Array, Array, Array]:
    """Carry gradients in the results of `filter_days` back to its vector, y and drift."""
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    d, d_y, d_drift = np.zeros(_COUNT), np.empty(len(y)), np.empty(len(y))
    fast = medium = slow = 0.0  # the whole gradient in each a_k[t+1]
    for t in range(len(y) - 1, -1, -1):
        z, measured = bounded(eps[t], c.z_bound), not math.isnan(x[t])
        w = bounded(x[t] - c.xi - h[t], c.w_bound) if measured else 0.0
        today, by_u = news(c, z, w, measured), measured * d_u[t]
        by_news = fast * c.gamma_1 + medium * c.gamma_2 + slow * c.gamma_3
        by_v = by_u + measured * by_news * (1 + 2 * c.curve * w) * _bounded_slope(w, c.w_bound)
        by_z = fast * c.tau_1 + medium * c.tau_2 + slow * c.tau_3 - by_u * c.delta1
        by_z += _size_slope(z) * (by_news * c.size - by_u * c.delta2)
        by_eps = d_eps[t] + by_z * _bounded_slope(z, c.z_bound)
        by_h = d_h[t] - by_v - by_eps * eps[t] / 2
        d_y[t], d_drift[t] = by_eps * math.exp(-h[t] / 2), by_h
        terms = (
            by_h,
            fast * today,
            medium * today,
            slow * today,
            fast * z,
            medium * z,
            slow * z,
            by_news * measured * (w * w - TYPICAL_SQUARE),
            by_news * _size(z),
            -by_v,
            -by_u * z,
            -by_u * _size(z),
            -by_u,
        )
        for i in range(len(terms)):
            d[i] += terms[i]
        fast, medium, slow = by_h + c.phi_1 * fast, by_h + c.phi_2 * medium, by_h + c.phi_3 * slow
    d[_FIRST] = slow
    return d, d_y, d_drift


@kernel
def generate(
    vector: Array, eps: Array, drift: Array, _x: Array, u: Array
) -> tuple[Array, Array, Array]:
    """From shocks to residuals, log measures and h: the inverse of `filter_days`."""
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    y, x, h = np.empty(len(eps)), np.empty(len(eps)), np.empty(len(eps))
    a = (0.0, 0.0, c.first)
    for t in range(len(eps)):
        z = bounded(eps[t], c.z_bound)
        v = explained(c, z) + u[t]
        h[t] = c.omega + a[0] + a[1] + a[2] + drift[t]
        y[t], x[t] = eps[t] * math.exp(h[t] / 2), c.xi + h[t] + v
        a = step(c, a, z, news(c, z, bounded(v, c.w_bound), True))
    return y, x, h


@kernel
def resample(
    vector: Array, a: Array, eps: Array, v: Array, drift: Array, days: np.ndarray
) -> Array:
    """By (step, path), h from the components ``a`` on, as paths take the shocks of ``days``."""
    c = Coefficients(*to_fixed_tuple(vector, _COUNT))
    z = bounded(eps, c.z_bound)
    all_news, h = news(c, z, bounded(v, c.w_bound), True), np.empty(days.shape)
    for path in range(days.shape[1]):
        today = (a[0], a[1], a[2])
        for k, day in enumerate(days[:, path]):
            h[k, path] = c.omega + today[0] + today[1] + today[2] + drift[k]
            today = step(c, today, z[day], all_news[day])
    return h


COMPONENTS = Recursion(filter_days, filter_pullback, generate, np.log)
