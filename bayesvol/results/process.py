"""The protocol between a model family and everything else.

A `Process` is a model with its data and estimates in place. Each family subclasses it, and
fits, forecasts, backtests, prices, files and reports use nothing more.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.diagnostics.summary import INTERVAL
from bayesvol.errors import DataError
from bayesvol.results.law import ReturnLaw
from bayesvol.results.outcome import Outcome


class Prediction(NamedTuple):
    """The days after the data. Arrays of paths are (step, path), in the units of the data."""

    expected: Array
    """By step, the expected variance of the close-to-close return; in closed form if possible."""
    variance: Array
    """The variance of each day's return, given the path before it."""
    returns: Array | None
    """None if the model was fitted without returns."""
    nu: Array | None = None
    """By path, the degrees of freedom of the fitted error law; None if that is normal."""
    mean: Array | None = None
    """The mean of each day's return, given the path before it; None if that is zero."""
    mixed_variance: Array | None = None
    """lam × variance, given which a day's return is normal; None if shocks are resampled."""
    independent: bool = False
    """Whether ``mixed_variance`` is independent of all the return shocks."""
    measure: Array | None = None
    """By step, the expected realized measure, if the model has one."""
    problems: tuple[str, ...] = ()
    """Why this forecast should not be taken at face value; `Fit.forecast` warns of each."""

    def law(self, step: int, *, cumulative: bool = False) -> ReturnLaw:
        """The law of the return at a step counted from 0, or of the sum up to it."""
        if self.returns is None:
            raise DataError("This model was fitted without returns, so it cannot forecast them.")
        variance = self.variance[step]
        mean = np.zeros_like(variance) if self.mean is None else self.mean[step]
        if cumulative:
            mean = mean + self.returns[:step].sum(axis=0)
        parts = [mean, variance] if self.nu is None else [mean, variance, self.nu]
        paths = slice(None) if any(np.ptp(part) != 0 for part in parts) else slice(1)
        return ReturnLaw(mean[paths], variance[paths], None if self.nu is None else self.nu[paths])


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
    """A fitted model, as of the last day of ``data``."""

    model: Any
    data: Daily
    outcome: Outcome
    fitted_days: int
    """The estimates come from this many leading days; updates brought the rest."""
    carried: dict[str, np.ndarray] = field(default_factory=dict)
    """Whatever `advance` needs to remember; empty until then. It is stored with the fit."""

    @cached_property
    def params(self) -> dict[str, Array]:
        """One value per posterior draw, or just one for a point estimate."""
        return self.outcome.draws()

    @cached_property
    def fitted(self) -> Daily:
        """The days behind the estimates. Take scales and starting values from these alone."""
        return self.data.take(slice(self.fitted_days))

    def spread(self, count: int) -> dict[str, Array]:
        """``count`` values of each parameter, thinned or repeated evenly."""
        rows = evenly(len(next(iter(self.params.values()))), count)
        return {name: values[rows] for name, values in self.params.items()}

    @abstractmethod
    def predict(self, horizon: int, paths: int, rng: np.random.Generator) -> Prediction:
        """Simulate on. Use ``rng`` step by step, so that no step depends on the horizon."""

    @abstractmethod
    def band(self, *, filtered: bool, rng: np.random.Generator) -> Band:
        """Each day's variance, given all days or, if ``filtered``, only those up to it."""

    @abstractmethod
    def one_step(self, rng: np.random.Generator) -> OneStep:
        """Predict each day's return from the days before it."""

    def advance(self, data: Daily, rng: np.random.Generator) -> Self:
        """Move on to ``data``, which is ``self.data`` with later days appended."""
        return replace(self, data=data)

    def replicate(self, params: dict[str, float], rng: np.random.Generator) -> dict[str, Array]:
        """Simulate the fitted days anew, for checks that do not depend on the returns' scale."""
        return self.model._simulate(params, self.fitted_days, rng)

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
    def moments(self, params: dict[str, Array]) -> tuple[Array | float, Array]:
        """The mean and the (draw, day) variance of each return, given the days before it."""

    def error_nu(self, params: dict[str, Array]) -> Array | None:
        """By draw, the degrees of freedom of the returns; None for normal errors."""
        return params.get("nu")

    def _few_draws(self) -> dict[str, Array]:
        available = len(next(iter(self.params.values())))
        return self.spread(min(available, 1_000, max(20, 2_000_000 // len(self.data))))

    def band(self, *, filtered: bool, rng: np.random.Generator) -> Band:
        return Band.of(self.moments(self._few_draws())[1])

    def one_step(self, rng: np.random.Generator) -> OneStep:
        params = self._few_draws()
        mean, variance = self.moments(params)
        nu = self.error_nu(params)
        law = ReturnLaw(mean, variance, None if nu is None else nu[:, None])
        means = np.broadcast_to(mean, variance.shape).mean(axis=0)
        returns = self.data.returns
        return OneStep(means, variance.mean(axis=0), law.log_density(returns), law.cdf(returns))


def evenly(available: int, count: int) -> np.ndarray:
    """``count`` positions that cover ``range(available)`` evenly, repeating if they must."""
    return (2 * np.arange(count) + 1) * available // (2 * count)
