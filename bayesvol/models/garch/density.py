"""The log density of each day's return, from its log variance h and standardised shock eps."""

import math

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.data.sample import is_stale

NORMAL = math.inf
"""The ``nu`` of normal errors."""
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def counted(returns: Array) -> np.ndarray:
    """Which returns have a term in the likelihood: all but the third and later zeros in a row.

    Under t errors, a long run of zeros would make the likelihood unbounded as the variance falls.
    """
    zero = is_stale(returns)
    return np.append([True, True], ~(zero[2:] & zero[1:-1] & zero[:-2]))


@kernel
def _log_constant(nu: float) -> float:
    """Of the t density with unit variance."""
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))


@kernel
def _digamma(x: float) -> float:
    """The recurrence up to 16, then the asymptotic series; scipy's cannot be cached by numba."""
    total = 0.0
    while 0 < x < 16:
        total -= 1 / x
        x += 1
    r = 1 / x**2
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@kernel
def return_terms(nu: float, h: Array, eps: Array) -> Array:
    terms = np.empty(len(h))
    if nu == NORMAL:
        for t in range(len(h)):
            terms[t] = -LOG_ROOT_TWO_PI - (h[t] + eps[t] ** 2) / 2
        return terms
    constant = _log_constant(nu)
    for t in range(len(h)):
        terms[t] = constant - (h[t] + (nu + 1) * math.log(1 + eps[t] ** 2 / (nu - 2))) / 2
    return terms


@vector_kernel
def return_terms_pullback(
    nu: float, h: Array, eps: Array, terms: Array, weights: Array
) -> tuple[float, Array, Array]:
    """The gradients of ``weights @ terms`` in ``nu``, ``h`` and ``eps``."""
    d_nu, d_h, d_eps = 0.0, np.empty(len(h)), np.empty(len(h))
    if nu == NORMAL:
        for t in range(len(h)):
            d_h[t], d_eps[t] = -weights[t] / 2, -weights[t] * eps[t]
        return d_nu, d_h, d_eps
    constant = _log_constant(nu)
    d_constant = (_digamma((nu + 1) / 2) - _digamma(nu / 2) - 1 / (nu - 2)) / 2
    for t in range(len(h)):
        pull = (nu + 1) * eps[t] / (nu - 2 + eps[t] ** 2)
        half_log = (constant - h[t] / 2 - terms[t]) / (nu + 1)  # saves taking the log again
        d_nu += weights[t] * (d_constant - half_log + pull * eps[t] / (2 * (nu - 2)))
        d_h[t], d_eps[t] = -weights[t] / 2, -weights[t] * pull
    return d_nu, d_h, d_eps
