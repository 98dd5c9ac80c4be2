"""What HAR and ARFIMA share: turning a prediction of a realized measure into a law of returns.

The variance of a return is the Hansen-Lunde factor times the expected measure, and the return
over the root of that variance is a unit-variance t.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import optimize, special

from bayesvol._kernel import Array
from bayesvol.data.sample import is_stale
from bayesvol.measures.daily import hansen_lunde_factor
from bayesvol.results.law import draw_mixing
from bayesvol.results.process import ObservationDriven, Prediction

_NU_RANGE = (2.1, 500.0)


class MeasureProcess(ObservationDriven):
    """A process that models a realized measure, and returns only through it."""

    @abstractmethod
    def expected_measure(self, params: dict[str, Array]) -> Array:
        """The (draw, day) mean of each measure, given the days before it."""

    @cached_property
    def factor(self) -> float:
        """The ratio of close-to-close variance to the measure."""
        days = self.fitted
        return hansen_lunde_factor(days.returns, days.measure) if days.has_returns else 1.0

    @cached_property
    def standardized(self) -> Array:
        """The fitted returns over their predicted volatility, at the point estimates."""
        point = {name: np.array([value]) for name, value in self.outcome.point().items()}
        return self.fitted.returns / np.sqrt(self.moments(point)[1][0, : self.fitted_days])

    @cached_property
    def nu(self) -> float:
        # A stale price says nothing of the tails, yet many of them would push nu to its bound.
        return fit_nu(self.standardized[~is_stale(self.fitted.returns)])

    def moments(self, params: dict[str, Array]) -> tuple[float, Array]:
        return 0.0, self.factor * self.expected_measure(params)

    def error_nu(self, params: dict[str, Array]) -> Array:
        return np.full(len(params["sigma"]), self.nu)

    def statistics(self) -> dict[str, float]:
        return {"hansen_lunde": self.factor, "nu": self.nu} if self.data.has_returns else {}

    def shocks(self, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Three (step, path) arrays: normals for the measure, normals for returns, and lam."""
        nu = self.nu if self.data.has_returns else None
        shocks = np.empty((3, horizon, paths))
        for step in range(horizon):
            shocks[:2, step] = rng.standard_normal((2, paths))
            shocks[2, step] = draw_mixing(nu, paths, rng)
        return shocks

    def prediction(self, measure: Array, along_paths: Array, shocks: Array) -> Prediction:
        """From the expected measure by step, and the same given each path up to the day before."""
        expected, variance = self.factor * measure, self.factor * along_paths
        if not self.data.has_returns:
            return Prediction(expected, variance, None, measure=measure)
        _, normals, mixing = shocks
        mixed = mixing * variance
        nu = np.full(variance.shape[1], self.nu)
        returns = np.sqrt(mixed) * normals
        return Prediction(expected, variance, returns, nu, mixed_variance=mixed, measure=measure)


def fit_nu(standardized: Array) -> float:
    """The maximum likelihood degrees of freedom of a t law with mean zero and variance one."""
    squares = standardized**2

    def loss(inverse: float) -> float:
        nu = 1 / inverse
        tails = (nu + 1) / 2 * np.log1p(squares / (nu - 2)).mean()
        return special.betaln(0.5, nu / 2) + 0.5 * np.log(nu - 2) + tails

    bounds = (1 / _NU_RANGE[1], 1 / _NU_RANGE[0])
    return float(1 / optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-7}).x)
