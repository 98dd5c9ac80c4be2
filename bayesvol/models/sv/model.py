"""The SV and RSV models: their options, priors and simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, Needs
from bayesvol.errors import DataError, check_choice, check_count
from bayesvol.inference import slots
from bayesvol.limits import MOST_DRAWS, check_size
from bayesvol.models.base import ANY, NU, POSITIVE, UNIT, Method, Range
from bayesvol.models.bayesian import BayesianModel, nuts
from bayesvol.models.sv import filter as particle_filter
from bayesvol.models.sv.gibbs import gibbs, single_move
from bayesvol.models.sv.process import LatentProcess
from bayesvol.models.sv.terms import days_of
from bayesvol.models.sv.transport import transport
from bayesvol.priors import Beta, Gamma, InverseGamma, Normal, Prior
from bayesvol.results.law import draw_mixing
from bayesvol.results.seeds import resolve_seed, stream

if TYPE_CHECKING:
    from bayesvol.inference.graph import Graph

_SHARED_PRIORS = {
    "phi": slots.PERSISTENCE_PRIOR,
    "sigma_squared": slots.VARIANCE_PRIOR,
    "rho": Beta(1, 1),
    "sigma_u_squared": slots.VARIANCE_PRIOR,
}
_PUBLISHED_PRIORS = {"mu": Normal(0, 1), "xi": Normal(0, 1), "nu": Gamma(16, 0.8)}


@dataclass(frozen=True, kw_only=True, repr=False)
class _Latent(BayesianModel):
    """What SV and RSV share: the returns, and a latent AR(1) log variance."""

    errors: str = "normal"
    leverage: bool = True

    _process = LatentProcess
    _presets: ClassVar = {"watanabe-nakajima": _SHARED_PRIORS | _PUBLISHED_PRIORS}

    def __post_init__(self) -> None:
        check_choice("leverage", self.leverage, (True, False))
        super().__post_init__()

    def _ranges(self) -> dict[str, Range]:
        ranges = {"mu": ANY, "phi": UNIT, "sigma": POSITIVE}
        if self.leverage:
            ranges["rho"] = UNIT
        if self._needs().measure:
            ranges |= {"xi": ANY, "sigma_u": POSITIVE}
        return ranges | ({"nu": NU} if self.errors == "t" else {})

    def _slots(self) -> dict[str, slots.Slot]:
        every = {
            "mu": slots.LOCATION,
            "phi": slots.CORRELATION,
            "sigma_squared": slots.Slot((InverseGamma, Gamma), 0.0),
            "rho": slots.CORRELATION,
            "xi": slots.LOCATION,
            "sigma_u_squared": slots.VARIANCE,
            "nu": slots.DEGREES_OF_FREEDOM,
        }
        return {k: s for k, s in every.items() if k.removesuffix("_squared") in self.parameters}

    def _default_priors(self, data: Daily) -> dict[str, Prior]:
        level = np.log(data.returns.var())
        priors = _SHARED_PRIORS | {"mu": Normal(level, 2), "nu": slots.NU_PRIOR}
        if data.needs.measure:
            priors["xi"] = Normal(np.nanmean(np.log(data.measure)) - level, 2)
        return priors

    def _methods(self) -> dict[str, Method]:
        return {"nuts": nuts, "gibbs": gibbs, "transport": transport}

    def _fastest_method(self) -> str:
        return "transport"

    def _notes(self, data: Daily) -> list[str]:
        prior = self._priors(data)["mu"]
        assert isinstance(prior, Normal)
        level = np.log(np.pi / 2 * np.abs(data.returns).mean() ** 2)
        if abs(level - prior.mean) < 4 * prior.sd + 1:
            return []
        return [
            f"The prior on mu, {prior!r}, is far from the log variance of the returns, "
            f"{level:.1f}. Check their units: the 'watanabe-nakajima' priors are for percent."
        ]

    def _declare(self, graph: "Graph", data: Daily) -> None:
        from bayesvol.models.sv.graph import declare

        declare(graph, data)

    def _simulate(
        self, params: dict[str, float], n: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        from scipy.signal import lfilter

        phi, sigma, rho = params["phi"], params["sigma"], params.get("rho", 0.0)
        eps, other = rng.standard_normal((2, n))
        eta = sigma * (rho * eps + np.sqrt(1 - rho**2) * other)
        first = sigma / np.sqrt(1 - phi**2) * rng.standard_normal()
        h = params["mu"] + lfilter([1], [1, -phi], np.append(first, eta[:-1]))
        lam = draw_mixing(params.get("nu"), n, rng)
        columns = {"returns": np.sqrt(lam) * eps * np.exp(h / 2)}
        if (needs := self._needs()).measure:
            x = params["xi"] + h + params["sigma_u"] * rng.standard_normal(n)
            columns[needs.measure_name or "rv"] = np.exp(x)
        return columns | {"true_variance": np.exp(h)}

    def loglikelihood(
        self,
        data: Any,
        params: Mapping[str, float] | pd.Series,
        *,
        particles: int = 10_000,
        seed: int | None = None,
    ) -> float:
        """The log likelihood at ``params``, with the path integrated out by a particle filter.

        For RSV it is that of the returns and the log measure together. Its Monte Carlo error
        falls as the root of ``particles``; try a few seeds to see it.
        """
        checked, count = self._check_params(params), check_count("particles", particles, least=10)
        check_size("particles", count, MOST_DRAWS, bytes_each=100)
        days, rng = days_of(self._validated(data)), stream(resolve_seed(seed), "filter")
        steps = particle_filter.at_point(checked, days, count, rng)
        return sum(step.log_density for step in steps)


@dataclass(frozen=True, kw_only=True, repr=False)
class SV(_Latent):
    """Stochastic volatility.

    ::

        y[t]   = sqrt(lam[t]) eps[t] exp(h[t] / 2)
        h[t+1] = mu + phi (h[t] - mu) + eta[t]          h[1] from the stationary law

    ``eps`` ~ N(0, 1) and ``eta`` ~ N(0, sigma²) of one day have correlation ``rho``. A zero
    return counts as unobserved.

    Parameters
    ----------
    errors
        ``"normal"``, where lam = 1, or ``"t"``, where lam ~ InvGamma(nu/2, (nu-2)/2).
    leverage
        Whether ``rho`` is estimated, or zero.
    priors
        None for defaults that suit any units, ``"watanabe-nakajima"`` for percent returns, or a
        mapping that overrides some defaults: ``mu`` (Normal), ``phi`` and ``rho`` (Beta,
        stretched over (-1, 1)), ``sigma_squared`` (InverseGamma or Gamma), ``nu`` (Gamma).

    Notes
    -----
    `fit` takes the methods ``"nuts"``, ``"gibbs"`` and ``"transport"``, which is by far the
    fastest. Without leverage it also takes ``"single-move"`` and, with normal errors, ``"qml"``
    and ``"gmm"``. Every sampler takes ``paths``, about how many latent paths to keep;
    ``"gibbs"`` takes ``knots``, and ``"transport"`` takes ``start``, an earlier fit.
    """

    def _needs(self) -> Needs:
        return Needs()

    def _methods(self) -> dict[str, Method]:
        methods = super()._methods()
        if not self.leverage:
            methods["single-move"] = single_move
        if not self.leverage and self.errors == "normal":
            from bayesvol.models.sv import classical

            methods |= {"qml": classical.qml, "gmm": classical.gmm}
        return methods

    def _check_method(self, method: str) -> None:
        if method in ("single-move", "qml", "gmm") and method not in self.methods:
            needed = "leverage=False" + ("" if method == "single-move" else ", errors='normal'")
            raise DataError(
                f"method={method!r} needs SV({needed}); {self!r} takes {', '.join(self.methods)}."
            )
        super()._check_method(method)


@dataclass(frozen=True, kw_only=True, repr=False)
class RSV(_Latent):
    """Realized stochastic volatility: `SV`, and a realized measure whose log is ::

        x[t] = xi + h[t] + u[t]          u ~ N(0, sigma_u²), independent of the other shocks

    A day without a measure has no such term.

    Parameters
    ----------
    errors, leverage, priors
        As for `SV`. ``priors`` also takes ``xi`` (Normal) and ``sigma_u_squared`` (InverseGamma).
    measure
        The measure's column; by default ``rv``, or else the only candidate.

    Notes
    -----
    `fit` takes the methods ``"nuts"``, ``"gibbs"`` and ``"transport"``, with the options of `SV`.
    """

    measure: str | None = None

    def _needs(self) -> Needs:
        return Needs(measure=True, measure_name=self.measure)

    def _notes(self, data: Daily) -> list[str]:
        notes, name = super()._notes(data), str(data.needs.measure_name)
        if "parkinson" in name.lower():
            notes.append(
                f"RSV takes a measure's error to be independent of the day's return. A daily "
                f"range such as {name!r} is not, which pulls phi down. REGARCH models that link."
            )
        return notes
