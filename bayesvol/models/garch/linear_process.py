"""A fitted GARCH or GARCHX: its variances, forecasts and news impact curve."""

import numpy as np

from bayesvol._kernel import Array
from bayesvol.models.garch.linear_recursion import Coefficients, mean_after, persistence, step
from bayesvol.models.garch.process import GarchProcess, averaged, pick
from bayesvol.results.law import draw_mixing
from bayesvol.results.process import Prediction, evenly

_INTEGRATED = 0.999
"""Beyond this persistence, the data say nothing about a stationary variance."""


class LinearProcess(GarchProcess):
    def moments(self, params: dict[str, Array]) -> tuple[Array | float, Array]:
        c = self.coefficients(params)
        lagged = np.append(self.sample.mean, self.data.returns[:-1])
        return mean_after(pick(c, np.s_[:, None]), lagged), self.filtered(c)[2]

    def _future(self, params: dict[str, Array]) -> Coefficients:
        """The recursion from tomorrow on, with the fitted ratio of measure to variance."""
        c, y = self.coefficients(params), self.data.returns
        _, eps, v = self.filtered(c)
        x = self.model._measures(self.data)
        last = c.ratio * v[:, -1] if np.isnan(x[-1]) else x[-1]
        tomorrow = step(c, v[:, -1], eps[:, -1] * np.sqrt(v[:, -1]), last)
        days = np.flatnonzero(~np.isnan(x[: self.fitted_days]))
        ratio = x[days].sum() / v[:, days].sum(axis=1) if len(days) else c.ratio
        return c._replace(first=tomorrow, before=np.full(len(v), y[-1]), ratio=ratio)

    def statistics(self) -> dict[str, float]:
        if not self.data.needs.measure:
            return {"persistence": float(persistence(self.coefficients(self.params)).mean())}
        c = self._future(self._few_draws())
        return {"persistence": float(persistence(c).mean()), "measure_ratio": float(c.ratio.mean())}

    def news_impact(self, shocks: Array) -> Array:
        c = averaged(self._future(self._few_draws()))
        v = c.omega / (1 - persistence(c)) if persistence(c) < _INTEGRATED else self.sample.variance
        return step(c, v, np.sqrt(v) * shocks, c.ratio * v)

    def predict(self, horizon: int, paths: int, rng: np.random.Generator) -> Prediction:
        params = self._few_draws()
        c = self._future(params)
        expected = np.empty((horizon, len(c.first)))
        expected[0] = c.first
        for k in range(1, horizon):
            expected[k] = c.omega + persistence(c) * expected[k - 1]

        rows = evenly(len(c.first), paths)
        by_path, nu = pick(c, rows), params["nu"][rows] if "nu" in params else None
        mean, variance, mixed, returns = np.empty((4, horizon, paths))
        v, yesterday = by_path.first, by_path.before
        for k in range(horizon):
            mean[k], variance[k] = mean_after(by_path, yesterday), v
            mixed[k] = v * draw_mixing(nu, paths, rng)
            e = np.sqrt(mixed[k]) * rng.standard_normal(paths)
            yesterday = returns[k] = mean[k] + e
            v = step(by_path, v, e, by_path.ratio * v)
        return Prediction(
            expected.mean(axis=1),
            variance,
            returns,
            nu=nu,
            mean=mean if "mu" in params else None,
            mixed_variance=mixed,
            measure=np.mean(c.ratio * expected, axis=1) if self.data.needs.measure else None,
        )
