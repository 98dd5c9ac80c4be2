"""The description of an ARFIMA model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, Needs
from bayesvol.errors import DataError, check_count
from bayesvol.inference.slots import CORRELATION, LOCATION, VARIANCE, VARIANCE_PRIOR, Slot
from bayesvol.models.arfima.filter import dynamics_of, path_of
from bayesvol.models.arfima.gibbs import gibbs
from bayesvol.models.arfima.process import ARFIMAProcess
from bayesvol.models.arfima.qml import qml
from bayesvol.models.base import ANY, POSITIVE, UNIT, Method, Range
from bayesvol.models.bayesian import BayesianModel, nuts
from bayesvol.priors import Beta, LogitNormal, Normal, Prior

if TYPE_CHECKING:
    from bayesvol.inference.graph import Graph

_MEMORY = Slot((LogitNormal, Beta), 0.0, 1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class ARFIMA(BayesianModel):
    """Long memory in x, the log of a realized measure::

        (1 - ar1 B) (1 - B)^d (x[t] - mu) = (1 + ma1 B) e[t]      e ~ N(0, sigma²),  0 < d < 1

    The filter starts on the first day, so d may pass 0.5. The methods are ``"nuts"``, ``"qml"``
    and, without ``ar`` and ``ma``, the much quicker ``"gibbs"``.

    Parameters
    ----------
    measure
        The measure's column; by default ``rv``, or the only candidate.
    priors
        Overrides, by key: ``d`` (LogitNormal or Beta), ``mu`` (Normal), ``sigma_squared``
        (InverseGamma), and ``ar1`` and ``ma1`` (Beta, stretched over (-1, 1)).
    ar, ma
        The number of autoregressive and of moving-average terms, each 0 or 1.
    """

    measure: str | None = None
    ar: int = 0
    ma: int = 0

    _process = ARFIMAProcess

    def __post_init__(self) -> None:
        for name in ("ar", "ma"):
            object.__setattr__(self, name, check_count(name, getattr(self, name), least=0, most=1))
        super().__post_init__()

    def _short_memory(self) -> list[str]:
        return ["ar1"] * self.ar + ["ma1"] * self.ma

    def _ranges(self) -> dict[str, Range]:
        ranges = {"d": (0.0, 1.0), "mu": ANY, "sigma": POSITIVE}
        return ranges | dict.fromkeys(self._short_memory(), UNIT)

    def _slots(self) -> dict[str, Slot]:
        slots = {"d": _MEMORY, "mu": LOCATION, "sigma_squared": VARIANCE}
        return slots | dict.fromkeys(self._short_memory(), CORRELATION)

    def _default_priors(self, data: Daily) -> dict[str, Prior]:
        return {
            "d": LogitNormal(0, 1.5),
            "mu": Normal(float(np.nanmean(np.log(data.measure))), 2),
            "sigma_squared": VARIANCE_PRIOR,
            "ar1": Beta(1, 1),
            "ma1": Beta(1, 1),
        }

    def _needs(self) -> Needs:
        return Needs(returns=False, measure=True, measure_name=self.measure)

    def _methods(self) -> dict[str, Method]:
        if self._short_memory():
            return {"nuts": nuts, "qml": qml}
        return {"nuts": nuts, "gibbs": gibbs, "qml": qml}

    def _fastest_method(self) -> str:
        if self.priors is None:
            return "qml"
        return "nuts" if self._short_memory() else "gibbs"

    def _check_method(self, method: str) -> None:
        if method == "gibbs" and self._short_memory():
            raise DataError("method='gibbs' is for ar=0 and ma=0; use 'nuts' or 'qml'.")
        super()._check_method(method)

    def _declare(self, graph: "Graph", data: Daily) -> None:
        from bayesvol.models.arfima.graph import declare

        declare(self, graph, data)

    def _simulate(
        self, params: dict[str, float], n: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        errors = params["sigma"] * rng.standard_normal(n)
        x = path_of(dynamics_of(params), errors)
        variance = np.exp(x - errors + params["sigma"] ** 2 / 2)
        returns = np.sqrt(variance) * rng.standard_normal(n)
        return {"returns": returns, self.measure or "rv": np.exp(x), "true_variance": variance}
