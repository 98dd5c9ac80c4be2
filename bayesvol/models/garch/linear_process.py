"""A fitted GARCH or GARCHX: its forecasts and news impact curve."""

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.data.future import Future
from bayesvol.models.garch.linear_recursion import Coefficients, persistence, step
from bayesvol.models.garch.process import GarchProcess
from bayesvol.models.garch.recursion import averaged, pick
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Draws
from bayesvol.results.shocks import Shocks
from bayesvol.results.thinning import evenly

_INTEGRATED = 0.999
"""Beyond this persistence, the data say nothing about a stationary variance."""


class LinearProcess(GarchProcess):
    def _onward(self, params: Draws) -> tuple[Coefficients, Array]:
        """The recursion from tomorrow on, before its drift, and its persistence.

        It has the fitted ratio of measure to variance.
        """
        c, x = self.coefficients(params), self.x
        _, eps, v = self.filtered(params)
        last = c.ratio * v[:, -1] if np.isnan(x[-1]) else x[-1]
        tomorrow = step(c, v[:, -1], eps[:, -1] * np.sqrt(v[:, -1]), last, 0.0)
        days = np.flatnonzero(~np.isnan(x[: self.fitted_days]))
        ratio = x[days].sum() / v[:, days].sum(axis=1) if len(days) else c.ratio
        c = c._replace(first=tomorrow, ratio=ratio)
        return c, persistence(c, self.errors(params).lower_variance())

    def statistics(self) -> dict[str, float]:
        if not self.data.needs.measure:
            from_falls = self.errors(self.params).lower_variance()
            return {
                "persistence": float(persistence(self.coefficients(self.params), from_falls).mean())
            }
        c, kept = self._onward(self.few_draws())
        return {"persistence": float(kept.mean()), "measure_ratio": float(c.ratio.mean())}

    def replicate(self, params: dict[str, float], rng: np.random.Generator) -> dict[str, Array]:
        c, _ = self._onward({name: np.array([value]) for name, value in params.items()})
        return super().replicate(params | {"measure_ratio": float(c.ratio[0])}, rng)

    def news_impact(self, shocks: Array) -> Array:
        c, kept = self._onward(self.few_draws())
        c, moments = averaged(c), self.table.moments
        drift = self.parts.drift.typical(self.point, moments)
        v = (c.omega + drift) / (1 - kept.mean()) if kept.mean() < _INTEGRATED else moments.variance
        return step(c, v, np.sqrt(v) * shocks, c.ratio * v, drift)

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        params = self.few_draws()
        (c, kept), drift = self._onward(params), self.drifts(params, future).T
        expected = np.empty_like(drift)
        for k in range(future.horizon):
            expected[k] = (c.omega + kept * expected[k - 1] if k else c.first) + drift[k]

        rows = evenly(len(kept), paths)
        by_path = pick(c, rows)
        shocks = Shocks(self.fitted_law or self.errors(params)[rows], future, paths, rng)
        # The variance moves as the estimated model says, so its paths keep the mean above.
        movers = shocks.normals if self.fitted_law else shocks.values
        variance, v = np.empty((future.horizon, paths)), by_path.first
        for k in range(future.horizon):
            v = variance[k] = v + drift[k][rows] if self.parts.drift.names else v
            v = step(by_path, v, np.sqrt(v) * movers[k], by_path.ratio * v, 0.0)
        prediction = Prediction(
            expected.mean(axis=1),
            variance,
            np.sqrt(variance) * shocks.values,
            shocks.law,
            mixed_variance=shocks.mixed_variance(variance),
            measure=np.mean(c.ratio * expected, axis=1) if self.data.needs.measure else None,
        )
        return self.with_mean(
            prediction, {x: params[x][rows] for x in self.parts.mean.names}, future
        )
