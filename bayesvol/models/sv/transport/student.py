"""What the transport map needs of t errors, where eps = shock × sqrt(v) with v = 1 / lam.

Both functions only shape proposals, and the density that uses them stays exact.
"""

import numpy as np

from bayesvol._kernel import Array, vector_kernel
from bayesvol.models.sv.approximation.expansion import ReturnTerms
from bayesvol.models.sv.equations import Given
from bayesvol.models.sv.mixing import Mixing


@vector_kernel
def return_terms(m: Mixing, given: Given, scale: Array) -> ReturnTerms:
    """What each return adds to the Gaussian with lam integrated out, by the moments of its v."""
    residuals, has_y, count = given.a, given.has_y, len(scale)
    slope, curvature = np.empty(count), np.empty(count)
    eps, eps_slope, known = np.empty(count), np.empty(count), np.empty(count)
    spread = 2 / (m.nu + 1)  # the variance of log v
    for t in range(count):
        shock = residuals[t] * scale[t]
        eps[t] = e = shock * np.sqrt((m.nu + 1) / (m.k + shock**2))
        slope[t], curvature[t] = (e**2 - has_y[t]) / 2, e**2 * (1 - e**2 * spread / 2) / 2
    for t in range(count):
        e = eps[t]
        eps[t], eps_slope[t] = e * (1 - spread / 8), e * (e**2 * spread / 2 - 1) / 2
        known[t] = has_y[t] * (1 - e**2 * spread / 4)
    return ReturnTerms(slope, curvature, eps, eps_slope, known)


@vector_kernel
def v_at(m: Mixing, shock: Array, centre: Array, weight: Array, w: Array) -> tuple[Array, Array]:
    """Map w to v, whose law is that given the day's shock, where eps ~ N(centre, 1 / weight).

    It gives sqrt(v), and the slope of log v in w. The cube root of v is close to normal (Wilson
    and Hilferty), and its mode solves a quadratic.
    """
    root, slope = np.empty(len(w)), np.empty(len(w))
    for t in range(len(w)):
        a, b = m.k + weight[t] * shock[t] ** 2, weight[t] * shock[t] * centre[t]
        discriminant = np.sqrt(b**2 + 4 * (m.nu + 1 / 3) * a)
        root[t] = (b + discriminant) / (2 * a)
        slope[t] = 1.5 * np.sqrt(root[t] * discriminant)
    for t in range(len(w)):
        ratio = 1 / (slope[t] * (slope[t] + w[t]))
        base = (slope[t] + w[t]) ** 2 * ratio
        root[t], slope[t] = root[t] * base * np.sqrt(base), 3 * slope[t] * ratio
    return root, slope
