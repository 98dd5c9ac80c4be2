"""A fitted ComponentREGARCH: its forecasts, and the check of its priors against the data."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.future import Future
from bayesvol.models.component.expectation import log_expected, measure_ratio
from bayesvol.models.component.recursion import (
    Coefficients,
    bounded,
    explained,
    filter_components,
    news,
    resample,
    step,
)
from bayesvol.models.garch.process import GarchProcess
from bayesvol.models.garch.recursion import averaged, counted
from bayesvol.parts.parts import Parts
from bayesvol.priors import Normal
from bayesvol.results.prediction import Prediction
from bayesvol.results.thinning import evenly

if TYPE_CHECKING:
    from bayesvol.models.component.model import ComponentREGARCH

_FAR = 4.5
"""An estimate conflicts with its prior if it lies this many of the prior's sds from its mean."""
_DECISIVE = 10.0
"""The gain in log likelihood at which the data prefers the other preset."""
_FEATURES = {
    ("tau_1", "tau_2", "tau_3"): (
        "little or no leverage. Try priors='currencies'",
        "leverage. Try priors='equities'",
    ),
    ("year_end",): (
        "little or no lull at the year's end. Try fixed={'year_end': 0}, or priors='currencies'",
        "a lull at the year's end. Try priors='equities'",
    ),
}
"""The parameters of each, with what to say under the priors for equities, and for currencies."""


class ComponentProcess(GarchProcess):
    model: "ComponentREGARCH"

    advice = (
        "Check the data for an extreme value, and any priors= or fixed= for values under which "
        "the filter is not invertible."
    )

    @cached_property
    def parts(self) -> Parts:
        return self.model._parts_with(self.table.names)

    def conflicts(self) -> list[str]:
        """Tight priors hardly move, so the likelihood is asked which preset it prefers."""
        currencies = self.model.priors == "currencies"
        for names, messages in _FEATURES.items():
            if self._gain(names, currencies) > _DECISIVE:
                return [f"The data conflicts with the priors: it shows {messages[currencies]}."]
        far = [
            f"{name} is {self.point[name]:.3g}, against {prior.mean:.3g} ± {prior.sd:.2g}"
            for name, prior in self.table.priors.items()
            if isinstance(prior, Normal)
            and abs(self.point.get(name, prior.mean) - prior.mean) > _FAR * prior.sd
        ]
        if not far:
            return []
        return [
            f"The data conflicts with the priors: {'; '.join(far)}. Check the data, widen those "
            "priors, or backtest the model against HAR before you rely on it."
        ]

    def _gain(self, names: tuple[str, ...], currencies: bool) -> float:
        """In log likelihood, from the priors' means for ``names`` to those of the other preset."""
        if not all(name in self.table.free for name in names):
            return 0.0
        params = {name: np.full(2, value) for name, value in self.point.items()}
        for name in names:
            ours, theirs = self.table.priors[name], self.table[name].prior
            assert isinstance(ours, Normal)
            assert isinstance(theirs, Normal)
            params[name] = np.array([ours.mean, theirs.mean if currencies else 0.0])
        totals = sum(np.nansum(terms, axis=1) for terms in self.pointwise(params).values())
        return float(np.diff(totals)[0])

    def news_impact(self, shocks: Array) -> Array:
        c = averaged(self.coefficients(self.params))
        z = bounded(shocks, c.z_bound)
        a = step(c, (0.0, 0.0, 0.0), z, news(c, z, bounded(explained(c, z), c.w_bound), True))
        return np.exp(c.omega + sum(a) + self.parts.drift.typical(self.point, self.table.moments))

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        """Each future day takes its eps and v, as a pair, from one of the fitted days."""
        params, horizon = self.few_draws(), future.horizon
        vectors = np.column_stack(self.coefficients(params))
        residuals, drifts = self.data.returns - self.means(params), self.drifts(params)
        ahead = self.drifts(params, future)
        pool = np.flatnonzero(counted(self.fitted.returns) & ~np.isnan(self.fitted.measure))

        rows = evenly(len(vectors), paths)
        edges = np.searchsorted(rows, np.arange(len(vectors) + 1))
        days = rng.integers(len(pool), size=(horizon, paths))
        expected, measure = np.empty((2, len(vectors), horizon))
        h, shocks = np.empty((2, horizon, paths))
        for draw, vector in enumerate(vectors):
            c, own = Coefficients(*vector), slice(*edges[draw : draw + 2])
            past, eps, _, after = filter_components(vector, residuals[draw], drifts[draw], self.x)
            eps, v = eps[pool], (self.x - c.xi - past)[pool]
            expected[draw] = np.exp(log_expected(c, after[-1], eps, v, horizon) + ahead[draw])
            measure[draw] = expected[draw] * measure_ratio(c, v)
            picked = np.ascontiguousarray(days[:, own])
            h[:, own] = resample(vector, after[-1], eps, v, ahead[draw], picked)
            # Or the sample's mean return would build up, over a long horizon, as a drift.
            shocks[:, own] = ((eps - eps.mean()) / eps.std())[picked]

        volatility = np.exp(h / 2)
        prediction = Prediction(
            expected.mean(axis=0),
            volatility**2,
            volatility * shocks,
            self.errors(params)[rows],
            measure=measure.mean(axis=0),
        )
        by_path = {name: params[name][rows] for name in self.parts.mean.names}
        return self.with_mean(prediction, by_path, future)
