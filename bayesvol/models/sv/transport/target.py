"""The posterior of (u, w, z), each of which is close to normal and to independent of the others.

    values = constrain(u)
    h      = reference + colour(gaussian, z)

and w gives lam, by the map in `symmetric` or in `skewed`. The density is exact, Jacobians included.
lam and h are on the scale of `orthogonal_mixing`, and the values on the model's own.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, uncompiled
from bayesvol.models.sv import mixing, terms, tridiagonal, vector_math
from bayesvol.models.sv.expansion import Reference, expand
from bayesvol.models.sv.terms import (
    COEFFICIENTS,
    MU,
    NU,
    PHI,
    RHO,
    SIGMA,
    SIGMA_U,
    SKEW,
    XI,
    Days,
    Given,
    Params,
    Table,
)
from bayesvol.models.sv.transport import skewed, symmetric
from bayesvol.models.sv.tridiagonal import Gaussian, Quadratic

Skew = bool | None
"""True with a skew. None, unlike False, spares the compiler the code that only a skew needs."""


class Target(NamedTuple):
    days: Days
    table: Table
    reference: Reference
    level: float
    """The mean of the reference path."""
    mean_shock: float
    """On the reference path, were the mean's coefficients zero."""
    slopes: Array
    """By place: of ``mean_shock`` in a mean coefficient, and of a variance one in 1 - phi."""
    paired: float
    """How many transitions follow a return."""
    measured: float


def target_around(
    reference: Reference, days: Days, table: Table, rough: Array, path_slopes: Array
) -> Target:
    of_mean, slopes = slice(COEFFICIENTS, COEFFICIENTS + len(days.mean_design)), path_slopes.copy()
    slopes[of_mean] = -(days.mean_design * reference.scale).mean(axis=1)
    shocks = (days.y - rough[of_mean] @ days.mean_design) * reference.scale
    mean_shock = np.clip(shocks, -4, 4).mean() - slopes[of_mean] @ rough[of_mean]
    level, counts = reference.path.mean(), (days.has_y[:-1].sum(), days.has_x.sum())
    return Target(days, table, reference, level, float(mean_shock), slopes, *counts)


@kernel
def _mu_given(values: Array, shift: Any, target: Target) -> tuple[Any, Any]:
    """Roughly the mean and sd of mu. Standardising by them removes its funnel as phi nears 1."""
    phi, sigma, rho, mean_shock = values[PHI], values[SIGMA], values[RHO], target.mean_shock
    for i in range(COEFFICIENTS, COEFFICIENTS + len(target.days.mean_design)):
        mean_shock = mean_shock + target.slopes[i] * values[i]
    count, priors = len(target.days.y), target.table.priors
    weight = (count - 1) * (1 - phi) ** 2 + 1 - phi**2
    estimate = target.level - shift - rho * sigma * mean_shock * count * (1 - phi) / weight
    information = 1 / (sigma**2 * (1 - rho**2 * (1 - (1 - phi**2) / weight)) / weight + 2 / count)
    precision = information + 1 / priors[MU, 1] ** 2
    mean = (information * estimate + priors[MU, 0] / priors[MU, 1] ** 2) / precision
    return mean, 1 / np.sqrt(precision)


@kernel
def _skew_unit(nu: Any) -> Any:
    """The data tells of the law's skewness, which a given skew makes less as nu rises."""
    return nu


@kernel
def constrain(u: Array, target: Target) -> tuple[Array, float, float]:
    """The values at ``u``, their `level_shift`, and the log prior of ``u``."""
    table, centres = target.table, target.days.centres
    values, free, priors, log_prior = np.empty(len(u)), table.free, table.priors, 0.0
    for i in range(len(u)):
        if not free[i]:
            values[i] = table.values[i]
        elif i in (PHI, RHO):
            values[i] = np.tanh(u[i])
            log_prior += terms.log_correlation_prior(values[i], priors[i])
        elif i in (SIGMA, SIGMA_U):
            values[i] = np.exp(u[i])
            log_prior += terms.log_scale_prior(values[i], priors[i])
        elif i == NU:
            values[i] = table.least_nu + np.exp(u[i])
            log_prior += terms.log_nu_prior(values[i], table)
        elif i == SKEW:
            values[i] = u[i] * _skew_unit(values[NU])
            log_prior += np.log(_skew_unit(values[NU]))
        elif i >= COEFFICIENTS:
            values[i] = u[i] + (i >= len(u) - len(centres)) * target.slopes[i] * (1 - values[PHI])
    shift = mixing.level_shift(values[NU], values[SKEW], values[SKEW] != 0)
    if free[XI]:
        values[XI] = u[XI] + shift
    if free[MU]:
        mean, sd = _mu_given(values, shift, target)
        values[MU] = mean + sd * u[MU]
        log_prior += np.log(sd)
    for i in range(len(u)):
        if free[i] and (i in (MU, XI) or i >= SKEW):
            log_prior += terms.log_coefficient_prior(values[i], priors[i])
    return values, shift, log_prior


def unconstrain(values: Array, target: Target) -> Array:
    """The inverse of `constrain`, with places on the last axis. What is not free has zero."""
    # A copy, since how NumPy rounds a function of a strided array can depend on its address.
    values, table, centres = values.T.copy(), target.table, target.days.centres
    shift = uncompiled(mixing.level_shift)(values[NU], values[SKEW], values[SKEW].any())
    mean, sd = uncompiled(_mu_given)(values, shift, target)
    u = values.copy()
    u[MU], u[XI] = (values[MU] - mean) / sd, values[XI] - shift
    u[[PHI, RHO]], u[[SIGMA, SIGMA_U]] = np.arctanh(u[[PHI, RHO]]), np.log(u[[SIGMA, SIGMA_U]])
    u[NU] = np.log(values[NU] - table.least_nu)
    u[SKEW] /= uncompiled(_skew_unit)(values[NU])
    for i in range(len(u) - len(centres), len(u)):
        u[i] -= target.slopes[i] * (1 - values[PHI])
    u[~table.free] = 0.0
    return u.T


class Frame(NamedTuple):
    """All that follows from u and w, before z is known."""

    values: Array
    shift: float
    params: Params
    """On the scale of the path."""
    residuals: Array
    given: Given
    quadratic: Quadratic
    gaussian: Gaussian
    log_density: float
    """The terms that the path does not enter, with the Jacobian of z."""


@kernel
def frame_at(u: Array, w: Array, target: Target, skew: Skew) -> Frame:
    values, shift, log_density = constrain(u, target)
    p = terms.params_of(values, target.days.centres, shift)
    given = terms.unmixed(values, target.days)
    residuals = given.a
    if skew is None:
        if p.nu != np.inf:
            given, log_mixing = symmetric.mix(p.nu, w, given, target.reference.scale)
            log_density += log_mixing
        quadratic = expand(p, given, target.reference)
    else:
        quadratic = skewed.expand(p, given, target.reference)
    gaussian = tridiagonal.factor(quadratic)
    log_density += (
        vector_math.sum_log(gaussian.sd)
        + (np.log1p(-(p.phi**2)) - target.paired * np.log1p(-(p.rho**2))) / 2
        - len(w) * np.log(p.sigma)
        - target.measured * np.log(p.sigma_u)
    )
    return Frame(values, shift, p, residuals, given, quadratic, gaussian, log_density)


@kernel
def log_density(frame: Frame, h: Array, w: Array, skew: Skew) -> float:
    """Of (u, w, z), up to a constant; ``h`` is the path that z gives in this frame."""
    if skew is None:
        return frame.log_density + symmetric.log_density(frame.params, frame.given, h)
    return frame.log_density + skewed.log_density(frame.params, frame.given, h, w)
