"""ComponentREGARCH: its options, parameters and priors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.period import DAY
from bayesvol.errors import DataError, check_choice, check_number, several
from bayesvol.models.component import learned
from bayesvol.models.component.calendar import EFFECTS, WEEKDAYS, WithCalendar
from bayesvol.models.component.process import ComponentProcess
from bayesvol.models.component.recursion import COMPONENTS, Coefficients
from bayesvol.models.garch.base import GarchModel
from bayesvol.models.methods import LAPLACE, NUTS, Method
from bayesvol.models.options import ERRORS, Realized
from bayesvol.parts.moments import Moments
from bayesvol.parts.options import option
from bayesvol.parts.parameters import Parameter, Values, standard_deviation
from bayesvol.parts.parts import Parts
from bayesvol.priors import Normal

if TYPE_CHECKING:
    pass

_NEWS = ("gamma_1", "gamma_2", "gamma_3", "tau_1", "tau_2", "tau_3", "curve", "size")
_OF_EQUITIES = ("tau_1", "tau_2", "tau_3", "delta1", "year_end")
_CURRENCIES = {name: Normal(0, learned.PRIORS[name][2]) for name in _OF_EQUITIES}
_CURRENCIES |= dict.fromkeys(WEEKDAYS[:5], Normal(0, 0.1))


@dataclass(frozen=True, kw_only=True, repr=False)
class ComponentREGARCH(Realized, GarchModel):
    """Realized EGARCH with three components, and priors learned from markets.

    For returns y and the log x of a realized measure or a daily range::

        y[t]     = mean[t] + exp(h[t] / 2) eps[t]
        h[t]     = omega + a_1[t] + a_2[t] + a_3[t] + calendar[t]
        v[t]     = x[t] - xi - h[t] = delta0 + delta1 z + delta2 (|z| - 0.73) + u[t]
        news     = w + curve (w² - 0.2) + size (|z| - 0.73)
        a_k[t+1] = phi_k a_k[t] + gamma_k news + tau_k z

    ``z`` and ``w`` are ``eps`` and ``v`` within smooth bounds, and u ~ N(0, sigma_u²). A day
    without a measure has no terms in ``w``. Fit it by ``"nuts"`` or ``"laplace"``.

    Parameters
    ----------
    errors : {"t", "skew-t", "normal"}
        The law of eps. ``"skew-t"`` gives the best value at risk for equities.
    measure : str
        The measure's column; by default ``rv``, or else the only candidate.
    half_lives : three floats
        In days, of the fast, the medium and the slow component. They set ``phi_k``, and are not
        estimated. The priors were learned for the default ones.
    calendar : bool
        Whether to have an effect for each weekday, and one for 23 to 31 December. Data without
        dates has none.
    priors : {"equities", "currencies"}, or mapping of str to Prior
        ``"equities"`` is the default. ``"currencies"``, also for coins, assumes no leverage, no
        weekly pattern and no lull at the year's end. A mapping overrides the default by key: an
        InverseGamma on ``sigma_u_squared``; a Gamma on ``nu``; a Beta on ``skew``; a Normal on
        ``level``, which is omega + xi, or on any other parameter but ``omega``.
    mean, mean_regressors, fixed
        As for `EGARCH`.
    variance_regressors : sequence of str, or mapping of str to int
        Columns that add to h as the calendar does, with a lag of one day or the one given.

    Examples
    --------
    >>> data = bv.datasets.sp500().tail(500)
    >>> fit = bv.ComponentREGARCH(errors="skew-t").fit(data, "laplace", seed=1)
    >>> risk = fit.forecast(22).value_at_risk(0.01)
    """

    errors: str = option("t", ERRORS)
    half_lives: tuple[float, ...] = option(
        learned.HALF_LIVES, "The days in which each component loses half of a shock."
    )
    calendar: bool = option(True, "Whether weekdays and the year's end have effects.")

    process = ComponentProcess
    presets = {"equities": {}, "currencies": _CURRENCIES}  # noqa: RUF012
    _recursion = COMPONENTS

    title = (
        "Realized EGARCH with a fast, a medium and a slow component, for returns y and the log x "
        "of a realized measure. Its priors were learned from markets."
    )
    equations = f"""
        y[t]     = mean[t] + exp(h[t] / 2) eps[t]
        h[t]     = omega + a_1[t] + a_2[t] + a_3[t] + calendar[t]
        v[t]     = x[t] - xi - h[t] = delta0 + delta1 z + delta2 (|z| - 0.73) + u[t]
        z        = eps / sqrt(1 + (eps / {learned.Z_BOUND:g})²)
        w        = v / sqrt(1 + (v / {learned.W_BOUND:g})²)
        news     = w + curve (w² - 0.2) + size (|z| - 0.73)
        a_k[t+1] = phi_k a_k[t] + gamma_k news + tau_k z
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "half_lives", _checked_half_lives(self.half_lives))
        check_choice("calendar", self.calendar, (True, False))
        super().__post_init__()

    def estimators(self) -> Sequence[Method]:
        """NUTS and the posterior mode. Without its priors the model forecasts badly."""
        return NUTS, LAPLACE

    def declare(self, moments: Moments) -> Sequence[Parameter]:
        """Centre the priors between those for an RV and for a range, by the measure's noise."""
        share = float(np.interp(moments.log_measure_noise, learned.NOISES, (0, 1)))
        regressors = self.parts().drift

        def normal(name: str, origin: float = 0.0) -> Parameter:
            of_rv, of_range, sd = learned.PRIORS[name]
            centre = float(origin + of_rv + share * (of_range - of_rv))
            return Parameter(name, prior=Normal(centre, sd), start=centre, narrow=True)

        def omega(values: Values, moments: Moments) -> Any:
            return values["level"] - values["xi"] - regressors.typical(values, moments)

        level = normal("level", moments.log_measure_mean)
        return (
            replace(level, name="omega", key="level", derive=omega),
            *map(normal, _NEWS),
            normal("xi", np.log(moments.ratio)),
            Parameter("delta0", prior=Normal(0, 0.1), narrow=True),
            *map(normal, ("delta1", "delta2")),
            standard_deviation("sigma_u", start=0.5),
            *map(normal, EFFECTS if self.calendar and moments.dated else ()),
        )

    def notes(self, data: Daily) -> list[str]:
        """A warning if the rows are not days."""
        if data.period == DAY or self.half_lives != learned.HALF_LIVES:
            return []
        return [
            f"The rows are {data.period.plural}, but the half-lives and priors of ComponentREGARCH "
            "are for days. REGARCH assumes no length of a row."
        ]

    def _parts_with(self, names: Collection[str]) -> Parts:
        """`parts`, with the calendar among the regressors if its effects are in ``names``."""
        parts = self.parts()
        if EFFECTS[0] not in names:
            return parts
        return parts._replace(drift=WithCalendar(parts.drift.terms))

    def generate(
        self, params: Mapping[str, float], days: Daily, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Simulate from components that start at zero."""
        (law, _, regressors), n = self._parts_with(params), len(days)
        vector = np.array(self._coefficients(params, Moments()))
        drift = regressors.at(params, regressors.design(days))
        eps, u = law.at(params).draw(n, rng), params["sigma_u"] * rng.standard_normal(n)
        e, x, h = COMPONENTS.generate(vector, eps, drift, np.full(n, np.nan), u)
        measure = {days.needs.measure_name or "rv": np.exp(x)}
        return {"returns": e, **measure, "true_variance": np.exp(h)}

    def _coefficients(self, params: Values, moments: Moments) -> Coefficients:
        named = {name: params[name] for name in Coefficients._fields if name in params}
        phi = {f"phi_{k}": 0.5 ** (1 / days) for k, days in enumerate(self.half_lives, 1)}
        first = moments.log_measure_start - moments.log_measure_mean
        bounds = {"z_bound": learned.Z_BOUND, "w_bound": learned.W_BOUND}
        return Coefficients(**named, first=first, **phi, **bounds)

    def _check_params(self, params: Mapping[str, float] | pd.Series) -> dict[str, float]:
        if self.calendar and isinstance(params, Mapping | pd.Series):
            # A fit to days without dates has no calendar.
            params = {**dict.fromkeys(EFFECTS, 0.0), **(self.fixed or {}), **params}
        return super()._check_params(params)


def _checked_half_lives(given: object) -> tuple[float, ...]:
    days = tuple(check_number("Each of half_lives", value, above=0) for value in several(given))
    if len(days) != 3 or not days[0] < days[1] < days[2]:
        raise DataError(
            f"half_lives must be three rising numbers of days, like {learned.HALF_LIVES}; "
            f"got {given!r}."
        )
    return days
