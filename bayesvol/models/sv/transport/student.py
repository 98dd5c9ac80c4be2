"""What the transport map needs of t errors, where eps = shock × sqrt(v) with v = 1 / lam.

Both functions only shape proposals, and the density that uses them stays exact.
"""

import numpy as np

from bayesvol.compiling.kernel import Array, vector_kernel
from bayesvol.models.sv.approximation.expansion import ReturnTerms
from bayesvol.models.sv.equations import Given
from bayesvol.models.sv.mixing import Mixing


@vector_kernel
def return_terms(m: Mixing, given: Given, scale: Array) -> ReturnTerms:
    """What each return adds to the Gaussian, with lam integrated out.

    Given the shock, v is Gamma((nu + 1)/2, (k + shock²)/2). With e² = E eps² = shock² E v and
    spread = Var v / (E v)², the slope is (e² - 1)/2 and the curvature e²/2 - Var(eps²)/4. To first
    order in spread, E eps is e (1 - spread/8), and ``known``, 1 - Var eps, is 1 - e² spread/4.
    """
    residuals, has_y, count = given.a, given.has_y, len(scale)
    slope, curvature = np.empty(count), np.empty(count)
    eps, eps_slope, known = np.empty(count), np.empty(count), np.empty(count)
    spread = 2 / (m.nu + 1)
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
    """Map w to v, given the day's shock and that eps ~ N(centre, 1 / weight).

    With r = sqrt(v), the cube root of v has the density r^(nu + 1/3) exp(-square r²/2 + linear r),
    which is close to normal (Wilson and Hilferty). Its mode solves a quadratic in r. If that mode
    is S sds from zero, v = v_mode (1 + w/S)³. It gives sqrt(v), and d log v / dw = 3 / (S + w).
    A w below -S has no v: the result is NaN, and the step that led there is refused.
    """
    at_mode, sds = np.empty(len(w)), np.empty(len(w))
    for t in range(len(w)):
        square, linear = m.k + weight[t] * shock[t] ** 2, weight[t] * shock[t] * centre[t]
        discriminant = np.sqrt(linear**2 + 4 * (m.nu + 1 / 3) * square)
        at_mode[t] = (linear + discriminant) / (2 * square)
        sds[t] = 1.5 * np.sqrt(at_mode[t] * discriminant)  # r is the cube root to the power 1.5
    root_v, slope = at_mode, sds  # overwritten day by day
    for t in range(len(w)):
        reciprocal = 1 / (sds[t] * (sds[t] + w[t]))  # one division serves both results
        stretch = (sds[t] + w[t]) ** 2 * reciprocal  # 1 + w/S
        root_v[t], slope[t] = at_mode[t] * stretch * np.sqrt(stretch), 3 * sds[t] * reciprocal
    return root_v, slope
