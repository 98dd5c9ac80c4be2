"""Expected variances and measures in closed form, when future shocks are those of past days."""

import numpy as np

from bayesvol._kernel import Array
from bayesvol.models.component.recursion import Coefficients, bounded, news

_LARGEST_SURPRISE = 3.0
"""One measure of over 20 times its forecast would otherwise lift every later forecast."""
_BLOCK = 32
"""Steps are taken this many at a time, so that a long horizon needs no more memory."""


def log_expected(c: Coefficients, a: Array, eps: Array, v: Array, horizon: int) -> Array:
    """By step, log E exp(h - drift), given tomorrow's components ``a`` on the last axis.

    ``c`` holds numbers. Each future day draws one of the pairs of ``eps`` and ``v``. What it
    adds to a component is phi_k^j as large j days later, and the days are independent, so the
    expectation is a product with one mean over the pairs for each j.
    """
    decay = np.array([[c.phi_1], [c.phi_2], [c.phi_3]]) ** np.arange(horizon)
    z = bounded(eps, c.z_bound)
    shocks = np.array([news(c, z, bounded(v, c.w_bound), True), z])
    loadings = np.array([[c.gamma_1, c.gamma_2, c.gamma_3], [c.tau_1, c.tau_2, c.tau_3]])
    blocks = np.split((loadings @ decay[:, :-1]).T, range(_BLOCK, horizon - 1, _BLOCK))
    factors = np.concatenate([[1.0], *(np.exp(block @ shocks).mean(axis=1) for block in blocks)])
    return c.omega + a @ decay + np.log(factors).cumsum()


def measure_ratio(c: Coefficients, v: Array) -> float:
    """A day's expected measure over its variance."""
    return float(np.exp(c.xi + np.minimum(v, _LARGEST_SURPRISE)).mean())
