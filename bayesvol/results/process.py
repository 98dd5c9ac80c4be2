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
from bayesvol.data.sample import is_stale
from bayesvol.diagnostics.summary import INTERVAL
from bayesvol.errors import DataError
from bayesvol.parts.laws import ErrorLaw, ScaledSkewStudent, fit_law
from bayesvol.parts.parameters import Values
from bayesvol.parts.parts import Parts
from bayesvol.parts.table import ParameterTable
from bayesvol.results.outcome import Optimum, Outcome
from bayesvol.results.prediction import Prediction
from bayesvol.results.seeds import stream
from bayesvol.results.thinning import evenly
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
    """By day, the mean and the 95% interval of the return's variance.

    Parameters
    ----------
    variance
        The mean.
    lower, upper
        The 2.5% and 97.5% quantiles.
    """

    variance: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, variances: Array) -> "Band":
        """Summarise draws of the variance.

        Parameters
        ----------
        variances
            An array of shape (draw, day).

        Returns
        -------
        Band
        """
        return cls(variances.mean(axis=0), *np.quantile(variances, INTERVAL, axis=0))


class OneStep(NamedTuple):
    """By day, the prediction of the return from the days before it; NaN where there is none.

    Parameters
    ----------
    mean, variance
        The predicted mean and variance of the return.
    log_density
        The log of the predictive density, at the return that was observed.
    pit
        The probability integral transform: the predicted probability of a lower return.
    """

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
    direct
        Whether `predict` can do without the future values of regressors that have a lag.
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
    direct: ClassVar[bool] = False

    @classmethod
    def unfitted(cls, model: "Model", data: Daily) -> Self:
        """The process before it has estimates, for a method that needs its likelihood.

        Parameters
        ----------
        model
            The model to be fitted.
        data
            The validated days.

        Returns
        -------
        Process
        """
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

    def as_fitted(self) -> Self:
        """The process as it was before any update."""
        return self if self.data is self.fitted else replace(self, data=self.fitted, carried={})

    @fitted_property
    def standardized(self) -> Array:
        """Each fitted return, less its mean, over its volatility as predicted the day before."""
        step = self.as_fitted().one_step(stream(0, "standardized"))
        return (self.fitted.returns - step.mean) / np.sqrt(step.variance)

    @fitted_property
    def fitted_law(self) -> ErrorLaw | None:
        """The law of future shocks, fitted to `standardized`; None if the user chose the errors."""
        return None if self.model.errors_chosen else self._fit_law(ScaledSkewStudent)

    def _fit_law(self, law: type[ErrorLaw]) -> ErrorLaw:
        """A stale price says nothing of the tails, yet many of them would push nu to its bound."""
        usable = np.isfinite(self.standardized) & ~is_stale(self.fitted.returns)
        return fit_law(law, self.standardized[usable])

    def spread(self, count: int) -> Draws:
        """Take a given number of parameter draws, thinning or repeating `params` evenly.

        Parameters
        ----------
        count
            How many draws to take, such as one for each simulated path.

        Returns
        -------
        dict of str to numpy.ndarray
            By parameter, ``count`` values.
        """
        rows = evenly(self.draws, count)
        return {name: values[rows] for name, values in self.params.items()}

    def means(self, params: Values) -> Array:
        """The mean of each return, given the days before it.

        Parameters
        ----------
        params
            By parameter, one number or an array with a value for each draw.

        Returns
        -------
        numpy.ndarray
            By day, or by (draw, day).
        """
        return self.parts.mean.at(params, self.parts.mean.design(self.data, self.fitted))

    def drifts(self, params: Values, future: Future | None = None) -> Array:
        """What the variance regressors add to the model's equation for the variance.

        Parameters
        ----------
        params
            By parameter, one number or an array with a value for each draw.
        future
            The days of a forecast, to use in place of those of the data.

        Returns
        -------
        numpy.ndarray
            By day, or by (draw, day).
        """
        return self.parts.drift.at(params, self.parts.drift.design(self.data, self.fitted, future))

    def with_mean(self, prediction: Prediction, params: Draws, future: Future) -> Prediction:
        """Add the model's mean to a prediction of returns that leaves it out.

        Parameters
        ----------
        prediction
            Its ``returns`` are the deviations from the mean.
        params
            By parameter, a value for each path, as `spread` gives.
        future
            The days that are forecast.

        Returns
        -------
        Prediction
            With the mean in ``returns``, ``mean`` and ``expected_mean``. It is unchanged if there
            is no mean, or if there are no returns.
        """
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
        """Simulate the days after the data.

        Parameters
        ----------
        future
            The horizon, and any dates and regressors of those days.
        paths
            The number of futures to simulate.
        rng
            The source of random numbers. Draw one step at a time, so that a longer horizon leaves
            the earlier steps as they were.

        Returns
        -------
        Prediction
        """

    @abstractmethod
    def band(self, *, filtered: bool, rng: np.random.Generator) -> Band:
        """Estimate the variance of each day's return, with a 95% interval.

        Parameters
        ----------
        filtered
            Whether each estimate uses only the days up to its own, rather than all days.
        rng
            The source of random numbers.

        Returns
        -------
        Band
        """

    @abstractmethod
    def one_step(self, rng: np.random.Generator) -> OneStep:
        """Predict each day's return from the days before it.

        Parameters
        ----------
        rng
            The source of random numbers.

        Returns
        -------
        OneStep
        """

    def advance(self, data: Daily, rng: np.random.Generator) -> Self:
        """Take in later days without estimating again, for `Fit.update`.

        Parameters
        ----------
        data
            ``self.data`` with the later days appended.
        rng
            The source of random numbers.

        Returns
        -------
        Process
            A new process, as of the last of those days.
        """
        moved = replace(self, data=data)
        for name, value in vars(self).items():
            if isinstance(getattr(type(self), name, None), fitted_property):
                vars(moved)[name] = value
        return moved

    def replicate(self, params: dict[str, float], rng: np.random.Generator) -> dict[str, Array]:
        """Simulate the fitted days anew, for checks that do not depend on the returns' scale.

        Parameters
        ----------
        params
            The value of every parameter, by name.
        rng
            The source of random numbers.

        Returns
        -------
        dict of str to numpy.ndarray
            The columns of `Model.generate`, with the mean added to the returns.
        """
        days = self.fitted
        days = replace(
            days, columns={x.column: days.columns[x.column] for x in days.needs.regressors}
        )
        return self.parts.mean.added_to(self.model.generate(params, days, rng), params, days)

    def pointwise(self, params: Draws) -> dict[str, Array]:
        """The log density of each day's observations, given the days before.

        Parameters
        ----------
        params
            By parameter, an array with a value for each draw.

        Returns
        -------
        dict of str to numpy.ndarray
            By observed column, an array of shape (draw, day). It is NaN on a day that has no term,
            and -inf where the model is not defined. A model without a likelihood in closed form
            gives no column.
        """
        return {}

    def estimate_pointwise(self, params: Draws, rng: np.random.Generator) -> dict[str, Array]:
        """`pointwise` or, for a latent path, a particle filter's estimate of it.

        Parameters
        ----------
        params
            By parameter, an array with a value for each draw.
        rng
            The source of random numbers.

        Returns
        -------
        dict of str to numpy.ndarray
            By observed column, log densities of shape (draw, day).
        """
        if not (terms := self.pointwise(params)):
            raise DataError(f"{self.model!r} has no likelihood: it lacks Process.pointwise.")
        return terms

    def estimate_loglikelihood(self, params: Draws, rng: np.random.Generator) -> Array:
        """The log of the likelihood, or of an unbiased estimate of it.

        Parameters
        ----------
        params
            By parameter, an array with a value for each draw.
        rng
            The source of random numbers.

        Returns
        -------
        numpy.ndarray
            A value for each draw.
        """
        return np.nansum(list(self.estimate_pointwise(params, rng).values()), axis=(0, 2))

    def starts(self) -> Sequence[Mapping[str, float]]:
        """Where searches begin: the model's `starts`, which the data may refine.

        Returns
        -------
        sequence of mapping
            As for `Model.starts`.
        """
        return self.model.starts(self.table)

    def exact_gradient(self) -> Gradient | None:
        """The exact gradient of the log likelihood, which is quicker than finite differences.

        Returns
        -------
        Gradient or None
            None, the default, if there is none. Otherwise a named pair of functions: ``inputs``
            maps the parameters to some numbers by plain arithmetic, and ``total`` maps those
            numbers to the sum of `pointwise` and its gradient in them.
        """
        return None

    def failures(self, optimum: Optimum) -> list[str]:
        """What is wrong with a maximum that lies where the model stops making sense.

        Parameters
        ----------
        optimum
            What the optimiser found.

        Returns
        -------
        list of str
            A message for each fault, with what to try.
        """
        if "nu" in optimum.at_bound and optimum.params["nu"] < 3:
            return [
                "nu ran down to 2, where returns have no variance, so the level of the fitted "
                "variance is arbitrary. Check for zero or extreme returns, or use "
                + option("method", "nuts")
                + "."
            ]
        return []

    def staleness(self) -> list[str]:
        """A warning if updates have left the estimates behind.

        Returns
        -------
        list of str
            A message that advises a refit, or none.
        """
        added, size = len(self.data) - self.fitted_days, self.effective_size()
        if added > _STALE_SHARE * self.fitted_days and (self.table.free or not self.table.fixed):
            rows = self.data.period.count(added)
            reason = f"{rows} have been added to the {self.fitted_days} that were fitted"
        elif size is not None and size < min(_STALE_DRAWS, self.draws / 10):
            reason = f"the new days leave only {int(size)} of the posterior draws in play"
        else:
            return []
        advice = marked("Refit with `fit.model.fit(fit.data)`.")
        return [f"The parameters have gone stale: {reason}. " + advice]

    def conflicts(self) -> list[str]:
        """A warning if the data is at odds with the model, or with its informative priors.

        Returns
        -------
        list of str
            A message for each conflict; none by default.
        """
        return []

    def effective_size(self) -> float | None:
        """How many posterior draws still count, for a model that reweights them in `advance`.

        Returns
        -------
        float or None
            None if the draws are not reweighted.
        """
        return None

    def statistics(self) -> dict[str, float]:
        """Figures derived from the estimates, such as ``persistence``.

        Returns
        -------
        dict of str to float
            By name, for `Fit.statistics`; empty by default.
        """
        return {}

    def factors(self, rng: np.random.Generator) -> dict[str, Array]:
        """The latent components that add up to the log variance.

        Parameters
        ----------
        rng
            The source of random numbers.

        Returns
        -------
        dict of str to numpy.ndarray
            By label, paths of shape (draw, day); empty if the variance is not latent.
        """
        return {}

    def news_impact(self, shocks: Array) -> Array | None:
        """Tomorrow's variance after a given shock today.

        Parameters
        ----------
        shocks
            Today's returns less their mean, in standard deviations.

        Returns
        -------
        numpy.ndarray or None
            A variance for each shock; None, the default, if the model has no such curve.
        """
        return None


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
    of itself to be shared equally among the days, which leaves their sum as it was.
    """
    return (1 - 1e-8) * terms + 1e-8 * terms.mean(axis=-1, keepdims=True)
