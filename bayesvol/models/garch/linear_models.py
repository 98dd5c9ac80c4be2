"""GARCH and GARCHX: the models that are linear in the variance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily, Needs
from bayesvol.errors import DataError, check_choice
from bayesvol.inference.slots import CORRELATION, LOCATION, Slot, draw_prior
from bayesvol.models.base import ANY, POSITIVE, UNIT
from bayesvol.models.garch import linear_recursion
from bayesvol.models.garch.base import MOST_PERSISTENCE, GarchModel, Parameter, Values, draw_shocks
from bayesvol.models.garch.linear_process import LinearProcess
from bayesvol.models.garch.linear_recursion import Coefficients, persistence
from bayesvol.models.garch.moments import Moments
from bayesvol.priors import Beta, Dirichlet, Gamma, HalfNormal, InverseGamma, Normal, Prior

if TYPE_CHECKING:
    from bayesvol.inference.graph import Graph

_SLOPE = Parameter(ANY, POSITIVE)
"""Zero is allowed, which an open range cannot say; `_check_params` has the rule."""
_SCALE = Slot((HalfNormal, Gamma, InverseGamma), 0.0)
_SIMULATED_NOISE = 0.5
"""The sd of the log of a simulated measure around the variance, as for 5-minute RV of an index."""


@dataclass(frozen=True, kw_only=True, repr=False)
class LinearModel(GarchModel):
    mean: str = "zero"
    leverage: bool = False

    _process = LinearProcess
    _recursion: ClassVar[Any] = linear_recursion

    def __post_init__(self) -> None:
        check_choice("mean", self.mean, ("zero", "constant", "ar1"))
        check_choice("leverage", self.leverage, (False, True))
        super().__post_init__()

    def _present(self, entries: Values) -> dict:
        """Leave out what these options do not have."""
        has = {
            "mu": self.mean != "zero",
            "ar1": self.mean == "ar1",
            "theta": self.leverage,
            "gamma": self._needs().measure,
        }
        return {name: entry for name, entry in entries.items() if has.get(name, True)}

    def _own_parameters(self) -> dict[str, Parameter]:
        mean = {"mu": Parameter(ANY, ANY), "ar1": Parameter(UNIT, (-0.9999, 0.9999))}
        slopes = dict.fromkeys(("alpha", "theta", "beta", "gamma"), _SLOPE)
        return self._present({**mean, "omega": Parameter(POSITIVE, (1e-6, np.inf)), **slopes})

    def _own_priors(self, moments: Moments) -> dict[str, tuple[Slot, Prior]]:
        priors = {
            "mu": (LOCATION, Normal(0, np.sqrt(moments.variance))),
            "ar1": (CORRELATION, Beta(1, 1)),
            "omega": (_SCALE, HalfNormal(moments.variance / 2)),
            "shares": (Slot((Dirichlet,), 0.0, 1.0), Dirichlet()),
            "gamma": (_SCALE, HalfNormal(0.5 / moments.ratio)),
        }
        return self._present(priors)

    def _coefficients(self, params: Values, moments: Moments) -> Coefficients:
        values = {"mu": 0.0, "ar1": 0.0, "theta": 0.0, "gamma": 0.0, **params}
        values.pop("nu", None)
        first = moments.mean_square_error(values["mu"], values["ar1"])
        return Coefficients(first=first, before=moments.mean, ratio=moments.ratio, **values)

    def _shares(self) -> list[str]:
        """The parameters whose shares of the persistence must sum to less than one.

        Not gamma: its share rests on the fitted ratio of measure to variance. With the sample's
        ratio in its place, the bound would cut off the maximum in many real samples.
        """
        return list(self._present(dict.fromkeys(("beta", "theta", "alpha"))))

    def _from_shares(self, shares: Values) -> Values:
        """With leverage, the shares of alpha and theta are those of the rises and of the falls."""
        if not self.leverage:
            return shares
        rises, falls = 2 * shares["alpha"], 2 * shares["theta"]
        return {"alpha": rises, "theta": falls - rises, "beta": shares["beta"]}

    def _from_search(self, point: Values, moments: Moments) -> Values:
        units = {"mu": moments.variance**0.5, "omega": moments.variance, "gamma": 1 / moments.ratio}
        scaled = {name: point[name] * unit for name, unit in units.items() if name in point}
        return {**scaled, **self._from_shares({name: point[name] for name in self._shares()})}

    def _ceiling(self) -> dict[str, float]:
        return dict.fromkeys(self._shares(), 1 / MOST_PERSISTENCE)

    def _starts(self, moments: Moments) -> list[dict[str, float]]:
        """A long memory and a short one; with a measure, also one that rests on it alone."""
        shares = [(0.08, 0.9, 0.0), (0.15, 0.4, 0.0)]
        if self._needs().measure:
            shares.append((0.0, 0.6, 0.35))
        return [
            dict.fromkeys(("alpha", "theta"), news / 2 if self.leverage else news)
            | {"omega": 1 - news - beta - gamma, "beta": beta, "gamma": gamma}
            | {"mu": moments.mean / moments.variance**0.5}
            for news, beta, gamma in shares
        ]

    def _declare(self, graph: "Graph", data: Daily) -> None:
        from bayesvol.models.garch.graph import declare_linear_model

        declare_linear_model(self, graph, data)

    def _draw_priors(self, data: Daily, size: int, rng: np.random.Generator) -> dict[str, Array]:
        priors, slots, names = self._priors(data), self._slots(), self._shares()
        dirichlet = priors.pop("shares")
        assert isinstance(dirichlet, Dirichlet)
        *shares, _slack = rng.dirichlet([dirichlet.concentration] * (len(names) + 1), size).T
        draws = {key: draw_prior(prior, slots[key], size, rng) for key, prior in priors.items()}
        draws |= self._from_shares(dict(zip(names, shares, strict=True)))
        return {name: draws[name] for name in self.parameters}

    def _check_params(self, params: Mapping[str, float] | pd.Series) -> dict[str, float]:
        checked = super()._check_params(params)
        c = self._coefficients(checked, Moments(ratio=0.0))
        slopes = {"alpha": c.alpha, "alpha + theta": c.alpha + c.theta, "beta": c.beta}
        for name, slope in (slopes | {"gamma": c.gamma}).items():
            if slope < 0:
                raise DataError(f"{name} must not be negative; got {slope:g}.")
        if (total := persistence(c)) >= 1:
            terms = "alpha + theta / 2 + beta" if self.leverage else "alpha + beta"
            raise DataError(f"{terms} must be below 1, or the variance explodes; it is {total:g}.")
        return checked

    def _simulate(
        self, params: dict[str, float], n: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        c = self._coefficients(params, Moments(ratio=0.0))
        if c.gamma:
            # Estimates from a measure of trading hours would explode at a ratio of one.
            c = c._replace(ratio=min(1.0, 0.95 * (1 - persistence(c)) / c.gamma))
        else:
            c = c._replace(ratio=1.0)
        c = c._replace(first=c.omega / (1 - persistence(c)), before=c.mu / (1 - c.ar1))
        eps = draw_shocks(params.get("nu"), n, rng)
        noise = rng.lognormal(-(_SIMULATED_NOISE**2) / 2, _SIMULATED_NOISE, n)
        y, x, v = linear_recursion.generate(np.array(c), eps, np.full(n, np.nan), noise)
        needs = self._needs()
        measure = {needs.measure_name or "rv": x} if needs.measure else {}
        return {"returns": y, **measure, "true_variance": v}


@dataclass(frozen=True, kw_only=True, repr=False)
class GARCH(LinearModel):
    """GARCH(1, 1), and with ``leverage`` the GJR model::

        y[t]   = mu + ar1 y[t-1] + e[t]             e[t] = sqrt(v[t]) eps[t],  v[1] = mean(e²)
        v[t+1] = omega + (alpha + theta [e < 0]) e[t]² + beta v[t]

    Fit it by ``"nuts"`` or ``"qml"``.

    Parameters
    ----------
    errors
        The law of eps: ``"normal"``, or ``"t"`` with unit variance and ``nu`` degrees of freedom.
    mean
        ``"zero"``, ``"constant"`` (``mu``) or ``"ar1"`` (``mu`` and ``ar1``).
    leverage
        Whether a fall has its own slope, alpha + ``theta``.
    priors
        Overrides by key: a Normal on ``mu``; a Beta on ``ar1``, stretched over (-1, 1); a
        HalfNormal, Gamma or InverseGamma on ``omega``; a Dirichlet on ``shares``, which are the
        terms of alpha + theta / 2 + beta and what they leave of one; a Gamma on ``nu``.
    """

    def _needs(self) -> Needs:
        return Needs(zero_mean=self.mean == "zero")


@dataclass(frozen=True, kw_only=True, repr=False)
class GARCHX(LinearModel):
    """`GARCH` with yesterday's realized measure as a regressor::

        v[t+1] = omega + (alpha + theta [e < 0]) e[t]² + beta v[t] + gamma RV[t]

    The measure has no equation: a future or missing one is a fixed ratio times v. `simulate`
    draws it lognormally around v, or around a smaller multiple if the model would explode.

    Parameters
    ----------
    errors, mean, leverage, priors
        As for `GARCH`; ``priors`` also takes a HalfNormal, Gamma or InverseGamma on ``gamma``.
    measure
        The measure's column; by default ``rv``, or else the only candidate.
    """

    measure: str | None = None

    def _needs(self) -> Needs:
        return Needs(measure=True, measure_name=self.measure, zero_mean=self.mean == "zero")
