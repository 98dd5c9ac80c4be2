"""What HAR and ARFIMA share: turning a prediction of a realized measure into a law of returns.

The variance of a return is the Hansen-Lunde factor times the expected measure. The law of the
return over the root of that variance is fitted afterwards, by maximum likelihood.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesvol._kernel import Array
from bayesvol.data.daily import Needs, measure_factor
from bayesvol.data.sample import is_stale
from bayesvol.models.options import ERRORS, VARIANCE_REGRESSORS, Realized, Regressors
from bayesvol.parts.laws import ErrorLaw, NormalMixture, law_named
from bayesvol.parts.options import option
from bayesvol.parts.parameters import Parameter
from bayesvol.parts.parts import Parts
from bayesvol.parts.regression import Regression, lags_of
from bayesvol.results.observation_driven import ObservationDriven
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Draws, fitted_property

_SEARCH = {"nu": (1 / 500, 1 / 2.1)}


@dataclass(frozen=True, kw_only=True, repr=False)
class MeasureModel(Realized):
    """A model of a realized measure, which needs no returns."""

    errors: str = option("t", ERRORS)
    variance_regressors: Regressors = option(None, VARIANCE_REGRESSORS)

    def __post_init__(self) -> None:
        lags = lags_of("variance_regressors", self.variance_regressors)
        object.__setattr__(self, "variance_regressors", lags)
        self._law()
        super().__post_init__()

    def _law(self) -> type[ErrorLaw]:
        return law_named(self.errors, lambda law: law.kernels is not None)

    def parts(self) -> Parts:
        """The regressors. The shape of the returns' law is no parameter of this model."""
        return Parts(drift=Regression.on("variance", self.variance_regressors))

    def needs(self) -> Needs:
        """The measure, and returns only if the data has them."""
        return replace(super().needs(), returns=False)


class Shocks(NamedTuple):
    """Each is (step, path)."""

    of_measure: Array
    """Standard normal."""
    return_scores: Array
    """Standard normal, and rising with ``of_returns``."""
    of_returns: Array
    mixing: Array | None
    """The variance given which a return's shock is normal, if there is one."""


class MeasureProcess(ObservationDriven):
    """A process that models a realized measure, and returns only through it."""

    model: MeasureModel

    @abstractmethod
    def expected_measure(self, params: Draws) -> Array:
        """The (draw, day) mean of each measure, given the days before it."""

    @fitted_property
    def factor(self) -> float:
        """The ratio of close-to-close variance to the measure."""
        days = self.fitted
        return measure_factor(days)

    @fitted_property
    def standardized(self) -> Array:
        """The fitted returns over their predicted volatility, at the point estimates."""
        point = {name: np.array([value]) for name, value in self.point.items()}
        as_fitted = self if self.data is self.fitted else replace(self, data=self.fitted)
        return self.fitted.returns / np.sqrt(as_fitted.variances(point)[0])

    @fitted_property
    def law(self) -> ErrorLaw:
        if not self.data.has_returns:
            return self.parts.errors()
        # A stale price says nothing of the tails, yet many of them would push nu to its bound.
        return fit_law(self.model._law(), self.standardized[~is_stale(self.fitted.returns)])

    def variances(self, params: Draws) -> Array:
        return self.factor * self.expected_measure(params)

    def errors(self, params: Draws) -> ErrorLaw:
        return self.law

    def statistics(self) -> dict[str, float]:
        return {"hansen_lunde": self.factor, **self.law.shapes} if self.data.has_returns else {}

    def shocks(self, horizon: int, paths: int, rng: np.random.Generator) -> Shocks:
        of_measure, scores, of_returns, mixing = np.empty((4, horizon, paths))
        law = self.law
        for step in range(horizon):
            of_measure[step], scores[step] = rng.standard_normal((2, paths))
            if isinstance(law, NormalMixture):
                offset, mixing[step] = law.mixing(paths, rng)
                of_returns[step] = offset + np.sqrt(mixing[step]) * scores[step]
            else:
                of_returns[step, np.argsort(scores[step])] = np.sort(law.draw(paths, rng))
        is_mixed = isinstance(law, NormalMixture) and law.symmetric
        return Shocks(of_measure, scores, of_returns, mixing if is_mixed else None)

    def prediction(self, measure: Array, along_paths: Array, shocks: Shocks) -> Prediction:
        """From the expected measure by step, and the same given each path up to the day before."""
        expected, variance = self.factor * measure, self.factor * along_paths
        if not self.data.has_returns:
            return Prediction(expected, variance, None, measure=measure)
        mixed = None if shocks.mixing is None else shocks.mixing * variance
        returns = np.sqrt(variance) * shocks.of_returns
        return Prediction(
            expected, variance, returns, self.law, mixed_variance=mixed, measure=measure
        )


def fit_law(law: type[ErrorLaw], shocks: Array) -> ErrorLaw:
    """Maximum likelihood, one shape parameter at a time: they are nearly orthogonal."""
    shapes = {p.name: p.start for p in law.declared}
    for p in law.declared * (1 if len(shapes) == 1 else 5):

        def loss(coordinate: float, p: Parameter = p) -> float:
            return -law.at(shapes | {p.name: p.from_search(coordinate)}).log_density(shocks).mean()

        bounds = _SEARCH.get(p.name, p.bounds)
        best = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-7})
        shapes[p.name] = float(p.from_search(best.x))
    return law.at(shapes)
