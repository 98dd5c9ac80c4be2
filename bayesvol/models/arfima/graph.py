"""ARFIMA as a PyMC model. The observed vector has only the days with a measure."""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm

from bayesvol._kernel import Array, kernel
from bayesvol.data.daily import Daily
from bayesvol.inference.graph import Graph, Tensor
from bayesvol.inference.kernel_op import KernelOp
from bayesvol.models.arfima.filter import Dynamics, error_slopes, errors_of, path_of
from bayesvol.models.arfima.qml import maximum

if TYPE_CHECKING:
    from bayesvol.models.arfima.model import ARFIMA


def declare(model: "ARFIMA", graph: Graph, data: Daily) -> None:
    x = np.log(data.measure)
    seen, start = ~np.isnan(x), maximum(model, x).params
    d = graph.prior("d", start=np.clip(start["d"], 0.05, 0.95))
    mu = graph.prior("mu", start=start["mu"])
    sigma = graph.root("sigma", start=start["sigma"])
    ar1, ma1 = (
        graph.prior(name, start=np.clip(start[name], -0.98, 0.98)) if name in start else 0.0
        for name in ("ar1", "ma1")
    )
    graph.dimension("measure_date", data.index[seen])
    day = graph.data("measure_day", np.flatnonzero(seen).astype(float), "measure_date")
    observed = graph.data("log_measure_data", x[seen], "measure_date")
    pm.CustomDist(
        "log_measure",
        *(d, mu, ar1, ma1, sigma, day),
        dist=_generate,
        logp=_log_density,
        observed=observed,
        dims="measure_date",
    )


def _generate(
    d: Tensor, mu: Tensor, ar1: Tensor, ma1: Tensor, sigma: Tensor, day: Tensor, size: Tensor
) -> Tensor:
    return _PATH(d, mu, ar1, ma1, pm.Normal.dist(0.0, sigma, size=day.shape), day)


def _log_density(
    x: Tensor, d: Tensor, mu: Tensor, ar1: Tensor, ma1: Tensor, sigma: Tensor, day: Tensor
) -> Tensor:
    return pm.logp(pm.Normal.dist(0.0, sigma), ERRORS(d, mu, ar1, ma1, x, day))


@kernel
def _by_day(values: Array, day: Array, missing: float) -> Array:
    spread = np.full(int(day[-1]) + 1, missing)
    for i in range(len(day)):
        spread[int(day[i])] = values[i]
    return spread


@kernel
def _on_days(values: Array, day: Array) -> Array:
    return np.array([values[int(t)] for t in day])


@kernel
def arfima_path(d: float, mu: float, ar1: float, ma1: float, errors: Array, day: Array) -> Array:
    return _on_days(path_of(Dynamics(d, mu, ar1, ma1), _by_day(errors, day, 0.0)), day)


@kernel
def arfima_errors(d: float, mu: float, ar1: float, ma1: float, x: Array, day: Array) -> Array:
    return _on_days(errors_of(Dynamics(d, mu, ar1, ma1), _by_day(x, day, np.nan)), day)


@kernel
def arfima_pullback(
    d: float, mu: float, ar1: float, ma1: float, x: Array, day: Array, errors: Array, pull: Array
) -> tuple[float, float, float, float]:
    dynamics, pull = Dynamics(d, mu, ar1, ma1), _by_day(pull, day, 0.0)
    by_d, by_mu, by_ar, by_ma = error_slopes(
        dynamics, _by_day(x, day, np.nan), _by_day(errors, day, 0.0)
    )
    return float(pull @ by_d), float(pull @ by_mu), float(pull @ by_ar), float(pull @ by_ma)


_PATH = KernelOp(arfima_path, like=(4,))
ERRORS = KernelOp(arfima_errors, like=(4,), pullback=arfima_pullback, differentiable=4)
