"""What a method of estimation is, and the three that serve any family."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayesvol.data.daily import Daily
from bayesvol.errors import check_number
from bayesvol.inference.chains import Plan, Run
from bayesvol.inference.likelihood import maximum_likelihood, posterior_mode
from bayesvol.results.outcome import Chains, Optimum, Outcome

if TYPE_CHECKING:
    from bayesvol.models.base import Model
    from bayesvol.models.bayesian import BayesianModel


@dataclass(frozen=True)
class Method:
    """A way to estimate a model.

    Parameters
    ----------
    name
        What `Model.fit` takes as ``method``.
    run
        ``run(model, data, run, *, its options, with defaults)`` gives `Chains` or an `Optimum` of
        the free parameters. It never warns: what is doubtful goes in its result.
    cost
        Its time relative to the model's other methods. A backtest takes the cheapest, so infinity
        keeps a rough method out of it.
    uses_priors
        Whether it honours the model's priors.
    """

    name: str
    run: Callable[..., Outcome]
    cost: float = 1.0
    uses_priors: bool = False

    @cached_property
    def options(self) -> dict[str, Any]:
        """Its options, with their defaults."""
        arguments = inspect.signature(self.run).parameters.values()
        return {x.name: x.default for x in arguments if x.kind is x.KEYWORD_ONLY}

    @property
    def samples(self) -> bool:
        """Whether it gives posterior draws."""
        return "draws" in self.options

    @property
    def warm(self) -> bool:
        """Whether it can go on from an earlier outcome, which it takes as ``start``."""
        return "start" in self.options


def _qml(model: "Model", data: Daily, run: Run) -> Optimum:
    return maximum_likelihood(model.process.unfitted(model, data))


def _laplace(model: "Model", data: Daily, run: Run) -> Optimum:
    return posterior_mode(model.process.unfitted(model, data))


def _nuts(
    model: "BayesianModel",
    data: Daily,
    run: Run,
    *,
    draws: int = 1_000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.85,
    paths: int | None = None,
) -> Chains:
    from bayesvol.inference.nuts import sample

    plan, free = Plan(len(data), draws, tune, chains, cores, paths), tuple(model.table(data).free)
    target_accept = check_number("target_accept", target_accept, above=0, below=1)
    return sample(lambda: model._graph(data), (model, free), free, plan, run, target_accept)


QML = Method("qml", _qml)
"""Maximises the sum of `Process.pointwise`, and gives sandwich standard errors."""
LAPLACE = Method("laplace", _laplace, cost=3, uses_priors=True)
"""Finds the posterior's mode from `Process.pointwise` and the priors, and its curvature there."""
NUTS = Method("nuts", _nuts, cost=1_000, uses_priors=True)
"""Samples the PyMC graph of a `BayesianModel`."""
