"""The parameters, data and priors of SV and RSV, in the forms that compiled code reads."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel
from bayesvol.data.daily import Daily
from bayesvol.data.sample import is_stale
from bayesvol.priors import Gamma, Prior


class Params(NamedTuple):
    """Floats, or in the particle filter one array each. The defaults switch a feature off."""

    mu: Any
    phi: Any
    sigma: Any
    rho: Any = 0.0
    xi: Any = 0.0
    sigma_u: Any = 1.0
    nu: Any = np.inf


@kernel
def changed(
    p: Params,
    mu: float | None = None,
    phi: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    xi: float | None = None,
    sigma_u: float | None = None,
    nu: float | None = None,
) -> Params:
    """``p._replace``, which numba lacks."""
    return Params(
        p.mu if mu is None else mu,
        p.phi if phi is None else phi,
        p.sigma if sigma is None else sigma,
        p.rho if rho is None else rho,
        p.xi if xi is None else xi,
        p.sigma_u if sigma_u is None else sigma_u,
        p.nu if nu is None else nu,
    )


@kernel
def mixing_scale(nu: float) -> float:
    """The k of lam ~ InvGamma(nu/2, k/2) under which h and nu are orthogonal in information."""
    return nu**3 / (nu + 1) ** 2


@kernel
def level_shift(nu: float) -> float:
    """With `mixing_scale` in place of the model's nu - 2, h and mu rise by this and xi falls.

    The model's own h climbs without bound as nu nears 2, away from any fixed reference path.
    """
    return np.log1p(-2 / nu) + 2 * np.log1p(1 / nu)


class Days(NamedTuple):
    """The returns ``y`` and log measures ``x``. Each is 0 where its mask of ones and zeros is."""

    y: Array
    has_y: Array
    x: Array
    has_x: Array


def days_of(data: Daily, fitted: Daily | None = None) -> Days:
    """What counts as a zero return is judged on the scale of the ``fitted`` days."""
    scale = np.abs((data if fitted is None else fitted).returns).mean()
    has_y = 1.0 - is_stale(data.returns, scale)
    x = np.log(data.measure) if data.needs.measure else np.full(len(data), np.nan)
    return Days(data.returns * has_y, has_y, np.nan_to_num(x), 1.0 - np.isnan(x))


class Priors(NamedTuple):
    """The numbers of each prior, and which of the optional ones the model has."""

    leverage: bool
    measure: bool
    t_errors: bool
    mu: tuple[float, ...]
    """Mean and sd."""
    phi: tuple[float, ...]
    """The Beta's a and b."""
    sigma_squared: tuple[float, ...]
    """Power, scale and rate of x^(power - 1) exp(-scale / x - rate x), which has both families."""
    rho: tuple[float, ...]
    xi: tuple[float, ...]
    sigma_u_squared: tuple[float, ...]
    nu: tuple[float, ...]
    """The Gamma's shape, rate and shift."""
    least_nu: float


def priors_of(priors: Mapping[str, Prior]) -> Priors:
    def numbers(key: str, size: int = 2) -> tuple[float, ...]:
        return astuple(priors[key]) if key in priors else (1.0,) * size

    def variance(key: str) -> tuple[float, ...]:
        shape, other = numbers(key)[:2]
        return (shape, 0.0, other) if isinstance(priors.get(key), Gamma) else (-shape, other, 0.0)

    *_, shift = numbers("nu", 3)
    return Priors(
        leverage="rho" in priors,
        measure="xi" in priors,
        t_errors="nu" in priors,
        mu=numbers("mu"),
        phi=numbers("phi"),
        sigma_squared=variance("sigma_squared"),
        rho=numbers("rho"),
        xi=numbers("xi"),
        sigma_u_squared=variance("sigma_u_squared"),
        nu=numbers("nu", 3),
        least_nu=max(2.0, shift),
    )


# Log priors, up to a constant, on the unconstrained scale on which the samplers propose.


@kernel
def log_normal_prior(value: float, prior: tuple[float, ...]) -> float:
    mean, sd = prior
    return -0.5 * ((value - mean) / sd) ** 2


@kernel
def log_correlation_prior(value: float, prior: tuple[float, ...]) -> float:
    """The density of atanh(value)."""
    a, b = prior
    return a * np.log1p(value) + b * np.log1p(-value)


@kernel
def log_scale_prior(sd: float, prior: tuple[float, ...]) -> float:
    """The density of log(sd), from the prior on sd²."""
    power, scale, rate = prior
    return 2 * power * np.log(sd) - scale / sd**2 - rate * sd**2


@kernel
def log_nu_prior(nu: float, priors: Priors) -> float:
    """The density of log(nu - least_nu)."""
    shape, rate, shift = priors.nu
    return (shape - 1) * np.log(nu - shift) - rate * nu + np.log(nu - priors.least_nu)
