"""The PyMC graph of a model of the GARCH family.

Each observed column has two faces. Its log density comes from the filter, run on the data. Its
draws come from the same recursion, run forwards on fresh shocks that the columns share, so a
predictive sample is a whole new history and not a string of one-day forecasts.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.compiling.kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.inference.graph import Graph, Tensor
from bayesvol.inference.kernel_op import KernelOp
from bayesvol.models.garch.recursion import Recursion, counted
from bayesvol.parts.laws import ErrorLaw
from bayesvol.parts.laws.gaussian import normal_log_density
from bayesvol.parts.parameters import Values
from bayesvol.parts.parts import Parts
from bayesvol.parts.regression import autoregress


def declare(
    graph: Graph,
    data: Daily,
    parts: Parts,
    params: Values,
    recursion: Recursion,
    coefficients: tuple,
    by_day: Mapping[str, Array],
) -> None:
    assert parts.errors.kernels is not None
    log_density = KernelOp(parts.errors.kernels.terms, (1,), parts.errors.kernels.pullback, 2)
    run_filter = KernelOp(recursion.filter_days, (1, 1, 1), recursion.filter_pullback, 3)

    y = graph.data("returns_data", data.returns, "date")
    weights = graph.data("counted", counted(data.returns).astype(float), "date")
    known = [graph.data(f"{name}_day", values, "date") for name, values in by_day.items()]
    mean = pt.zeros_like(y) + graph.regression(parts.mean, params, data)
    drift = pt.zeros_like(y) + graph.regression(parts.drift, params, data)
    vector, shapes = _vector(coefficients), _vector(parts.errors.at(params).shapes.values())
    x = blank = pt.full(y.shape, np.nan, dtype="float64")
    if data.needs.measure:
        measured = np.flatnonzero(~np.isnan(data.measure))
        graph.dimension("measured_date", data.index[measured])
        positions = graph.data("measured_day", measured, "measured_date")
        measures = graph.data("measure_data", recursion.measures(data)[measured], "measured_date")
        x = blank[positions].set(measures)

    # A model without an equation for its measure takes that as given.
    noise = pt.zeros_like(y)
    if "sigma_u" in params:
        noise = params["sigma_u"] * pm.Normal.dist(shape=y.shape)
    shocks = _shocks(parts.errors.at(params), y)
    e, drawn_x, _ = KernelOp(recursion.generate, (1, 1, 1))(vector, shocks, drift, x, noise, *known)
    drawn_y = mean + e
    if parts.mean.ar1:  # on the drawn returns, in place of the data's
        ar1, lagged = params[parts.mean.ar1], graph.model[f"{parts.mean.ar1}_data"]
        drawn_y = KernelOp(autoregress, (2,))(ar1, lagged[0], drawn_y - ar1 * lagged)

    def of_returns(
        y: Tensor,
        mean: Tensor,
        vector: Tensor,
        drift: Tensor,
        x: Tensor,
        shapes: Tensor,
        weights: Tensor,
        *known: Tensor,
    ) -> Tensor:
        h, eps, _ = run_filter(vector, y - mean, drift, x, *known)
        return graph.pointwise(weights * (log_density(shapes, eps) - h / 2))

    def of_measure(
        x: Tensor,
        e: Tensor,
        vector: Tensor,
        drift: Tensor,
        at: Tensor,
        sigma_u: Tensor,
        *known: Tensor,
    ) -> Tensor:
        u = run_filter(vector, e, drift, blank[at].set(x), *known)[2][at]
        return graph.pointwise(normal_log_density(u / sigma_u) - pt.log(sigma_u))

    given = [mean, vector, drift, x, shapes, weights, *known]
    _observe("returns", y, "date", drawn_y, of_returns, given)
    if "sigma_u" in params:
        given = [y - mean, vector, drift, positions, params["sigma_u"], *known]
        _observe("log_measure", measures, "measured_date", drawn_x[positions], of_measure, given)


def _vector(values: Iterable[Any]) -> Tensor:
    tensors = [pt.as_tensor(value, dtype="float64") for value in values]
    return pt.stack(tensors) if tensors else pt.as_tensor(np.empty(0))


def _shocks(errors: ErrorLaw, like: Tensor) -> Tensor:
    def draw(*shapes: Any, rng: np.random.Generator, size: Any) -> Any:
        return type(errors)(*shapes).draw(size, rng)

    shapes = errors.shapes.values()
    return pm.CustomDist.dist(*shapes, random=draw, size=like.shape, class_name="CustomDist_shocks")


def _observe(
    name: str, data: Tensor, dims: str, drawn: Tensor, logp: Callable, given: list[Tensor]
) -> None:
    """Declare a column that is ``drawn`` in a predictive sample, with ``logp(value, *given)``."""
    pm.CustomDist(
        name,
        drawn,
        *given,
        dist=lambda drawn, *_: drawn.copy(),
        logp=lambda value, _drawn, *rest: logp(value, *rest),
        observed=data,
        dims=dims,
    )
