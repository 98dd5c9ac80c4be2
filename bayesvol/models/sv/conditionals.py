"""The Gibbs sampler's draws of each parameter, and of lam, given everything else.

``e`` is the return's shock, y exp(-h/2) / sqrt(lam). It is zero on a day without a return,
whose transition has the variance sigma² in place of v = sigma² (1 - rho²).
"""

import math
from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.models.sv import terms
from bayesvol.models.sv.terms import Days, Params, Priors, changed

Generator = np.random.Generator
_NUDGE = 1e-3
"""The step of the finite differences in the search for a mode."""


@kernel
def _accept(log_ratio: float, rng: Generator) -> bool:
    return -rng.standard_exponential() < log_ratio


@kernel
def _precisions(p: Params) -> tuple[float, float]:
    """Of a transition without a return, and with one."""
    return 1 / p.sigma**2, 1 / (p.sigma**2 * (1 - p.rho**2))


@vector_kernel
def draw_phi(p: Params, h: Array, e: Array, days: Days, priors: Priors, rng: Generator) -> Params:
    plain, informed = _precisions(p)
    precision, linear = -plain * (h[0] - p.mu) ** 2, 0.0
    for t in range(len(h) - 1):
        weighted = (informed if days.has_y[t] else plain) * (h[t] - p.mu)
        precision += weighted * (h[t] - p.mu)
        linear += weighted * (h[t + 1] - p.mu - p.rho * p.sigma * e[t])

    def log_weight(phi: float) -> float:
        """prior(phi) sqrt(1 - phi²); the first term is a density of atanh(phi)."""
        return terms.log_correlation_prior(phi, priors.phi) - np.log1p(-(phi**2)) / 2

    for _ in range(100):
        phi = linear / precision + rng.standard_normal() / np.sqrt(precision)
        if abs(phi) < 1:
            return changed(p, phi=phi) if _accept(log_weight(phi) - log_weight(p.phi), rng) else p
    return p


class _ShockSums(NamedTuple):
    """Over the transitions that have a return; ``alone`` is Σ eta² of the rest and of h[1]."""

    days: int
    paired: float
    eta_eta: float
    eta_e: float
    e_e: float
    alone: float


@vector_kernel
def _shock_sums(p: Params, h: Array, e: Array, days: Days) -> _ShockSums:
    count = eta_eta = eta_e = e_e = 0.0
    alone = (1 - p.phi**2) * (h[0] - p.mu) ** 2
    for t in range(len(h) - 1):
        eta, paired = h[t + 1] - p.mu - p.phi * (h[t] - p.mu), days.has_y[t]
        count += paired
        eta_eta += paired * eta**2
        eta_e += eta * e[t]
        e_e += e[t] ** 2
        alone += (1 - paired) * eta**2
    return _ShockSums(len(h), count, eta_eta, eta_e, e_e, alone)


@kernel
def _log_sigma_rho(s: float, r: float, sums: _ShockSums, priors: Priors) -> float:
    """The conditional of s = log(sigma) and r = atanh(rho). Without leverage, r is a dummy."""
    sigma, rho = np.exp(s), np.tanh(r) if priors.leverage else 0.0
    squares = sums.eta_eta - 2 * rho * sigma * sums.eta_e + (rho * sigma) ** 2 * sums.e_e
    return (
        terms.log_scale_prior(sigma, priors.sigma_squared)
        + (terms.log_correlation_prior(rho, priors.rho) if priors.leverage else -(r**2) / 2)
        - sums.days * s
        - sums.paired * np.log1p(-(rho**2)) / 2
        - (sums.alone + squares / (1 - rho**2)) / (2 * sigma**2)
    )


@kernel
def _newton(below: float, at: float, above: float) -> tuple[float, float]:
    """The step towards the mode and the curvature, from three values `_NUDGE` apart."""
    curvature = max((2 * at - below - above) / _NUDGE**2, 0.1)
    return min(max((above - below) / (2 * _NUDGE * curvature), -0.5), 0.5), curvature


@kernel
def draw_sigma_rho(
    p: Params, h: Array, e: Array, days: Days, priors: Priors, rng: Generator
) -> Params:
    """Independence Metropolis from the normal approximation at the conditional mode."""
    sums = _shock_sums(p, h, e, days)
    s = np.log((sums.eta_eta + sums.alone) / sums.days) / 2
    r = np.arctanh(0.99 * sums.eta_e / np.sqrt(sums.eta_eta * sums.e_e)) if priors.leverage else 0.0

    def density(s: float, r: float) -> float:
        return _log_sigma_rho(s, r, sums, priors)

    ss = rr = 1.0
    for _ in range(50):
        step_s, ss = _newton(density(s - _NUDGE, r), density(s, r), density(s + _NUDGE, r))
        s += step_s
        step_r, rr = _newton(density(s, r - _NUDGE), density(s, r), density(s, r + _NUDGE))
        r += step_r
        if ss * step_s**2 + rr * step_r**2 < 1e-3:
            break
    along = density(s + _NUDGE, r + _NUDGE) + density(s - _NUDGE, r - _NUDGE)
    across = density(s + _NUDGE, r - _NUDGE) + density(s - _NUDGE, r + _NUDGE)
    limit = 0.95 * np.sqrt(ss * rr)
    sr = min(max((across - along) / (4 * _NUDGE**2), -limit), limit)

    def log_weight(ds: float, dr: float) -> float:
        return density(s + ds, r + dr) + (ss * ds**2 + 2 * sr * ds * dr + rr * dr**2) / 2

    ds = rng.standard_normal() / np.sqrt(ss - sr**2 / rr)
    dr = rng.standard_normal() / np.sqrt(rr) - sr / rr * ds
    if _accept(log_weight(ds, dr) - log_weight(np.log(p.sigma) - s, np.arctanh(p.rho) - r), rng):
        return changed(p, sigma=np.exp(s + ds), rho=np.tanh(r + dr) if priors.leverage else 0.0)
    return p


@kernel
def _draw_normal(
    precision: float, linear: float, prior: tuple[float, ...], rng: Generator
) -> float:
    mean, sd = prior
    precision += 1 / sd**2
    return (linear + mean / sd**2) / precision + rng.standard_normal() / np.sqrt(precision)


@vector_kernel
def draw_mu(p: Params, h: Array, e: Array, days: Days, priors: Priors, rng: Generator) -> Params:
    plain, informed = _precisions(p)
    precision = plain * (1 - p.phi**2)
    linear = precision * h[0]
    for t in range(len(h) - 1):
        weight = (informed if days.has_y[t] else plain) * (1 - p.phi)
        precision += weight * (1 - p.phi)
        linear += weight * (h[t + 1] - p.phi * h[t] - p.rho * p.sigma * e[t])
    return changed(p, mu=_draw_normal(precision, linear, priors.mu, rng))


@kernel
def draw_lam(lam: Array, p: Params, h: Array, raw: Array, days: Days, rng: Generator) -> None:
    """In place; ``raw`` is y exp(-h/2). Propose as if without leverage, and accept on h[t+1]."""
    _, precision = _precisions(p)
    for t in range(len(h)):
        if not days.has_y[t]:
            continue
        new = (p.nu - 2 + raw[t] ** 2) / (2 * rng.standard_gamma((p.nu + 1) / 2))
        if p.rho != 0 and t + 1 < len(h):
            eta, push = h[t + 1] - p.mu - p.phi * (h[t] - p.mu), p.rho * p.sigma * raw[t]
            change = (eta - push / np.sqrt(lam[t])) ** 2 - (eta - push / np.sqrt(new)) ** 2
            if not _accept(precision * change / 2, rng):
                continue
        lam[t] = new


@kernel
def draw_nu(p: Params, lam: Array, days: Days, priors: Priors, rng: Generator) -> Params:
    """Independence Metropolis in s = log(nu - least_nu), as for sigma and rho."""
    count = logs = inverses = 0.0
    for t in range(len(lam)):
        if days.has_y[t]:
            count, logs, inverses = count + 1, logs + np.log(lam[t]), inverses + 1 / lam[t]

    def density(s: float) -> float:
        half = (priors.least_nu + np.exp(s)) / 2
        constant = half * np.log(half - 1) - math.lgamma(half)
        prior = terms.log_nu_prior(2 * half, priors)
        return prior + count * constant - half * logs - (half - 1) * inverses

    s, curvature = 2.0, 1.0
    for _ in range(50):
        step, curvature = _newton(density(s - _NUDGE), density(s), density(s + _NUDGE))
        s += step
        if curvature * step**2 < 1e-3:
            break

    def log_weight(ds: float) -> float:
        return density(s + ds) + curvature * ds**2 / 2

    ds = rng.standard_normal() / np.sqrt(curvature)
    if _accept(log_weight(ds) - log_weight(np.log(p.nu - priors.least_nu) - s), rng):
        return changed(p, nu=priors.least_nu + np.exp(s + ds))
    return p


@vector_kernel
def draw_xi(p: Params, h: Array, days: Days, priors: Priors, rng: Generator) -> Params:
    count = gaps = 0.0
    for t in range(len(h)):
        count += days.has_x[t]
        gaps += days.has_x[t] * (days.x[t] - h[t])
    return changed(p, xi=_draw_normal(count / p.sigma_u**2, gaps / p.sigma_u**2, priors.xi, rng))


@vector_kernel
def draw_sigma_u(p: Params, h: Array, days: Days, priors: Priors, rng: Generator) -> Params:
    power, scale, _ = priors.sigma_u_squared
    shape = -power
    for t in range(len(h)):
        shape += days.has_x[t] / 2
        scale += days.has_x[t] * (days.x[t] - p.xi - h[t]) ** 2 / 2
    return changed(p, sigma_u=np.sqrt(scale / rng.standard_gamma(shape)))
