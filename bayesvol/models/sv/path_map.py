"""The map from standard normals to a draw of `expansion`'s Gaussian, with its gradient.

``e`` is each day's shock on the reference ``path``, and ``values`` holds the fields of `Params`
up to ``sigma_u``. A name ``d_x`` is the gradient of the log posterior in ``x``.
"""

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import tridiagonal, vector_math
from bayesvol.models.sv.expansion import Reference, expand
from bayesvol.models.sv.terms import Days, Params
from bayesvol.models.sv.tridiagonal import Gaussian, Quadratic


@kernel
def _params(values: Array) -> Params:
    mu, phi, sigma, rho, xi, sigma_u = values
    return Params(mu, phi, sigma, rho, xi, sigma_u, np.inf)


@kernel
def _gaussian(values: Array, path: Array, days: Days) -> Gaussian:
    """``days.y`` is already the shock, so its scale is one."""
    return tridiagonal.factor(expand(_params(values), days, days.y, Reference(path, days.has_y)))


@kernel
def colour(
    z: Array, e: Array, values: Array, path: Array, has_y: Array, x: Array, has_x: Array
) -> tuple[Array, float]:
    """The deviations from the reference path, and the log Jacobian."""
    gaussian = _gaussian(values, path, Days(e, has_y, x, has_x))
    return tridiagonal.colour(gaussian, z), vector_math.sum_log(gaussian.sd)


@kernel
def whiten(
    deviations: Array, e: Array, values: Array, path: Array, has_y: Array, x: Array, has_x: Array
) -> Array:
    """The inverse of `colour`."""
    return tridiagonal.whiten(_gaussian(values, path, Days(e, has_y, x, has_x)), deviations)


@kernel
def colour_pullback(
    z: Array,
    e: Array,
    values: Array,
    path: Array,
    has_y: Array,
    x: Array,
    has_x: Array,
    deviations: Array,
    _log_jacobian: float,
    d_deviations: Array,
    d_log_jacobian: float,
) -> tuple[Array, Array, Array]:
    days = Days(e, has_y, x, has_x)
    gaussian = _gaussian(values, path, days)
    d_z, d_gaussian = _through_colour(gaussian, z, deviations, d_deviations, d_log_jacobian)
    d_e, d_values = _through_expand(
        _params(values), path, days, _through_factor(gaussian, d_gaussian)
    )
    return d_z, d_e, d_values


@vector_kernel
def _through_colour(
    gaussian: Gaussian, z: Array, deviations: Array, d_deviations: Array, d_log_jacobian: float
) -> tuple[Array, Gaussian]:
    _, slope, sd = gaussian
    count, carried = len(z), 0.0
    d_z, d_level, d_slope, d_sd = np.empty(count), np.empty(count), np.zeros(count), np.empty(count)
    for t in range(count):
        d_level[t] = d_deviations[t] + carried
        carried = slope[t] * d_level[t]
    for t in range(count):
        d_z[t], d_sd[t] = d_level[t] * sd[t], d_level[t] * z[t] + d_log_jacobian / sd[t]
    for t in range(count - 1):
        d_slope[t] = d_level[t] * deviations[t + 1]
    return d_z, Gaussian(d_level, d_slope, d_sd)


@vector_kernel
def _through_factor(gaussian: Gaussian, d_gaussian: Gaussian) -> Quadratic:
    (level, slope, sd), (d_level, d_slope, d_sd) = gaussian, d_gaussian
    d_diagonal, d_beside, d_linear = np.empty(len(sd)), np.empty(len(sd)), np.empty(len(sd))
    next_diagonal = next_linear = 0.0
    for t in range(len(sd) - 1, -1, -1):
        variance = sd[t] ** 2
        d_beside[t] = 2 * slope[t] * next_diagonal - variance * d_slope[t] - level[t] * next_linear
        d_linear[t] = next_linear = variance * d_level[t] + slope[t] * next_linear
        own = level[t] * d_linear[t] + variance * (slope[t] * d_slope[t] + sd[t] * d_sd[t] / 2)
        d_diagonal[t] = next_diagonal = slope[t] ** 2 * next_diagonal - own
    return Quadratic(d_diagonal, d_beside, d_linear)


@vector_kernel
def _through_expand(p: Params, path: Array, days: Days, d: Quadratic) -> tuple[Array, Array]:
    (e, has_y, x, has_x), (d_diagonal, d_beside, d_linear) = days, d
    d_e, d_xi, d_weight = np.empty(len(e)), 0.0, 0.0
    for t in range(len(e)):
        d_e[t] = e[t] * (d_diagonal[t] + d_linear[t])
        d_xi -= has_x[t] * d_linear[t] / p.sigma_u**2
        d_weight += has_x[t] * (d_diagonal[t] + d_linear[t] * (x[t] - p.xi - path[t]))

    plain, informed = 1 / p.sigma**2, 1 / (p.sigma**2 * (1 - p.rho**2))
    d_mu = d_phi = d_lean = d_plain = d_informed = 0.0
    for t in range(len(e) - 1):
        precision, push = informed if has_y[t] else plain, p.rho * p.sigma * e[t]
        slope, gap = p.phi - push / 2, path[t + 1] - p.mu - p.phi * (path[t] - p.mu) - push
        d_pull = slope * d_linear[t] - d_linear[t + 1]
        d_precision = slope * (slope * d_diagonal[t] - d_beside[t]) + d_diagonal[t + 1]
        d_precision += gap * d_pull
        d_slope = precision * (2 * slope * d_diagonal[t] - d_beside[t] + gap * d_linear[t])
        d_gap = precision * d_pull
        d_push = -d_slope / 2 - d_gap
        d_mu -= (1 - p.phi) * d_gap
        d_phi += d_slope - (path[t] - p.mu) * d_gap
        d_lean += e[t] * d_push
        d_e[t] += p.rho * p.sigma * d_push
        d_informed += has_y[t] * d_precision
        d_plain += (1 - has_y[t]) * d_precision

    d_stationary = d_diagonal[0] - (path[0] - p.mu) * d_linear[0]
    d_mu += (1 - p.phi**2) * plain * d_linear[0]
    d_phi -= 2 * p.phi * plain * d_stationary
    d_plain += (1 - p.phi**2) * d_stationary
    d_sigma = p.rho * d_lean - 2 * (plain * d_plain + informed * d_informed) / p.sigma
    d_rho = p.sigma * d_lean + 2 * p.rho * informed * d_informed / (1 - p.rho**2)
    return d_e, np.array([d_mu, d_phi, d_sigma, d_rho, d_xi, -2 * d_weight / p.sigma_u**3])
