"""The t and the GH skew t as normal mixtures, and the mixing variable given a day's shock.

    shock = scale (beta (lam - mean) + sqrt(lam) eps)        lam ~ InvGamma(nu/2, k/2)

The t has beta = 0 and scale = 1. Kernels work with v = 1 / lam, which is Gamma(nu/2, k/2).
k sets lam's scale. Another k, with h moved to keep lam exp(h) the same, is the same model.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesvol.compiling.kernel import kernel, vector_kernel
from bayesvol.parts.laws.gh_skew_student import beta_and_scale


class Mixing(NamedTuple):
    """The constants of the equation above; ``mean`` is that of lam."""

    nu: Any
    k: Any
    beta: Any
    mean: Any
    scale: Any


@kernel
def unit_mixing(nu: float, skew: float) -> Mixing:
    """The law on the model's own scale, where lam has mean one and the shock variance one."""
    beta, scale = beta_and_scale(nu, skew) if skew else (0.0, 1.0)
    return Mixing(nu, nu - 2, beta, 1.0, scale)


@kernel
def orthogonal_mixing(nu: Any, skew: Any) -> Mixing:
    """The same law with the k under which the level of h and nu are orthogonal in the t's
    Fisher information; with a skew they nearly are.

    The model's own h climbs without bound as nu nears its least value, away from any fixed
    reference path. On this scale `level_shift` is added to h and mu, and taken from xi.
    """
    k = nu**3 / (nu + 1) ** 2
    return Mixing(nu, k, skew * (nu + 1) / nu, k / (nu - 2), (1 + 2 * skew**2 / nu) ** -0.5)


@kernel
def level_shift(nu: Any, skew: Any, skewed: bool) -> Any:
    """h under `orthogonal_mixing` less the model's: for the t, log((nu - 2) / k), below zero."""
    shift = np.log1p(-2 / nu) + 2 * np.log1p(1 / nu)
    if not skewed:  # nu may then be 4
        return shift
    return shift + np.log1p(2 * skew**2 / nu) - np.log1p(2 * skew**2 * nu / ((nu - 2) * (nu - 4)))


@vector_kernel
def a_and_b(m: Mixing, residual: Any, v: Any) -> tuple[Any, Any]:
    """The a and b of eps = a exp(-h/2) - b, for a return less its mean and v = 1 / lam."""
    root = np.sqrt(v)
    return residual * root / m.scale, m.beta * (1 / root - m.mean * root)


@vector_kernel
def chi(m: Mixing, shock: Any) -> Any:
    """Given the shock, v has the density v^((nu - 1)/2) exp(-(chi v + beta² / v) / 2)."""
    return m.k + (shock / m.scale + m.beta * m.mean) ** 2


@vector_kernel
def matched_gamma(m: Mixing, chi: Any) -> tuple[Any, Any]:
    """The shape and rate that match the mode and curvature of log v. For the t they are exact."""
    half = (m.nu + 1) / 2
    shape = np.sqrt(half**2 + chi * m.beta**2)
    return shape, chi * shape / (half + shape)
