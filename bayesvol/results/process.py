"""The protocol between a model family and everything else.

A `Process` is a model with its data and estimates in place. Each family subclasses it, and
fits, forecasts, backtests, prices, files and reports use nothing more.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.future import Future
from bayesvol.diagnostics.summary import INTERVAL
from bayesvol.errors import DataError
from bayesvol.parts.laws import ErrorLaw
from bayesvol.parts.parameters import Values
from bayesvol.parts.parts import Parts
from bayesvol.parts.table import ParameterTable
from bayesvol.results.law import ReturnLaw
from bayesvol.results.outcome import Optimum, Outcome
from bayesvol.results.prediction import Prediction
from bayesvol.wording import marked, option

if TYPE_CHECKING:
    from bayesvol.models.base import Model

Value = TypeVar("Value")
Draws = dict[str, Array]
"""By parameter, one value for each draw."""
NO_ESTIMATES = Optimum(params={}, covariance=np.empty((0, 0)), loglikelihood=None, observations=0)

_STALE_SHARE = 0.25
"""A refit is due once updates have added this share of the fitted days."""
_STALE_DRAWS = 400
"""Or once the new days have left only this many posterior draws in play, and under a tenth."""


class fitted_property(cached_property[Value]):
    """A cached property that depends only on the fitted days, and so outlasts `Process.advance`."""


class Gradient(NamedTuple):
    """A log likelihood's exact gradient, in two steps."""

    inputs: Callable[[Values], Sequence[Any]]
    """From the parameters to some numbers, by plain arithmetic."""
    total: Callable[[Array], tuple[float, Array]]
    """From those numbers to the log likelihood, and its gradient in them."""


class Band(NamedTuple):
    """By day, the mean and the 95% interval of the return's variance."""

    variance: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, variances: Array) -> "Band":
        """Summarise draws of shape (draw, day)."""
        return cls(variances.mean(axis=0), *np.quantile(variances, INTERVAL, axis=0))


class OneStep(NamedTuple):
    """By day, the prediction of the return from the days before it; NaN where there is none."""

    mean: Array
    variance: Array
    log_density: Array
    pit: Array


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """A fitted model, as of the last day of ``data``.

    Attributes
    ----------
    model, data, outcome
        The model, the days that it has seen, and the estimates of its free parameters.
    fitted_days
        The estimates come from this many leading days; updates brought the rest.
    carried
        Whatever `advance` needs to remember; empty until then. It is stored with the fit.
    advice
        What a user should try if an optimiser fails.
    simulated_likelihood
        Whether `estimate_pointwise` is a costly simulation, which is then run for fewer draws.
    """

    model: "Model"
    data: Daily
    outcome: Outcome
    fitted_days: int
    carried: dict[str, np.ndarray] = field(default_factory=dict)

    advice: ClassVar[str] = (
        "Check the data for an extreme value, or try more days or another method."
    )
    simulated_likelihood: ClassVar[bool] = False

    @classmethod
    def unfitted(cls, model: "Model", data: Daily) -> Self:
        """The process before it has estimates, for a method that needs its likelihood."""
        return cls(model, data, NO_ESTIMATES, len(data))

    @fitted_property
    def fitted(self) -> Daily:
        """The days behind the estimates. Take scales and starting values from these alone."""
        updated = len(self.data) > self.fitted_days
        return self.data.take(slice(self.fitted_days)) if updated else self.data

    @fitted_property
    def table(self) -> ParameterTable:
        """The model's parameters, as declared for the `fitted` days."""
        return self.model.table(self.fitted)

    @fitted_property
    def parts(self) -> Parts:
        """The model's error law, mean and regressors."""
        return self.model.parts()

    @fitted_property
    def params(self) -> Draws:
        """Every parameter, with one value per posterior draw or just one for a point estimate."""
        return self.table.complete(self.outcome.draws())

    @fitted_property
    def point(self) -> dict[str, float]:
        """Every parameter's posterior mean, estimate or fixed value."""
        values = {**self.outcome.point(), **self.table.fixed}
        return {name: values[name] for name in self.table.names}

    @fitted_property
    def draws(self) -> int:
        """How many values each of `params` has."""
        return len(next(iter(self.params.values()), [0]))

    def spread(self, count: int) -> Draws:
        """``count`` values of each parameter, thinned or repeated evenly."""
        rows = evenly(self.draws, count)
        return {name: values[rows] for name, values in self.params.items()}

    def means(self, params: Values) -> Array:
        """By day, or by (draw, day), the mean of each return given the days before it."""
        return self.parts.mean.at(params, self.parts.mean.design(self.data, self.fitted))

    def drifts(self, params: Values, future: Future | None = None) -> Array:
        """The same of what the regressors add to the variance, in the data or in a ``future``."""
        return self.parts.drift.at(params, self.parts.drift.design(self.data, self.fitted, future))

    def with_mean(self, prediction: Prediction, params: Draws, future: Future) -> Prediction:
        """Add the model's mean to a prediction of residuals. ``params`` has a value by path."""
        mean, residuals = self.parts.mean, prediction.returns
        if not mean.names or residuals is None:
            return prediction
        known = mean.at(params, mean.design(self.data, self.fitted, future)).T
        means, calm = (
            mean.continued(params, known, shocks, self.data.returns[-1])
            for shocks in (residuals, np.zeros_like(known))
        )
        return replace(
            prediction, returns=means + residuals, mean=means, expected_mean=calm.mean(1)
        )

    @abstractmethod
    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        """Simulate on. Use ``rng`` step by step, so that no step depends on the horizon."""

    @abstractmethod
    def band(self, *, filtered: bool, rng: np.random.Generator) -> Band:
        """Each day's variance, given all days or, if ``filtered``, only those up to it."""

    @abstractmethod
    def one_step(self, rng: np.random.Generator) -> OneStep:
        """Predict each day's return from the days before it."""

    def advance(self, data: Daily, rng: np.random.Generator) -> Self:
        """Move on to ``data``, which is ``self.data`` with later days appended."""
        moved = replace(self, data=data)
        for name, value in vars(self).items():
            if isinstance(getattr(type(self), name, None), fitted_property):
                vars(moved)[name] = value
        return moved

    def replicate(self, params: dict[str, float], rng: np.random.Generator) -> dict[str, Array]:
        """Simulate the fitted days anew, for checks that do not depend on the returns' scale."""
        days = self.fitted
        days = replace(
            days, columns={x.column: days.columns[x.column] for x in days.needs.regressors}
        )
        return self.parts.mean.added_to(self.model.generate(params, days, rng), params, days)

    def pointwise(self, params: Draws) -> dict[str, Array]:
        """By observed column, the (draw, day) log density given the days before.

        It is NaN on a day that has no term, and -inf where the model is not defined. A model
        without a likelihood in closed form gives no column.
        """
        return {}

    def estimate_pointwise(self, params: Draws, rng: np.random.Generator) -> dict[str, Array]:
        """`pointwise` or, for a latent path, a particle filter's estimate of it."""
        if not (terms := self.pointwise(params)):
            raise DataError(f"{self.model!r} has no likelihood: it lacks Process.pointwise.")
        return terms

    def estimate_loglikelihood(self, params: Draws, rng: np.random.Generator) -> Array:
        """By draw, the log of the likelihood or of an unbiased estimate of it."""
        return np.nansum(list(self.estimate_pointwise(params, rng).values()), axis=(0, 2))

    def starts(self) -> Sequence[Mapping[str, float]]:
        """Where searches begin: the model's `starts`, which the data may refine."""
        return self.model.starts(self.table)

    def exact_gradient(self) -> Gradient | None:
        """A quicker way than differences to the slope of the sum of `pointwise`."""
        return None

    def failures(self, optimum: Optimum) -> list[str]:
        """What is wrong with a maximum that lies where the model stops making sense."""
        if "nu" in optimum.at_bound and optimum.params["nu"] < 3:
            return [
                "nu ran down to 2, where returns have no variance, so the level of the fitted "
                "variance is arbitrary. Check for zero or extreme returns, or use "
                + option("method", "nuts")
                + "."
            ]
        return []

    def staleness(self) -> list[str]:
        """A warning if updates have left the estimates behind."""
        added, size = len(self.data) - self.fitted_days, self.effective_size()
        if added > _STALE_SHARE * self.fitted_days and (self.table.free or not self.table.fixed):
            rows = self.data.period.count(added)
            reason = f"{rows} have been added to the {self.fitted_days} that were fitted"
        elif size is not None and size < min(_STALE_DRAWS, self.draws / 10):
            reason = f"the new days leave only {size:.0f} of the posterior draws in play"
        else:
            return []
        advice = marked("Refit with `fit.model.fit(fit.data)`.")
        return [f"The parameters have gone stale: {reason}. " + advice]

    def conflicts(self) -> list[str]:
        """A warning if the data is at odds with priors that are meant to be informative."""
        return []

    def effective_size(self) -> float | None:
        """How many posterior draws still count, for a model that reweights them in `advance`."""
        return None

    def statistics(self) -> dict[str, float]:
        """Figures derived from the estimates, such as ``persistence``."""
        return {}

    def news_impact(self, shocks: Array) -> Array | None:
        """Tomorrow's variance after each standardised shock today; None if there is no curve."""
        return None


class ObservationDriven(Process):
    """A process whose variance is known the day before, so smoothing adds nothing to filtering."""

    @abstractmethod
    def variances(self, params: Draws) -> Array:
        """The (draw, day) variance of each return, given the days before it."""

    def errors(self, params: Draws) -> ErrorLaw:
        """The law of the shocks, by draw."""
        return self.parts.errors.at(params)

    def few_draws(self) -> Draws:
        """As many of `params` as are worth filtering all the days for."""
        return self.spread(min(self.draws, 1_000, max(20, 2_000_000 // len(self.data))))

    def _laws(self, params: Draws) -> ReturnLaw:
        return ReturnLaw(self.means(params), self.variances(params), self.errors(params)[:, None])

    def pointwise(self, params: Draws) -> dict[str, Array]:
        return {"returns": counted_terms(self._laws(params).log_densities(self.data.returns))}

    def band(self, *, filtered: bool, rng: np.random.Generator) -> Band:
        return Band.of(self.variances(self.few_draws()))

    def one_step(self, rng: np.random.Generator) -> OneStep:
        law, returns = self._laws(self.few_draws()), self.data.returns
        means = np.broadcast_to(law.mean, law.variance.shape).mean(axis=0)
        return OneStep(means, law.variance.mean(axis=0), law.log_density(returns), law.cdf(returns))


def replicated(
    process: Process, params: dict[str, float], rng: np.random.Generator
) -> dict[str, Array] | None:
    """`Process.replicate`, or None where the model explodes or has no stationary law."""
    try:
        with np.errstate(all="ignore"):
            columns = process.replicate(params, rng)
    except DataError:
        return None
    return columns if all(np.isfinite(values).all() for values in columns.values()) else None


def counted_terms(log_densities: Array, counts: np.ndarray | bool = True) -> Array:
    """Log densities as `Process.pointwise` gives them: NaN only on days that do not count."""
    terms = np.fmax(log_densities, -np.inf)
    terms[..., ~np.broadcast_to(counts, terms.shape[-1])] = np.nan
    return terms


def pooled(terms: Any) -> Any:
    """Log densities with days last, as an array or a tensor, for ArviZ.

    Its ``loo`` refuses a term that is the same at every draw. So each gives a hundred-millionth
    of itself to a pool that all days share equally, which leaves their sum as it was.
    """
    return (1 - 1e-8) * terms + 1e-8 * terms.mean(axis=-1, keepdims=True)


def evenly(available: int, count: int) -> np.ndarray:
    """``count`` positions that cover ``range(available)`` evenly, repeating if they must."""
    return (2 * np.arange(count) + 1) * available // (2 * count)
