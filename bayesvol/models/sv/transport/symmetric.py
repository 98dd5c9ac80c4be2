"""The transport map for normal and t errors: first lam, and then the path given lam.

    1 / lam[t] = d (1 + w[t] / sqrt(9 d))³ / rate[t]          Wilson and Hilferty's cube

with d = (nu + 1)/2 - 1/3, and rate = (k + the squared shock on the reference path) / 2.
"""

import math

import numpy as np

from bayesvol._kernel import Array, vector_kernel
from bayesvol.models.sv import mixing, vector_math
from bayesvol.models.sv.expansion import inverse_volatility
from bayesvol.models.sv.terms import Given, Params, next_mean, precisions


@vector_kernel
def _cube(nu: float, k: float, shock: float, w: float) -> tuple[float, float]:
    """1 / lam, and the cube's base."""
    base = 1 + w / np.sqrt((9 * nu + 3) / 2)
    return (nu + 1 / 3) * base**3 / (k + shock**2), base


@vector_kernel
def mix(nu: float, w: Array, normal: Given, scale: Array) -> tuple[Given, float]:
    """``normal`` given lam; and the log density of w, with the return's factor 1 / sqrt(lam).

    The density is NaN if a cube's base is not positive. A day without a return has w = 0.
    """
    (residuals, zeros, drift, has_y, x, has_x), k = normal, mixing.orthogonal_mixing(nu, 0.0).k
    a, inverses, base = np.empty(len(w)), np.empty(len(w)), np.empty(len(w))
    count = total = 0.0
    for t in range(len(w)):
        v, base[t] = _cube(nu, k, residuals[t] * scale[t], w[t])
        a[t], inverses[t] = residuals[t] * np.sqrt(v), v if has_y[t] else 1.0
        count += has_y[t]
        total += has_y[t] * v
    constant = nu / 2 * np.log(k / 2) - math.lgamma(nu / 2) - np.log(nu + 1 / 3) / 2
    logs = (nu + 1) / 2 * vector_math.sum_log(inverses) - vector_math.sum_log(base)
    return Given(a, zeros, drift, has_y, x, has_x), count * constant + logs - k / 2 * total


@vector_kernel
def daily(p: Params, residuals: Array, drift: Array, scale: Array, h: Array, w: Array) -> Array:
    """By day, the log density of w given the path, less a constant."""
    k, precision = mixing.orthogonal_mixing(p.nu, 0.0).k, precisions(p)[2]
    result, eps = np.empty(len(w)), np.empty(len(w))
    for t in range(len(w)):
        v, base = _cube(p.nu, k, residuals[t] * scale[t], w[t])
        eps[t] = residuals[t] * np.sqrt(v) * vector_math.exp(-0.5 * h[t])
        result[t] = ((3 * p.nu + 1) * vector_math.log(base) - k * v - eps[t] ** 2) / 2
    for t in range(len(w) - 1):
        result[t] -= precision * (h[t + 1] - next_mean(p, h[t], eps[t], drift[t + 1])) ** 2 / 2
    return result


@vector_kernel
def log_density(p: Params, given: Given, h: Array) -> float:
    """The exponent of the density of the path, the returns and the measures, given lam."""
    (a, b, drift, has_y, x, has_x), (stationary, marginal, conditional) = given, precisions(p)
    eps, misfit = inverse_volatility(h), stationary * (h[0] - p.mu - drift[0]) ** 2
    for t in range(len(h)):
        eps[t] = a[t] * eps[t] - b[t]
        misfit += has_y[t] * h[t] + eps[t] ** 2 + has_x[t] * ((x[t] - p.xi - h[t]) / p.sigma_u) ** 2
    for t in range(len(h) - 1):
        residual = h[t + 1] - next_mean(p, h[t], eps[t], drift[t + 1])
        misfit += (conditional if has_y[t] else marginal) * residual**2
    return -misfit / 2
