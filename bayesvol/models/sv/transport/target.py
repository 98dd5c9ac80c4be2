"""The posterior of (u, w, z), each of which is close to normal and to independent of the others.

    parameters = constrain(u)
    1 / lam[t] = d (1 + w[t] / sqrt(9 d))³ / rate[t]          Wilson and Hilferty's cube
    h          = reference + colour(gaussian, z)

with d = (nu + 1)/2 - 1/3, rate = (k + the squared shock on the reference) / 2, and the Gaussian
of `expansion` for these parameters and lam. The density is exact, Jacobians included.

With t errors, k is `mixing_scale`, and lam, h, mu and xi are on the scale of `level_shift`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, uncompiled, vector_kernel
from bayesvol.models.sv import terms, tridiagonal, vector_math
from bayesvol.models.sv.expansion import Reference, expand
from bayesvol.models.sv.terms import Days, Params, Priors, level_shift, mixing_scale
from bayesvol.models.sv.tridiagonal import Gaussian


class Target(NamedTuple):
    days: Days
    priors: Priors
    reference: Reference
    level: float
    """The mean of the reference path."""
    mean_shock: float


def target_around(reference: Reference, days: Days, priors: Priors) -> Target:
    mean_shock = np.clip(days.y * reference.scale, -4, 4).mean()
    return Target(days, priors, reference, float(reference.path.mean()), float(mean_shock))


@kernel
def _mu_given(
    phi: float, sigma: float, rho: float, shift: float, target: Target
) -> tuple[float, float]:
    """Roughly the mean and sd of mu. Standardising by them removes its funnel as phi nears 1."""
    count, (prior_mean, prior_sd) = len(target.days.y), target.priors.mu
    weight = (count - 1) * (1 - phi) ** 2 + 1 - phi**2
    estimate = target.level - rho * sigma * target.mean_shock * count * (1 - phi) / weight
    information = 1 / (sigma**2 * (1 - rho**2 * (1 - (1 - phi**2) / weight)) / weight + 2 / count)
    precision = information + 1 / prior_sd**2
    mean = (information * estimate + (prior_mean + shift) / prior_sd**2) / precision
    return mean, 1 / np.sqrt(precision)


@kernel
def constrain(u: Array, target: Target) -> tuple[Params, float]:
    """The parameters at ``u``, and its log prior. What the model lacks has a ``u`` of zero."""
    priors, free = target.priors, Params(u[0], u[1], u[2], u[3], u[4], u[5], u[6])
    phi, sigma, rho = np.tanh(free.phi), np.exp(free.sigma), np.tanh(free.rho)
    nu = priors.least_nu + np.exp(free.nu) if priors.t_errors else np.inf
    shift = level_shift(nu)
    mean, sd = _mu_given(phi, sigma, rho, shift, target)
    p = Params(mean + sd * free.mu, phi, sigma, rho, free.xi, np.exp(free.sigma_u), nu)

    log_prior = terms.log_normal_prior(p.mu - shift, priors.mu) + np.log(sd)
    log_prior += terms.log_correlation_prior(p.phi, priors.phi)
    log_prior += terms.log_scale_prior(p.sigma, priors.sigma_squared)
    if priors.leverage:
        log_prior += terms.log_correlation_prior(p.rho, priors.rho)
    if priors.measure:
        log_prior += terms.log_normal_prior(p.xi + shift, priors.xi)
        log_prior += terms.log_scale_prior(p.sigma_u, priors.sigma_u_squared)
    if priors.t_errors:
        log_prior += terms.log_nu_prior(p.nu, priors)
    return p, log_prior


def unconstrain(p: Params, target: Target) -> Array:
    """The inverse of `constrain`, for one value or for arrays; fields lie on the last axis."""
    mu_given, shift = uncompiled(_mu_given), uncompiled(level_shift)(p.nu)
    mean, sd = mu_given(p.phi, p.sigma, p.rho, shift, target)
    nu = np.log(p.nu - target.priors.least_nu) if target.priors.t_errors else np.zeros_like(p.mu)
    free = Params(
        (p.mu - mean) / sd,
        np.arctanh(p.phi),
        np.log(p.sigma),
        np.arctanh(p.rho),
        p.xi,
        np.log(p.sigma_u),
        nu,
    )
    return np.stack(free, axis=-1)


@kernel
def cube_shape(nu: float) -> tuple[float, float]:
    """d, and 1 / sqrt(9 d)."""
    d = (nu + 1) / 2 - 1 / 3
    return d, 1 / np.sqrt(9 * d)


@vector_kernel
def _unmix(nu: float, w: Array, target: Target) -> tuple[Array, float]:
    """y / sqrt(lam), and the log density of w with the return's factor 1 / sqrt(lam).

    The density is NaN if a cube's base is not positive. A day without a return has w = 0.
    """
    (raw, has_y, _, _), scale = target.days, target.reference.scale
    (d, spread), k = cube_shape(nu), mixing_scale(nu)
    y, base, relative_rate = np.empty(len(w)), np.empty(len(w)), np.empty(len(w))
    count, inverses, least_rate = 0.0, 0.0, k / 2
    for t in range(len(w)):
        base[t], relative_rate[t] = 1 + spread * w[t], 1 + (raw[t] * scale[t]) ** 2 / k
        inverse_lam = d / least_rate * base[t] ** 3 / relative_rate[t]
        y[t] = raw[t] * np.sqrt(inverse_lam)
        count += has_y[t]
        inverses += has_y[t] * inverse_lam
    constant = (d - 1 / 6) * np.log(d) - np.log(least_rate) / 2 - math.lgamma(nu / 2)
    logs = 3 * d * vector_math.sum_log(base) - (d + 1 / 3) * vector_math.sum_log(relative_rate)
    return y, count * constant + logs - least_rate * inverses


class Frame(NamedTuple):
    """All that follows from u and w, before z is known."""

    params: Params
    y: Array
    """The return over sqrt(lam)."""
    gaussian: Gaussian
    log_density: float
    """Of u and w, with the Jacobian of z."""


@kernel
def frame_at(u: Array, w: Array, target: Target) -> Frame:
    p, log_density = constrain(u, target)
    y = target.days.y
    if target.priors.t_errors:
        y, log_mixing = _unmix(p.nu, w, target)
        log_density += log_mixing
    gaussian = tridiagonal.factor(expand(p, target.days, y, target.reference))
    return Frame(p, y, gaussian, log_density + vector_math.sum_log(gaussian.sd))


@vector_kernel
def log_density(frame: Frame, h: Array, days: Days) -> float:
    """Of (u, w, z), up to a constant; ``h`` is the path that z gives in this frame."""
    p, y, last = frame.params, frame.y, len(h) - 1
    plain, informed = 1 / p.sigma**2, 1 / (p.sigma**2 * (1 - p.rho**2))
    misfit = plain * (1 - p.phi**2) * (h[0] - p.mu) ** 2
    misfit += days.has_y[last] * h[last] + y[last] ** 2 * np.exp(-h[last])
    paired = measured = errors = 0.0
    for t in range(last):
        e = y[t] * vector_math.exp(-0.5 * h[t])
        residual = h[t + 1] - p.mu - p.phi * (h[t] - p.mu) - p.rho * p.sigma * e
        misfit += days.has_y[t] * h[t] + e**2 + (informed if days.has_y[t] else plain) * residual**2
        paired += days.has_y[t]
    for t in range(len(h)):
        errors += days.has_x[t] * (days.x[t] - p.xi - h[t]) ** 2
        measured += days.has_x[t]
    return (
        frame.log_density
        - (misfit + errors / p.sigma_u**2) / 2
        + (np.log1p(-(p.phi**2)) - paired * np.log1p(-(p.rho**2))) / 2
        - len(h) * np.log(p.sigma)
        - measured * np.log(p.sigma_u)
    )
