"""The PyMC graphs of the GARCH family.

Each observed column has two faces. Its log density comes from the filter, run on the data. Its
draws come from the same recursion, run forwards on fresh shocks that the columns share, so a
predictive sample is a whole new history and not a string of one-day forecasts.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import special

from bayesvol.data.daily import Daily
from bayesvol.inference.graph import Graph, Tensor
from bayesvol.inference.kernel_op import KernelOp
from bayesvol.models.garch import density, linear_recursion, log_recursion
from bayesvol.models.garch.base import GarchModel, Values
from bayesvol.models.garch.moments import Moments
from bayesvol.priors import Dirichlet, Normal

if TYPE_CHECKING:
    from bayesvol.models.garch.linear_models import LinearModel
    from bayesvol.models.garch.log_models import LogModel

_return_terms = KernelOp(density.return_terms, (1,), density.return_terms_pullback, 3)
_SHOCK_COEFFICIENTS = ("theta", "gamma", "tau1", "tau2", "delta1", "delta2", "phi")


def declare_log_model(model: "LogModel", graph: Graph, data: Daily) -> None:
    moments, starts = _moments(graph, data), model._chain_starts(Moments.of(data))
    values = {}
    for key in model._own_priors(Moments()):
        if key == "sigma_u_squared":
            values["sigma_u"] = graph.root("sigma_u", start=0.6)
        elif key in _SHOCK_COEFFICIENTS:
            values[key] = _shock_coefficient(graph, key, starts.get(key, 0.0))
        else:
            values[key] = graph.prior(key, start=starts[key], spread=0.3)
    params = values | _named(model._from_priors(values, moments))
    days = _Days(model, graph, data, _vector(model._coefficients(params, moments)))

    sigma_u = params.get("sigma_u", 0.0)
    u = sigma_u * pm.Normal.dist(shape=days.y.shape)
    y, x, _ = KernelOp(log_recursion.generate, (1, 1, 1))(days.vector, days.shocks(), u)
    days.observe_returns(y)
    if data.needs.measure:
        days.observe_measure(x, sigma_u)


def declare_linear_model(model: "LinearModel", graph: Graph, data: Daily) -> None:
    moments, sample = _moments(graph, data), Moments.of(data)
    starts = {
        "mu": (sample.mean, 0.05 * np.sqrt(sample.variance)),
        "ar1": (0.0, 0.2),
        "omega": (0.05 * sample.variance, 0.5),
        "gamma": (0.2 / sample.ratio, 0.5),
    }
    params = {
        key: graph.prior(key, start=start, spread=spread)
        for key, (start, spread) in starts.items()
        if key in graph.slots
    }
    params |= _named(model._from_shares(_shares(graph, model._shares())))
    days = _Days(model, graph, data, _vector(model._coefficients(params, moments)))

    # GARCHX takes its measure as given.
    generate = KernelOp(linear_recursion.generate, (1, 1, 1))
    days.observe_returns(generate(days.vector, days.shocks(), days.x, pt.ones_like(days.y))[0])


class _Hundredths(Transform):
    """Samplers start within ±1 of a guess. That far out, the filter diverges and chains stick."""

    name = "hundredths"
    ndim_supp = 0

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return value * 100

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return value / 100

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return pt.full_like(value, -np.log(100))


def _shock_coefficient(graph: Graph, key: str, start: float) -> Tensor:
    prior = graph.priors[key]
    assert isinstance(prior, Normal)
    start = np.clip(start, prior.mean - 3 * prior.sd, prior.mean + 3 * prior.sd)
    graph.starts[key] = (100 * start, 2.0)
    return pm.Normal(key, np.float64(prior.mean), np.float64(prior.sd), transform=_Hundredths())


def _moments(graph: Graph, data: Daily) -> Moments:
    sample = Moments.of(data)._asdict()
    return Moments(*(graph.data(f"sample_{name}", value) for name, value in sample.items()))


def _named(values: Values) -> dict[str, Tensor]:
    return {name: pm.Deterministic(name, value) for name, value in values.items()}


def _vector(coefficients: tuple) -> Tensor:
    return pt.stack([pt.as_tensor(value, dtype="float64") for value in coefficients])


def _shares(graph: Graph, names: list[str]) -> dict[str, Tensor]:
    """The Dirichlet as independent Betas: the total first, then each share of what is left.

    The data pin the total far more tightly than its parts, so it gets a coordinate of its own.
    """
    prior = graph.priors["shares"]
    assert isinstance(prior, Dirichlet)

    def fraction(name: str, parts: int, others: int, start: float) -> Tensor:
        graph.starts[name] = (special.logit(start), 0.5)
        return pm.Beta(name, *np.multiply([parts, others], prior.concentration))

    left, shares = fraction("shares_total", len(names), 1, 0.85), {}
    for position, name in enumerate(names[:-1], 1):
        start = 0.8 if name == "beta" else 0.6
        shares[name] = left * fraction(f"{name}_fraction", 1, len(names) - position, start)
        left = left - shares[name]
    return shares | {names[-1]: left}


class _Days:
    """The data in a graph, and the observed variables that stand for it."""

    def __init__(self, model: GarchModel, graph: Graph, data: Daily, vector: Tensor) -> None:
        recursion, self.vector = model._recursion, vector
        self._filter = KernelOp(recursion.filter_days, (1, 1, 1), recursion.filter_pullback, 1)
        self._has_tails = model.errors == "t"
        self.nu = graph.prior("nu", start=8.0) if self._has_tails else density.NORMAL
        self.y = graph.data("returns_data", data.returns, "date")
        self._weights = graph.data("counted", density.counted(data.returns).astype(float), "date")
        self.x = pt.full(self.y.shape, np.nan, dtype="float64")
        if data.needs.measure:
            x = model._measures(data)
            measured = np.flatnonzero(~np.isnan(x))
            graph.dimension("measured_date", data.index[measured])
            self._positions = graph.data("measured_day", measured, "measured_date")
            self._measures = graph.data("measure_data", x[measured], "measured_date")
            self._blank, self.x = self.x, self.x[self._positions].set(self._measures)

    def shocks(self) -> Tensor:
        if not self._has_tails:
            return pm.Normal.dist(shape=self.y.shape)
        return pm.StudentT.dist(self.nu, sigma=pt.sqrt(1 - 2 / self.nu), shape=self.y.shape)

    def observe_returns(self, drawn: Tensor) -> None:
        def logp(y: Tensor, vector: Tensor, x: Tensor, nu: Tensor, weights: Tensor) -> Tensor:
            h, eps, _ = self._filter(vector, y, x)
            return weights * _return_terms(nu, h, eps)

        _observe(
            "returns", self.y, "date", drawn, logp, [self.vector, self.x, self.nu, self._weights]
        )

    def observe_measure(self, drawn: Tensor, sigma_u: Tensor) -> None:
        def logp(x: Tensor, vector: Tensor, y: Tensor, at: Tensor, sigma_u: Tensor) -> Tensor:
            u = self._filter(vector, y, self._blank[at].set(x))[2][at]
            return -density.LOG_ROOT_TWO_PI - pt.log(sigma_u) - pt.sqr(u / sigma_u) / 2

        given = [self.vector, self.y, self._positions, sigma_u]
        _observe(
            "log_measure", self._measures, "measured_date", drawn[self._positions], logp, given
        )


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
