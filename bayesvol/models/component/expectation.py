"""Expected variances, and paths, when each future day moves the components as a past one."""

import numpy as np

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.models.component.recursion import Coefficients, after_shocks

_LARGEST_SURPRISE = 3.0
"""One measure of over 20 times its forecast would otherwise lift every later forecast."""
_BLOCK = 32
"""Steps are taken this many at a time, so that a long horizon needs no more memory."""


def impulses(c: Coefficients, eps: Array, u: Array, measured: np.ndarray) -> Array:
    """By (component, day), what some days' shocks add to the components, less its mean.

    With the mean left in, a sample's trend would go on for as long as the slow component lasts.
    """
    added = np.array(after_shocks(c, (0.0, 0.0, 0.0, 0.0), eps, u, measured))
    return added - added.mean(axis=1, keepdims=True)


def persistences(c: Coefficients) -> Array:
    """The share of each component that is left a day later."""
    return np.array([c.phi_1, c.phi_2, c.phi_3, c.phi_3])


def log_expected(phi: Array, tomorrow: Array, added: Array, horizon: int) -> Array:
    """By step, log E exp(the sum of the components), which are on the last axis of ``tomorrow``.

    Each future day draws one column of the `impulses` in ``added``. What that gives a component is
    phi^j as large j days later, and the days are independent, so the expectation is a product with
    one mean over the columns for each j.
    """
    decay = phi[:, None] ** np.arange(horizon)
    blocks = np.split(decay[:, :-1].T, range(_BLOCK, horizon - 1, _BLOCK))
    factors = np.concatenate([[1.0], *(np.exp(block @ added).mean(axis=1) for block in blocks)])
    # A matrix product would round differently for each horizon.
    return (tomorrow[..., None] * decay).sum(axis=-2) + np.log(factors).cumsum()


def variance_level(after: Array, eps: Array) -> float:
    """The mean squared residual, without the factors of omega, the calendar and other known terms.

    ``after`` is (day, component). No day counts for more than all days' predicted variances do.
    """
    predicted = np.exp(after[:-1].sum(axis=1))
    return float(np.minimum(predicted * eps[1:] ** 2, predicted.sum()).mean())


def reverted(logs: Array, level: Array | float, half_life: float) -> Array:
    """`log_expected`, drawn towards ``level``, which is the past mean of what it forecasts.

    The slow component suits the next days, but alone it would keep a crisis alive for years.
    """
    kept = 0.5 ** (np.arange(logs.shape[-1]) / half_life)
    return np.log(kept * np.exp(logs) + (1 - kept) * level)


def measure_ratio(c: Coefficients, v: Array) -> float:
    """A day's expected measure over exp(s), from the surprises ``v`` of days that have one."""
    return float(np.exp(c.xi + np.minimum(v, _LARGEST_SURPRISE)).mean())


@kernel
def summed_paths(phi: Array, tomorrow: Array, added: Array, days: np.ndarray) -> Array:
    """By (step, path), the sum of the components, as paths take the impulses of ``days``."""
    sums = np.zeros(days.shape)
    for k in range(len(phi)):
        a = np.full(days.shape[1], tomorrow[k])
        for step in range(days.shape[0]):
            for path in range(days.shape[1]):
                sums[step, path] += a[path]
                a[path] = phi[k] * a[path] + added[k, days[step, path]]
    return sums
