"""The exact posterior of (u, z, w), each of which is close to normal and independent of the rest.

    values = constrain(u)
    path   = reference + colour(gaussian, z)

and w gives lam, given the path, by the map in `symmetric`, `skewed` or `coupled`. Both are on
the scale of `orthogonal_mixing`, and the values on the model's own.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesvol import vector_math
from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import expansion, mixing, terms
from bayesvol.models.sv.mixing import Mixing
from bayesvol.models.sv.terms import Given, Params
from bayesvol.models.sv.transport import coupled, paths, skewed, symmetric
from bayesvol.models.sv.transport.paths import Flag
from bayesvol.models.sv.transport.target import Target, constrain
from bayesvol.models.sv.tridiagonal import Gaussian, Quadratic


class Frame(NamedTuple):
    """All that follows from u."""

    values: Array
    shift: float
    params: Params
    """On the scale of the path."""
    given: Given
    quadratic: Quadratic
    gaussian: Gaussian
    log_density: float
    """The terms that the path does not enter, with the Jacobian of z."""


@kernel
def frame_at(u: Array, target: Target, rare: Flag, fast: Flag) -> Frame:
    values, shift, log_density = constrain(u, target)
    p, given = (
        terms.params_of(values, target.days.centres, shift),
        terms.unmixed(values, target.days),
    )
    (reference, scale), m = target.reference, mixing.orthogonal_mixing(p.nu, p.skew)
    if rare is not None:
        if p.kappa:
            of_returns = coupled.terms(m, p, given, reference, scale)
        else:
            of_returns = skewed.terms(m, given, scale)
    elif p.nu == np.inf:
        of_returns = expansion.normal_terms(given, scale)
    else:
        of_returns = symmetric.terms(m, given, scale)
    quadratic = paths.assemble(p, given, reference, of_returns, fast)
    gaussian, days = paths.factor(quadratic, fast), len(reference)

    log_density += (
        vector_math.sum_log(gaussian.sd[: len(quadratic.linear)])
        + np.log1p(-(p.phi**2)) / 2
        - days * np.log(p.sigma)
        - target.paired * np.log1p(-(p.rho**2) - p.rho_2**2) / 2
        - target.measured * np.log(p.sigma_u)
    )
    if fast is not None:
        log_density += np.log1p(-(p.phi_2**2)) / 2 - days * np.log(p.sigma_2)
    if p.nu != np.inf:
        constant = m.nu / 2 * np.log(m.k / 2) - math.lgamma(m.nu / 2) - np.log(m.scale)
        log_density += (target.paired + given.has_y[-1]) * constant
    return Frame(values, shift, p, given, quadratic, gaussian, log_density)


@vector_kernel
def path_of(deviation: Array, reference: Array) -> Array:
    path = deviation.copy()
    for t in range(len(reference)):
        path[t] += reference[t]
    return path


class Daily(NamedTuple):
    """By day, the density of the path and w is exp(-misfit / 2) root^(nu + 1) slope.

    That is relative to a standard normal w. With normal errors, root and slope are empty.
    """

    misfit: Array
    root: Array
    slope: Array
    last_eps: float


@vector_kernel
def daily(p: Params, given: Given, path: Array, w: Array, rare: Flag, fast: Flag) -> Daily:
    (residuals, _, drift, has_y, x, has_x), days = given, len(w)
    misfit, centre = paths.transitions(p, drift, path, fast)
    eps, weight = expansion.inverse_volatility(path[:days]), np.empty(days)
    for t in range(days):
        eps[t], weight[t] = residuals[t] * eps[t], 1 / (1 - p.rho**2 - p.rho_2**2)
    weight[-1], root, slope = 1.0, w[:0], w[:0]
    if p.nu != np.inf:
        m = mixing.orthogonal_mixing(p.nu, p.skew)
        root, slope, x = _unmix(m, p, given, path, (eps, centre, weight), w, rare)
        for t in range(days):
            misfit[t] += has_y[t] * (m.k * root[t] ** 2 - w[t] ** 2)
            root[t], slope[t] = root[t] if has_y[t] else 1.0, slope[t] if has_y[t] else 1.0
    for t in range(days):
        misfit[t] += has_y[t] * (path[t] + weight[t] * (eps[t] - centre[t]) ** 2)
        misfit[t] += has_x[t] * (x[t] - p.xi - path[t]) ** 2 / p.sigma_u**2
    return Daily(misfit, root, slope, has_y[-1] * eps[-1])


@vector_kernel
def _unmix(
    m: Mixing,
    p: Params,
    given: Given,
    path: Array,
    eps: tuple[Array, Array, Array],
    w: Array,
    rare: Flag,
) -> tuple[Array, Array, Array]:
    """Turn each shock into its eps, in place. Give the `symmetric.roots`, and x less lam's part."""
    shock, centre, weight = eps
    if rare is None:
        root, slope = symmetric.roots(m, shock, centre, weight, w)
        for t in range(len(w)):
            shock[t] *= root[t]
        return root, slope, given.x
    if p.kappa:
        x = coupled.gaps(p, given, path)
        root, slope = coupled.roots(m, p, given, x, eps, w)
        for t in range(len(w)):
            shock[t] *= root[t]
            x[t] += 2 * p.kappa * vector_math.log(root[t]) + p.xi + path[t]
        return root, slope, x
    for t in range(len(w)):
        shock[t] = shock[t] / m.scale + m.beta * m.mean
    root, slope = skewed.roots(m, shock, centre, weight, w)
    for t in range(len(w)):
        shock[t] = shock[t] * root[t] - m.beta / root[t]
    return root, slope, given.x


@kernel
def log_density(days: Daily, nu: float, first: int, stop: int) -> float:
    """The sum over a range of days."""
    total = -vector_math.total(days.misfit[first:stop]) / 2
    if len(days.root):
        total += (nu + 1) * vector_math.sum_log(days.root[first:stop])
        total += vector_math.sum_log(days.slope[first:stop])
    return total
