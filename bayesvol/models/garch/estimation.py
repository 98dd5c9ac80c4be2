"""The quasi-likelihood of a GARCH-family model, and ``method="qml"``."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.inference.chains import Run
from bayesvol.inference.qml import Problem, jacobian, maximise
from bayesvol.models.garch import density
from bayesvol.models.garch.moments import Moments
from bayesvol.results.outcome import Optimum

if TYPE_CHECKING:
    from bayesvol.models.garch.base import GarchModel

_TINY = 1e-30
_ADVICE = (
    "Too few days, no volatility clustering or one extreme day can do this, often through a "
    "negative coefficient on the squared shock. Check the data, or try more days or another model."
)


class Likelihood:
    """The log likelihood as a function of the coordinates of the search."""

    def __init__(self, model: "GarchModel", data: Daily) -> None:
        self.model, self.moments = model, Moments.of(data)
        self.bounds = {name: parameter.search for name, parameter in model._parameters().items()}
        self.box = np.array(list(self.bounds.values())).T
        self.y, self.x = data.returns, model._measures(data)
        # Only a model with an equation for its measure has terms for it.
        self.measured = ~np.isnan(self.x) & ("sigma_u" in self.bounds)
        self._weights, self._zeros = density.counted(self.y).astype(float), np.zeros(len(data))
        self._days = np.flatnonzero(self._weights + self.measured)
        self._nudges = _TINY * 1j * np.eye(len(self.bounds))

    def params(self, point: Any) -> dict[str, Any]:
        """In the units of the data."""
        params = dict(zip(self.bounds, point, strict=True))
        params |= self.model._from_search(params, self.moments)
        return params | {"nu": 1 / params["nu"]} if "nu" in params else params

    def _inputs(self, point: Any) -> list[Any]:
        """The recursion's coefficients, then nu and sigma_u."""
        params = self.params(point)
        coefficients = self.model._coefficients(params, self.moments)
        return [*coefficients, params.get("nu", density.NORMAL), params.get("sigma_u", 1.0)]

    def terms(self, point: Array) -> Array:
        """For each day that has one, the log density of its return and log measure."""
        *vector, nu, sigma_u = self._inputs(point.tolist())
        h, eps, u = self.model._recursion.filter_days(np.array(vector), self.y, self.x)
        terms = density.return_terms(nu, h, eps) * self._weights
        if "sigma_u" in self.bounds:
            terms -= self.measured * (density.LOG_ROOT_TWO_PI + np.log(sigma_u))
            terms -= (u / sigma_u) ** 2 / 2
        return terms[self._days]

    def daily(self, point: Array) -> tuple[Array, Array]:
        return self.terms(point), jacobian(self.terms, point, self.box)

    def total(self, point: Array) -> tuple[float, Array]:
        """The sum of `terms`, and its exact gradient."""
        # A complex step differentiates the map to the inputs, which is plain arithmetic.
        rows = self._inputs(point[:, None] + self._nudges)
        inputs = np.empty((len(rows), len(point)), dtype=complex)
        for i, row in enumerate(rows):
            inputs[i] = row
        values, recursion = inputs[:, 0].real.copy(), self.model._recursion
        vector, (nu, sigma_u) = values[:-2], values[-2:]

        h, eps, u = path = recursion.filter_days(vector, self.y, self.x)
        terms = density.return_terms(nu, h, eps)
        d_nu, d_h, d_eps = density.return_terms_pullback(nu, h, eps, terms, self._weights)
        value, d_u, d_sigma_u = terms @ self._weights, self._zeros, 0.0
        if "sigma_u" in self.bounds:
            days, squares = np.count_nonzero(self.measured), u @ u / sigma_u**2
            value -= days * (density.LOG_ROOT_TWO_PI + np.log(sigma_u)) + squares / 2
            d_u, d_sigma_u = u / -(sigma_u**2), (squares - days) / sigma_u
        d_vector = recursion.filter_pullback(vector, self.y, self.x, *path, d_h, d_eps, d_u)
        return value, np.concatenate([d_vector, (d_nu, d_sigma_u)]) @ inputs.imag / _TINY

    def vector(self, values: dict[str, float]) -> Array:
        return np.array([values.get(name, 0.0) for name in self.bounds])

    def problem(self) -> Problem:
        ceiling = self.model._ceiling()
        return Problem(
            daily=self.daily,
            total=self.total,
            bounds=self.bounds,
            to_units=lambda point: list(self.params(point.tolist()).values()),
            ceiling=self.vector(ceiling) if ceiling else None,
            advice=_ADVICE,
        )

    def starts(self) -> list[Array]:
        return [self.vector(start | {"nu": 1 / 8}) for start in self.model._starts(self.moments)]


def qml(model: "GarchModel", data: Daily, run: Run) -> Optimum:
    """The `Method` that maximises the likelihood, with sandwich standard errors."""
    likelihood = Likelihood(model, data)
    optimum = maximise(likelihood.problem(), likelihood.starts())
    return replace(optimum, failures=(*optimum.failures, *model._doubts(optimum)))
