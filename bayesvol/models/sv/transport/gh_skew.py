"""The functions of `student` for GH skew t errors.

With r the return's shock over the `Mixing`'s scale, q = r + beta mean and v = 1 / lam,

    eps = q sqrt(v) - beta / sqrt(v)
"""

import numpy as np

from bayesvol.compiling import vector_math
from bayesvol.compiling.kernel import Array, vector_kernel
from bayesvol.models.sv import mixing
from bayesvol.models.sv.approximation.expansion import ReturnTerms
from bayesvol.models.sv.equations import Given
from bayesvol.models.sv.mixing import Mixing


@vector_kernel
def return_terms(m: Mixing, given: Given, scale: Array) -> ReturnTerms:
    residuals, has_y, count = given.a, given.has_y, len(scale)
    slope, curvature = np.empty(count), np.empty(count)
    eps, eps_slope, known = np.empty(count), np.empty(count), np.empty(count)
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
        known[t] = has_y[t] * (1 - by_log_v**2 * spread[t])
    return ReturnTerms(slope, curvature, eps, eps_slope, known)


@vector_kernel
def v_at(m: Mixing, q: Array, centre: Array, weight: Array, w: Array) -> tuple[Array, Array]:
    """Two Newton steps find the mode of log v. A bend that keeps the map monotone adds skewness."""
    half, beta = (m.nu + 1) / 2, m.beta
    root, slope, change = np.empty(len(w)), np.empty(len(w)), np.empty(len(w))
    for t in range(len(w)):  # the mode without leverage
        chi = m.k + q[t] ** 2
        slope[t] = np.sqrt(half**2 + chi * beta**2)
        root[t] = np.sqrt((half + slope[t]) / chi)
    for t in range(len(w)):
        e, offset, extra = q[t] * root[t], beta / root[t], weight[t] - 1
        by_log_v, surprise = (e + offset) / 2, weight[t] * centre[t] - extra * (e - offset)
        step = by_log_v * surprise / (slope[t] + extra * by_log_v**2)
        root[t] *= step / 2 + np.sqrt(1 + step**2 / 4)
    for t in range(len(w)):
        e, offset, tilt = q[t] * root[t], beta / root[t], weight[t] * centre[t]
        rising, falling = (m.k * root[t] ** 2 + weight[t] * e**2) / 2, weight[t] * offset**2 / 2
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
