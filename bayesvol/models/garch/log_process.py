"""A fitted EGARCH, REGARCH or RGARCH: its forecasts and news impact curve."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayesvol.compiling.kernel import Array
from bayesvol.data.future import Future
from bayesvol.errors.wording import option
from bayesvol.models.garch.log_recursion import Coefficients, news, step
from bayesvol.models.garch.process import GarchProcess
from bayesvol.models.garch.recursion import averaged, counted, pick
from bayesvol.parts.laws import Gaussian
from bayesvol.results.outcome import Optimum
from bayesvol.results.prediction import Prediction
from bayesvol.results.shocks import Shocks
from bayesvol.results.thinning import evenly

_COLUMN = np.s_[:, None]
_FARTHEST = 600.0
"""A log variance beyond this is cut off, so that every path stays finite."""
_CLUSTERED = 0.2
"""The log measures of real markets have first autocorrelations above this."""
_LARGEST_SHOCK = 6.0
"""Resampled shocks are cut off here, or the square of one crash would set every later variance."""


class LogProcess(GarchProcess):
    def failures(self, optimum: Optimum) -> list[str]:
        # A measure without clustering says nothing of phi, and nothing is lost by ignoring it.
        if "phi" not in optimum.at_bound or pd.Series(self.x).autocorr() < _CLUSTERED:
            return super().failures(optimum)
        return [
            "phi ran away from 1, so the fitted variance hardly follows the measure. One extreme "
            "return does this under normal errors: check the data, or try "
            + option("errors", "t")
            + "."
        ]

    def statistics(self) -> dict[str, float]:
        return {"persistence": float(self.coefficients(self.params).persistence.mean())}

    def news_impact(self, shocks: Array) -> Array:
        c = averaged(self.coefficients(self.params))
        drift = self.parts.drift.typical(self.point, self.table.moments)
        return np.exp(step(c, (c.intercept + drift) / (1 - c.persistence), shocks, 0.0, drift))

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        """The variance responds to normal shocks or, under other errors, to the fitted days' own.

        A t law has no finite E exp(tau2 eps²), and so no expected variance beyond one step.
        """
        params, horizon = self.few_draws(), future.horizon
        c, errors = self.coefficients(params), self.errors(params)
        drift = self.drifts(params, future).T
        h, eps, u = self.filtered(params)
        tomorrow = step(c, h[:, -1], eps[:, -1], u[:, -1], drift[0])
        days = np.flatnonzero(counted(self.fitted.returns))

        future_news: _NormalNews | _ResampledNews
        if isinstance(errors, Gaussian):
            future_news = _NormalNews(c, params.get("sigma_u", np.zeros(len(h))))
        else:
            future_news = _ResampledNews(c, eps.take(days, axis=1), u.take(days, axis=1))
        expect = partial(_expected_exp, c, tomorrow, future_news.cumulant, drift)
        expected, measure = expect(np.ones(len(h))), None
        if self.data.needs.measure:
            # A day's own shocks are independent of its h, and their mean is that of the fit.
            days = days[~np.isnan(self.fitted.measure[days])]
            own = np.mean(self.data.measure[days] * np.exp(-c.phi[_COLUMN] * h[:, days]), axis=1)
            measure = np.mean(own * (expected if (c.phi == 1).all() else expect(c.phi)), axis=1)

        rows = evenly(len(h), paths)
        shocks = Shocks(self.fitted_law or errors[rows], future, paths, rng)
        variance = np.empty((horizon, paths))
        variance[0] = tomorrow[rows]
        if horizon > 1:
            intercept, persistence = c.intercept[rows], c.persistence[rows]
            impulses = future_news.of(shocks, rows)
            for k in range(1, horizon):
                variance[k] = intercept + persistence * variance[k - 1] + impulses[k - 1]
                if self.parts.drift.names:
                    variance[k] += drift[k][rows]
        np.exp(variance.clip(-_FARTHEST, _FARTHEST, out=variance), out=variance)
        prediction = Prediction(
            expected.mean(axis=1),
            variance,
            np.sqrt(variance) * shocks.values,
            shocks.law,
            mixed_variance=shocks.mixed_variance(variance),
            measure=measure,
        )
        return self.with_mean(
            prediction, {x: params[x][rows] for x in self.parts.mean.names}, future
        )


def _expected_exp(
    c: Coefficients, tomorrow: Array, cumulant: Callable[[Array], Array], drift: Array, power: Array
) -> Array:
    """E exp(power h) as (step, draw). The news of j days earlier enters h times persistence^j."""
    logs = np.empty_like(drift)
    logs[0], quiet, spread = power * tomorrow, tomorrow, np.zeros(len(tomorrow))
    for j in range(len(drift) - 1):
        quiet = c.intercept + drift[j + 1] + c.persistence * quiet
        spread += cumulant(power * c.persistence**j)
        logs[j + 1] = power * quiet + spread
    return np.exp(logs.clip(-_FARTHEST, _FARTHEST))


class _NormalNews:
    """The news of a future day comes from normal eps and u."""

    def __init__(self, c: Coefficients, sigma_u: Array) -> None:
        self.c, self.sigma_u = c, sigma_u

    def cumulant(self, s: Array) -> Array:
        """By draw, log E exp(s × news); infinite from s tau2 = 1/2 on."""
        c, room = self.c, 1 - 2 * s * self.c.tau2
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = (s * c.tau1) ** 2 / room + (s * c.gamma * self.sigma_u) ** 2
            return np.where(room > 0, (squares - np.log(room)) / 2 - s * c.tau2, np.inf)

    def of(self, shocks: Shocks, rows: np.ndarray) -> Array:
        """By (step, path), the news that comes with each shock. ``rows`` has each path's draw."""
        u = self.sigma_u[rows] * shocks.noise() if self.sigma_u.any() else 0.0
        return news(pick(self.c, rows if len(self.sigma_u) > 1 else 0), shocks.normals, u)


class _ResampledNews:
    """The news of a future day is that of the fitted day whose shock has the same rank."""

    def __init__(self, c: Coefficients, eps: Array, u: Array) -> None:
        self.news = news(pick(c, _COLUMN), eps.clip(-_LARGEST_SHOCK, _LARGEST_SHOCK), u)
        self.eps = eps.mean(axis=0)

    def cumulant(self, s: Array) -> Array:
        return np.log(np.exp(s[_COLUMN] * self.news).sum(axis=1) / self.news.shape[1])

    def of(self, shocks: Shocks, rows: np.ndarray) -> Array:
        return self.news.take(rows * len(self.eps) + shocks.days_like(self.eps))
