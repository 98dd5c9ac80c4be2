"""The transport map for GH skew t errors: first the path, with lam integrated out, and then lam.

A skew makes lam move eps, and so with leverage tomorrow's h. Holding lam still, as the map for t
errors nearly does, would then pin the path and the parameters down. With r the return's shock
over the `Mixing`'s scale, q = r + beta mean and v = 1 / lam,

    eps = q sqrt(v) - beta / sqrt(v)

Only the densities of `daily` must be exact. The rest shapes proposals.
"""

import math

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import mixing, vector_math
from bayesvol.models.sv.expansion import Reference, Terms, assemble, inverse_volatility
from bayesvol.models.sv.terms import Given, Params, next_mean, precisions
from bayesvol.models.sv.tridiagonal import Quadratic


@vector_kernel
def expand(p: Params, given: Given, reference: Reference) -> Quadratic:
    """As `expansion.expand`, from the mean and variance of v given each day's return."""
    residuals, has_y, scale = given.a, given.has_y, reference.scale
    m, count = mixing.orthogonal_mixing(p.nu, p.skew), len(scale)
    slope, curvature = np.empty(count), np.empty(count)
    eps, eps_slope, precision = np.empty(count), np.empty(count), np.empty(count)
    v, spread = np.empty(count), np.empty(count)  # the mean, and the variance of log v
    for t in range(count):
        shape, rate = mixing.matched_gamma(m, mixing.chi(m, residuals[t] * scale[t]))
        spread[t] = 1 / shape
        v[t] = shape / rate * (1 + (1 - (m.nu + 1) / 2 * spread[t]) * spread[t] / 2)
    for t in range(count):
        r = residuals[t] * scale[t] / m.scale
        score = r * (r + m.beta * m.mean) * v[t] / 2  # the part that varies with v
        slope[t] = score - (r * m.beta + has_y[t]) / 2
        total = score / 2 + r * (r * v[t] - m.beta) / 4 - score**2 * spread[t]
        curvature[t] = 0.0 if total < 0 else total
    for t in range(count):
        r, root = residuals[t] * scale[t] / m.scale, np.sqrt(v[t])
        e, offset = (r + m.beta * m.mean) * root, m.beta / root
        by_log_v = (e + offset) / 2
        eps[t] = has_y[t] * (e - offset - (e + 3 * offset) * spread[t] / 8)
        eps_slope[t] = r * root * (by_log_v * e * spread[t] - 1) / 2
        known = has_y[t] * (1 - by_log_v**2 * spread[t])
        precision[t] = 1 / (p.sigma**2 * (1 - p.rho**2 * known))
    return assemble(p, given, reference.path, Terms(slope, curvature, eps, eps_slope, precision))


@vector_kernel
def _roots(m: mixing.Mixing, q: Array, rho: Array, eta: Array, w: Array) -> tuple[Array, Array]:
    """By day, sqrt(v) at w and the slope of log v in w. ``eta`` is the path's shock over sigma.

    Two Newton steps find the mode of log v. A bend that keeps the map monotone gives its skewness.
    """
    half, beta = (m.nu + 1) / 2, m.beta
    root, slope, change = np.empty(len(w)), np.empty(len(w)), np.empty(len(w))
    for t in range(len(w)):  # the mode without leverage
        chi = m.k + q[t] ** 2
        slope[t] = np.sqrt(half**2 + chi * beta**2)
        root[t] = np.sqrt((half + slope[t]) / chi)
    for t in range(len(w)):
        e, offset = q[t] * root[t], beta / root[t]
        by_log_v, surprise = rho[t] * (e + offset) / 2, eta[t] - rho[t] * (e - offset)
        step = by_log_v * surprise / (slope[t] * (1 - rho[t] ** 2) + by_log_v**2)
        root[t] *= step / 2 + np.sqrt(1 + step**2 / 4)
    for t in range(len(w)):
        e, offset, weight = q[t] * root[t], beta / root[t], 1 / (1 - rho[t] ** 2)
        rising, falling = (m.k * root[t] ** 2 + weight * e**2) / 2, weight * offset**2 / 2
        tilt = weight * rho[t] * eta[t]
        first = half - rising + falling + tilt * (e + offset) / 2
        second = rising + falling - tilt * (e - offset) / 4
        third = falling - rising + tilt * (e + offset) / 8
        sd = 1 / np.sqrt(half / 2 if second < half / 2 else second)
        bend = third * sd**3 / 3
        length = np.sqrt(1 + 4 * (bend * w[t]) ** 2)
        change[t] = sd * (first * sd + w[t] + bend + bend * w[t] ** 2 / (1 + length))
        slope[t] = sd * (1 + bend * w[t] / length)
    for t in range(len(w)):
        root[t] *= vector_math.exp(change[t] / 2)
    return root, slope


@vector_kernel
def _at(p: Params, given: Given, h: Array, w: Array) -> tuple[Array, Array, Array]:
    """By day: the misfit, which is -2 × the density's exponent; sqrt(v); and log v's slope."""
    (residuals, _, drift, has_y, x, has_x), count = given, len(h)
    m, (stationary, marginal, conditional) = mixing.orthogonal_mixing(p.nu, p.skew), precisions(p)
    q, eta, rho = inverse_volatility(h), np.zeros(count), np.zeros(count)
    for t in range(count):
        q[t] = residuals[t] * q[t] / m.scale + m.beta * m.mean
    for t in range(count - 1):
        eta[t], rho[t] = (h[t + 1] - next_mean(p, h[t], 0.0, drift[t + 1])) / p.sigma, p.rho
    (root, slope), eps, misfit = _roots(m, q, rho, eta, w), np.empty(count), np.empty(count)
    for t in range(count):
        eps[t] = has_y[t] * (q[t] * root[t] - m.beta / root[t])
        misfit[t] = has_y[t] * (h[t] + m.k * root[t] ** 2) + eps[t] ** 2
    for t in range(count):
        root[t] = has_y[t] * root[t] + (1 - has_y[t])
        slope[t] = has_y[t] * slope[t] + (1 - has_y[t])
    for t in range(count):
        residual = p.sigma * (eta[t] - rho[t] * eps[t])
        misfit[t] += (conditional if has_y[t] else marginal) * residual**2
        misfit[t] += has_x[t] * (x[t] - p.xi - h[t]) ** 2 / p.sigma_u**2
    misfit[0] += stationary * (h[0] - p.mu - drift[0]) ** 2
    return misfit, root, slope


@vector_kernel
def daily(p: Params, given: Given, h: Array, w: Array) -> Array:
    """By day, the log density of h and w, less constants. A transition counts for its start."""
    result, root, slope = _at(p, given, h, w)
    for t in range(len(h)):
        logs = (p.nu + 1) * vector_math.log(root[t]) + vector_math.log(slope[t])
        result[t] = logs - result[t] / 2
    return result


@kernel
def log_density(p: Params, given: Given, h: Array, w: Array) -> float:
    """The sum of `daily`, with the constants of lam and the returns."""
    (misfit, root, slope), m = _at(p, given, h, w), mixing.orthogonal_mixing(p.nu, p.skew)
    constant = m.nu / 2 * np.log(m.k / 2) - math.lgamma(m.nu / 2) - np.log(m.scale)
    logs = (p.nu + 1) * vector_math.sum_log(root) + vector_math.sum_log(slope)
    return vector_math.total(given.has_y) * constant + logs - vector_math.total(misfit) / 2


@kernel
def last_eps(p: Params, given: Given, h: Array, w: Array) -> float:
    m = mixing.orthogonal_mixing(p.nu, p.skew)
    q = given.a[-1] * np.exp(-h[-1] / 2) / m.scale + m.beta * m.mean
    root = _roots(m, np.full(1, q), np.zeros(1), np.zeros(1), w[-1:])[0][0]
    return given.has_y[-1] * (q * root - m.beta / root)
