"""EGARCH, REGARCH and RGARCH: the models that are linear in the log variance."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, Needs
from bayesvol.errors import DataError
from bayesvol.inference.slots import (
    CORRELATION,
    LOCATION,
    PERSISTENCE_PRIOR,
    VARIANCE,
    VARIANCE_PRIOR,
    Slot,
)
from bayesvol.models.base import ANY, POSITIVE, UNIT
from bayesvol.models.garch import log_recursion
from bayesvol.models.garch.base import MOST_PERSISTENCE, GarchModel, Parameter, Values, draw_shocks
from bayesvol.models.garch.log_process import LogProcess
from bayesvol.models.garch.log_recursion import Coefficients
from bayesvol.models.garch.moments import Moments
from bayesvol.priors import Normal, Prior
from bayesvol.results.outcome import Optimum

if TYPE_CHECKING:
    from bayesvol.inference.graph import Graph

_FREE = Parameter(ANY, ANY)
_PERSISTENCE = Parameter(UNIT, (-MOST_PERSISTENCE, MOST_PERSISTENCE))
_SIGMA_U = Parameter(POSITIVE, (1e-3, np.inf))

_WIDE = (LOCATION, Normal(0, 0.5))
# What moves the log variance builds up over some ten days, so these two are narrower.
_ON_SHOCK = (LOCATION, Normal(0, 0.2))
_ON_SQUARE = (LOCATION, Normal(0, 0.1))


@dataclass(frozen=True, kw_only=True, repr=False)
class LogModel(GarchModel):
    _process = LogProcess
    _recursion: ClassVar[Any] = log_recursion

    @abstractmethod
    def _chain_starts(self, moments: Moments) -> dict[str, float]:
        """Where chains start, by key of ``priors``; a shock coefficient left out starts at zero."""

    def _from_priors(self, values: Values, moments: Moments) -> Values:
        """The parameters that have no prior of their own, from what does."""
        return {}

    def _measures(self, data: Daily) -> Array:
        return np.log(super()._measures(data))

    def _from_search(self, point: Values, moments: Moments) -> Values:
        return {"omega": point["omega"] + moments.log_variance}

    def _declare(self, graph: "Graph", data: Daily) -> None:
        from bayesvol.models.garch.graph import declare_log_model

        declare_log_model(self, graph, data)

    def _draw_priors(self, data: Daily, size: int, rng: np.random.Generator) -> dict[str, Array]:
        draws = super()._draw_priors(data, size, rng)
        draws |= self._from_priors(draws, Moments.of(data))
        return {name: draws[name] for name in self.parameters}

    def _simulate(
        self, params: dict[str, float], n: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        c = self._coefficients(params, Moments())
        if not abs(c.persistence) < 1:
            raise DataError(f"The persistence must lie inside (-1, 1); it is {c.persistence:g}.")
        c = c._replace(first=c.intercept / (1 - c.persistence))
        eps = draw_shocks(params.get("nu"), n, rng)
        u = params.get("sigma_u", 0.0) * rng.standard_normal(n)
        y, x, h = log_recursion.generate(np.array(c), eps, u)
        needs = self._needs()
        measure = {needs.measure_name or "rv": np.exp(x)} if needs.measure else {}
        return {"returns": y, **measure, "true_variance": np.exp(h)}


@dataclass(frozen=True, kw_only=True, repr=False)
class EGARCH(LogModel):
    """Exponential GARCH, with eps² where Nelson's model has ``abs(eps)``::

        y[t]   = exp(h[t] / 2) eps[t]                                       h[1] = omega
        h[t+1] = omega + beta (h[t] - omega) + theta eps + gamma (eps² - 1)

    Fit it by ``"nuts"`` or ``"qml"``.

    Parameters
    ----------
    errors
        The law of eps: ``"normal"``, or ``"t"`` with unit variance and ``nu`` degrees of freedom.
    priors
        Overrides by key: a Normal on ``omega``, ``theta`` or ``gamma``; a Beta on ``beta``,
        stretched over (-1, 1); a Gamma on ``nu``.
    """

    def _needs(self) -> Needs:
        return Needs()

    def _own_parameters(self) -> dict[str, Parameter]:
        return {"omega": _FREE, "beta": _PERSISTENCE, "theta": _FREE, "gamma": _FREE}

    def _own_priors(self, moments: Moments) -> dict[str, tuple[Slot, Prior]]:
        return {
            "omega": (LOCATION, Normal(moments.log_variance, 2)),
            "beta": (CORRELATION, PERSISTENCE_PRIOR),
            "theta": _ON_SHOCK,
            "gamma": _ON_SQUARE,
        }

    def _coefficients(self, params: Values, moments: Moments) -> Coefficients:
        omega, beta = params["omega"], params["beta"]
        return Coefficients(omega, omega * (1 - beta), beta, params["theta"], params["gamma"])

    def _starts(self, moments: Moments) -> list[dict[str, float]]:
        return [{"beta": 0.95, "gamma": 0.04}, {"beta": 0.5}]

    def _chain_starts(self, moments: Moments) -> dict[str, float]:
        return {"omega": moments.log_variance, "beta": 0.9, "gamma": 0.03}


@dataclass(frozen=True, kw_only=True, repr=False)
class REGARCH(LogModel):
    """Realized EGARCH (Hansen and Huang), for returns y and the log x of a realized measure::

        y[t]   = exp(h[t] / 2) eps[t]                                       h[1] = omega
        x[t]   = xi + h[t] + delta1 eps + delta2 (eps² - 1) + u[t]          u ~ N(0, sigma_u²)
        h[t+1] = omega + beta (h[t] - omega) + tau1 eps + tau2 (eps² - 1) + gamma u[t]

    On a day without a measure, u = 0. Fit it by ``"nuts"`` or ``"qml"``.

    Parameters
    ----------
    errors
        The law of eps: ``"normal"``, or ``"t"`` with unit variance and ``nu`` degrees of freedom.
    measure
        The measure's column; by default ``rv``, or else the only candidate.
    priors
        Overrides by key: a Normal on ``omega``, ``tau1``, ``tau2``, ``gamma``, ``xi``, ``delta1``
        or ``delta2``; a Beta on ``beta``, stretched over (-1, 1); an InverseGamma on
        ``sigma_u_squared``; a Gamma on ``nu``.
    """

    measure: str | None = None

    def _needs(self) -> Needs:
        return Needs(measure=True, measure_name=self.measure)

    def _own_parameters(self) -> dict[str, Parameter]:
        free = dict.fromkeys(("tau1", "tau2", "gamma", "xi", "delta1", "delta2"), _FREE)
        return {"omega": _FREE, "beta": _PERSISTENCE, **free, "sigma_u": _SIGMA_U}

    def _own_priors(self, moments: Moments) -> dict[str, tuple[Slot, Prior]]:
        return {
            "omega": (LOCATION, Normal(moments.log_variance, 2)),
            "beta": (CORRELATION, PERSISTENCE_PRIOR),
            "tau1": _ON_SHOCK,
            "tau2": _ON_SQUARE,
            "gamma": _WIDE,
            "xi": (LOCATION, Normal(moments.bias, 2)),
            "delta1": _WIDE,
            "delta2": _WIDE,
            "sigma_u_squared": (VARIANCE, VARIANCE_PRIOR),
        }

    def _coefficients(self, params: Values, moments: Moments) -> Coefficients:
        omega, beta = params["omega"], params["beta"]
        same = {name: params[name] for name in ("tau1", "tau2", "gamma", "xi", "delta1", "delta2")}
        return Coefficients(omega, omega * (1 - beta), beta, **same)

    def _starts(self, moments: Moments) -> list[dict[str, float]]:
        common = {"gamma": 0.3, "xi": moments.bias, "sigma_u": 0.6}
        return [common | {"beta": 0.95, "tau2": 0.04, "delta2": 0.1}, common | {"beta": 0.7}]

    def _chain_starts(self, moments: Moments) -> dict[str, float]:
        level = {"omega": moments.log_variance, "xi": moments.bias}
        return level | {"beta": 0.9, "tau2": 0.03, "gamma": 0.3, "delta2": 0.05}


@dataclass(frozen=True, kw_only=True, repr=False)
class RGARCH(LogModel):
    """Log-linear Realized GARCH (Hansen, Huang and Shek), for returns y and a log measure x::

        y[t]   = exp(h[t] / 2) eps[t]                                       h[1] = log mean(y²)
        x[t]   = xi + phi h[t] + tau1 eps + tau2 (eps² - 1) + u[t]          u ~ N(0, sigma_u²)
        h[t+1] = omega + beta h[t] + gamma x[t]

    On a day without a measure, u = 0. Fit it by ``"nuts"`` or ``"qml"``.

    Parameters
    ----------
    errors
        The law of eps: ``"normal"``, or ``"t"`` with unit variance and ``nu`` degrees of freedom.
    measure
        The measure's column; by default ``rv``, or else the only candidate.
    priors
        Overrides by key. ``omega``, ``beta`` and ``xi`` follow from a Beta on ``persistence``
        (beta + gamma phi, stretched over (-1, 1)), a Normal on ``level`` (the stationary mean of
        h) and a Normal on ``bias`` (the mean of x - h where h = log var(y)). Also a Normal on
        ``gamma``, ``phi``, ``tau1`` or ``tau2``; an InverseGamma on ``sigma_u_squared``; a Gamma
        on ``nu``.
    """

    measure: str | None = None

    def _needs(self) -> Needs:
        return Needs(measure=True, measure_name=self.measure)

    def _own_parameters(self) -> dict[str, Parameter]:
        free = dict.fromkeys(("gamma", "xi", "phi", "tau1", "tau2"), _FREE)
        beta, phi = Parameter(ANY, _PERSISTENCE.search), Parameter(ANY, (-10.0, 10.0))
        return {"omega": _FREE, "beta": beta, **free, "phi": phi, "sigma_u": _SIGMA_U}

    def _doubts(self, optimum: Optimum) -> list[str]:
        if "phi" not in optimum.at_bound:
            return super()._doubts(optimum)
        return [
            "phi ran away from 1, so the fitted variance hardly follows the measure. One extreme "
            "return does this under normal errors: check the data, or try errors='t'."
        ]

    def _own_priors(self, moments: Moments) -> dict[str, tuple[Slot, Prior]]:
        # A change of units mixes omega and xi with the slopes, so neither has a prior of its own.
        return {
            "level": (LOCATION, Normal(moments.log_variance, 2)),
            "persistence": (CORRELATION, PERSISTENCE_PRIOR),
            "gamma": _WIDE,
            "bias": (LOCATION, Normal(moments.bias, 2)),
            "phi": (LOCATION, Normal(1, 0.5)),
            "tau1": _WIDE,
            "tau2": _WIDE,
            "sigma_u_squared": (VARIANCE, VARIANCE_PRIOR),
        }

    def _coefficients(self, params: Values, moments: Moments) -> Coefficients:
        """Put the equation of x into that of h."""
        gamma = params["gamma"]
        return Coefficients(
            first=moments.log_mean_square,
            intercept=params["omega"] + gamma * params["xi"],
            persistence=params["beta"] + gamma * params["phi"],
            tau1=gamma * params["tau1"],
            tau2=gamma * params["tau2"],
            gamma=gamma,
            xi=params["xi"],
            phi=params["phi"],
            delta1=params["tau1"],
            delta2=params["tau2"],
        )

    def _from_priors(self, values: Values, moments: Moments) -> Values:
        persistence, gamma, phi = values["persistence"], values["gamma"], values["phi"]
        xi = values["bias"] + (1 - phi) * moments.log_variance
        omega = values["level"] * (1 - persistence) - gamma * xi
        return {"omega": omega, "beta": persistence - gamma * phi, "xi": xi}

    def _from_search(self, point: Values, moments: Moments) -> Values:
        """The coordinates are the intercept of h - log var(y), the persistence and the bias."""
        values = {"level": moments.log_variance, "persistence": point["beta"], "bias": point["xi"]}
        params = self._from_priors({**point, **values}, moments)
        return {**params, "omega": params["omega"] + point["omega"]}

    def _starts(self, moments: Moments) -> list[dict[str, float]]:
        common = {"gamma": 0.3, "xi": moments.bias, "phi": 1.0, "sigma_u": 0.6}
        return [common | {"beta": 0.95, "tau2": 0.1}, common | {"beta": 0.7}]

    def _chain_starts(self, moments: Moments) -> dict[str, float]:
        level = {"level": moments.log_variance, "bias": moments.bias}
        return level | {"persistence": 0.9, "gamma": 0.3, "phi": 1.0, "tau2": 0.05}
