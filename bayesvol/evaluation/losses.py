"""Daily losses of variance forecasts and of risk forecasts. Lower is better for all."""

from collections.abc import Callable

import numpy as np

from bayesvol.compiling.kernel import Array


def qlike(forecast: Array, proxy: Array) -> Array:
    return np.log(forecast) + proxy / forecast


def squared_error(forecast: Array, proxy: Array) -> Array:
    return (proxy - forecast) ** 2


def relative_error(forecast: Array, proxy: Array) -> Array:
    """NaN where the proxy is zero, as a squared return can be."""
    return np.abs(1 - forecast / np.where(proxy > 0, proxy, np.nan))


VARIANCE_LOSSES: dict[str, Callable[[Array, Array], Array]] = {
    "qlike": qlike,
    "mse": squared_error,
    "rmse": squared_error,
    "rmspe": lambda forecast, proxy: relative_error(forecast, proxy) ** 2,
    "mae": lambda forecast, proxy: np.abs(proxy - forecast),
    "mape": relative_error,
}
"""Each criterion is the mean of its daily loss, or for those in `ROOTED` the root of that."""
ROOTED = ("rmse", "rmspe")


def quantile_loss(returns: Array, value_at_risk: Array, level: float) -> Array:
    """(level - [y < q]) (y - q), at the quantile q = -VaR."""
    excess = returns + value_at_risk
    return (level - (excess < 0)) * excess


def fz0_loss(returns: Array, value_at_risk: Array, shortfall: Array, level: float) -> Array:
    """Fissler and Ziegel's joint loss, in the form whose differences are free of units.

    With VaR and ES as positive losses: (max(-y - VaR, 0) / level + VaR) / ES + log ES - 1.
    It is NaN where ES is not positive.
    """
    shortfall = np.where(shortfall > 0, shortfall, np.nan)
    beyond = np.maximum(-returns - value_at_risk, 0)
    return (beyond / level + value_at_risk) / shortfall + np.log(shortfall) - 1
