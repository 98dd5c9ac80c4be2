"""ARFIMA as a PyMC model. The observed vector has only the days with a measure."""

import numpy as np
import pymc as pm

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.data.daily import Daily
from bayesvol.inference.graph import Graph, Tensor
from bayesvol.inference.kernel_op import KernelOp
from bayesvol.models.arfima.filter import Dynamics, error_slopes, errors_of, path_of
from bayesvol.parts.parameters import Values
from bayesvol.parts.regression import Regression


def declare(graph: Graph, data: Daily, params: Values, drift: Regression) -> None:
    x = np.log(data.measure)
    seen = ~np.isnan(x)
    graph.dimension("measure_date", data.index[seen])
    day = graph.data("measure_day", np.flatnonzero(seen).astype(float), "measure_date")
    observed = graph.data("log_measure_data", x[seen], "measure_date")
    d, mu, ar1, ma1 = (params.get(name, 0.0) for name in Dynamics._fields)
    # The errors are linear in x, so each regressor is filtered on its own.
    added = filtered = 0.0
    for name, values in zip(drift.names, drift.design(data)[seen].T, strict=True):
        column = graph.data(f"{name}_data", values.copy(), "measure_date")
        added += params[name] * column
        filtered += params[name] * ERRORS(d, 0.0, ar1, ma1, column, day)
    pm.CustomDist(
        "log_measure",
        *(d, mu, ar1, ma1, params["sigma"], day, added, filtered),
        dist=_generate,
        logp=_log_density,
        observed=observed,
        dims="measure_date",
    )


def _generate(*arguments: Tensor) -> Tensor:
    *dynamics, sigma, day, added, _, _size = arguments
    return added + _PATH(*dynamics, pm.Normal.dist(0.0, sigma, size=day.shape), day)


def _log_density(x: Tensor, *arguments: Tensor) -> Tensor:
    *dynamics, sigma, day, _, filtered = arguments
    return pm.logp(pm.Normal.dist(0.0, sigma), ERRORS(*dynamics, x, day) - filtered)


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
    d: float,
    mu: float,
    ar1: float,
    ma1: float,
    x: Array,
    day: Array,
    errors: Array,
    d_errors: Array,
) -> tuple[float, float, float, float]:
    dynamics, d_errors = Dynamics(d, mu, ar1, ma1), _by_day(d_errors, day, 0.0)
    by_d, by_mu, by_ar, by_ma = error_slopes(
        dynamics, _by_day(x, day, np.nan), _by_day(errors, day, 0.0)
    )
    return (
        float(d_errors @ by_d),
        float(d_errors @ by_mu),
        float(d_errors @ by_ar),
        float(d_errors @ by_ma),
    )


_PATH = KernelOp(arfima_path, like=(4,))
ERRORS = KernelOp(arfima_errors, like=(4,), pullback=arfima_pullback, differentiable=4)
