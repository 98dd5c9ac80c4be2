"""A fitted component model: its forecasts, and the check of its priors against the data."""

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.data.future import Future
from bayesvol.models.component import learned
from bayesvol.models.component.calendar import closures, dates_of
from bayesvol.models.component.expectation import (
    impulses,
    log_expected,
    measure_ratio,
    persistences,
    reverted,
    summed_paths,
    variance_level,
)
from bayesvol.models.component.recursion import (
    Coefficients,
    after_shocks,
    filter_components,
    scheduled,
)
from bayesvol.models.garch.process import GarchProcess
from bayesvol.models.garch.recursion import averaged, counted
from bayesvol.parts.parts import Parts
from bayesvol.priors import Normal
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import fitted_property
from bayesvol.results.shocks import Shocks
from bayesvol.results.thinning import evenly

_FAR = 4.5
"""An estimate conflicts with its prior if it lies this many of the prior's sds from its mean."""


class ComponentProcess(GarchProcess):
    advice = (
        "Check the data for an extreme value, and any priors= or fixed= for values under which "
        "the filter is not invertible."
    )

    @fitted_property
    def parts(self) -> Parts:
        return self.model._parts_with(self.table.names)

    def conflicts(self) -> list[str]:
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
            "priors, or backtest the model before you rely on it."
        ]

    def news_impact(self, shocks: Array) -> Array:
        c = averaged(self.coefficients(self.params))
        a = after_shocks(c, (0.0, 0.0, 0.0, 0.0), shocks, 0.0, c.has_measure)
        return np.exp(c.omega + sum(a) + self.parts.drift.typical(self.point, self.table.moments))

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        """Returns follow the error law, and components move as on the fitted day of that rank."""
        params, horizon = self.few_draws(), future.horizon
        vectors = np.column_stack(self.coefficients(params))
        residuals, drifts = self.data.returns - self.means(params), self.drifts(params)
        ahead, (weekend, holiday, event) = self.drifts(params, future), self._known_of(future)
        pool = np.flatnonzero(counted(self.fitted.returns))
        measured = ~np.isnan(self.x[pool])

        rows = evenly(len(vectors), paths)
        edges = np.searchsorted(rows, np.arange(len(vectors) + 1))
        shocks = Shocks(self.fitted_law or self.errors(params)[rows], future, paths, rng)
        expected, measure = np.empty((2, len(vectors), horizon))
        h = np.empty((horizon, paths))
        for draw, vector in enumerate(vectors):
            c, own = Coefficients(*vector), slice(*edges[draw : draw + 2])
            _, eps, u, v, after = filter_components(
                vector, residuals[draw], drifts[draw], self.x, *self.known
            )
            phi, added = persistences(c), impulses(c, eps[pool], u[pool], measured)
            plain = log_expected(phi, after[-1], added, horizon)
            logs = reverted(plain, variance_level(after, eps), learned.REVERSION)
            logs += c.omega + ahead[draw] + scheduled(c, weekend, holiday, event)
            expected[draw] = np.exp(logs)
            if not draw:
                days = shocks.days_like(eps[pool])
            # Each step's paths move together, by what makes their mean the expected variance.
            h[:, own] = (logs - plain)[:, None] + summed_paths(
                phi, after[-1], added, days[:, own].copy()
            )
            if c.has_measure:  # on which the last component, b, has no effect
                logs = log_expected(phi[:-1], after[-1, :-1], added[:-1], horizon)
                logs = reverted(logs, np.exp(after[:, :-1].sum(axis=1)).mean(), learned.REVERSION)
                logs += c.omega + ahead[draw] + c.event_measure * event
                measure[draw] = np.exp(logs) * measure_ratio(c, v[pool][measured])

        variance = np.exp(h)
        prediction = Prediction(
            expected.mean(axis=0),
            variance,
            np.sqrt(variance) * shocks.values,
            shocks.law,
            measure=measure.mean(axis=0) if self.data.needs.measure else None,
        )
        by_path = {name: params[name][rows] for name in self.parts.mean.names}
        return self.with_mean(prediction, by_path, future)

    def _known_of(self, future: Future) -> tuple[Array, Array, Array]:
        """`known`, by step."""
        dates = self.data.index[-1:].append(dates_of(future, self.data))
        weekend, holiday = closures(dates, self.fitted.index)[:, 1:]
        return (
            weekend,
            holiday,
            np.zeros(future.horizon) if future.events is None else future.events,
        )
