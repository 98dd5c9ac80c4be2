"""A fitted EGARCH, REGARCH or RGARCH: its forecasts and news impact curve."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.future import Future
from bayesvol.models.garch.log_recursion import Coefficients, news, step
from bayesvol.models.garch.process import GarchProcess
from bayesvol.models.garch.recursion import averaged, counted, pick
from bayesvol.parts.laws import Gaussian
from bayesvol.results.outcome import Optimum
from bayesvol.results.prediction import Prediction
from bayesvol.results.thinning import evenly
from bayesvol.wording import option

_COLUMN = np.s_[:, None]
_FARTHEST = 600.0
"""A log variance beyond this is cut off, so that even a forecast that is flagged stays finite."""


class LogProcess(GarchProcess):
    def failures(self, optimum: Optimum) -> list[str]:
        if "phi" not in optimum.at_bound:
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
        """Normal shocks come from their law, and others from the fit's own residuals.

        A t law has no finite E exp(tau2 eps²), and so no expected variance beyond one step.
        """
        params, horizon = self.few_draws(), future.horizon
        c, errors, drift = (
            self.coefficients(params),
            self.errors(params),
            self.drifts(params, future).T,
        )
        h, eps, u = self.filtered(params)
        tomorrow = step(c, h[:, -1], eps[:, -1], u[:, -1], drift[0])
        pool = np.flatnonzero(counted(self.fitted.returns))
        if self.data.needs.measure:
            pool = pool[~np.isnan(self.fitted.measure[pool])]
        eps, u = eps.take(pool, axis=1), u.take(pool, axis=1)

        shocks: _NormalShocks | _ResampledShocks
        if normal := isinstance(errors, Gaussian):
            shocks = _NormalShocks(c, params.get("sigma_u", np.zeros(len(h))))
        else:
            shocks = _ResampledShocks(c, eps, u)
        expect = partial(_expected_exp, c, tomorrow, shocks.cumulant, drift)
        expected, measure = expect(np.ones(len(h))), None
        if self.data.needs.measure:
            # A day's own shocks are independent of its h, and their mean is that of the fit.
            own = np.mean(self.data.measure[pool] * np.exp(-c.phi[_COLUMN] * h[:, pool]), axis=1)
            measure = np.mean(own * (expected if (c.phi == 1).all() else expect(c.phi)), axis=1)

        rows = evenly(len(h), paths)
        variance, returns = np.empty((2, horizon, paths))
        intercept, persistence, today = c.intercept[rows], c.persistence[rows], tomorrow[rows]
        for k in range(horizon):
            if k and self.parts.drift.names:
                today += drift[k][rows]
            returns[k], impulse = shocks.draw(rows, rng)
            variance[k] = today
            today = intercept + persistence * today + impulse
        np.exp(variance.clip(-_FARTHEST, _FARTHEST, out=variance), out=variance)
        returns *= np.sqrt(variance)
        prediction = Prediction(
            expected.mean(axis=1),
            variance,
            returns,
            errors[rows],
            mixed_variance=variance if normal else None,
            measure=measure,
            problems=_collapse(expected.mean(axis=1), np.exp(h[:, pool].mean(axis=0).min())),
        )
        return self.with_mean(
            prediction, {x: params[x][rows] for x in self.parts.mean.names}, future
        )


def _collapse(expected: Array, least: float) -> tuple[str, ...]:
    """The mirror image of an explosion, which `Forecast` looks for in every model."""
    if not expected.min() < least / 10:
        return ()
    return (
        f"The forecast collapses: the variance at step {expected.argmin() + 1} is "
        f"{expected.min():.3g}, under a tenth of the smallest that was fitted ({least:.3g}). An "
        "extreme day has met a negative coefficient. Check that day, or use another model.",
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


class _NormalShocks:
    def __init__(self, c: Coefficients, sigma_u: Array) -> None:
        self.c, self.sigma_u = c, sigma_u

    def cumulant(self, s: Array) -> Array:
        """By draw, log E exp(s × news); infinite from s tau2 = 1/2 on."""
        c, room = self.c, 1 - 2 * s * self.c.tau2
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = (s * c.tau1) ** 2 / room + (s * c.gamma * self.sigma_u) ** 2
            return np.where(room > 0, (squares - np.log(room)) / 2 - s * c.tau2, np.inf)

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[Array, Array]:
        """By path: the return over its volatility, and the news that moves the variance."""
        eps, z = rng.standard_normal((2, len(rows)))
        return eps, news(
            pick(self.c, rows if len(self.sigma_u) > 1 else 0), eps, self.sigma_u[rows] * z
        )


class _ResampledShocks:
    def __init__(self, c: Coefficients, eps: Array, u: Array) -> None:
        self.news = news(pick(c, _COLUMN), eps, u)
        # Or the sample's mean return would build up, over a long horizon, as a drift.
        self.standardized = (eps - eps.mean(axis=1)[_COLUMN]) / eps.std(axis=1)[_COLUMN]

    def cumulant(self, s: Array) -> Array:
        return np.log(np.exp(s[_COLUMN] * self.news).sum(axis=1) / self.news.shape[1])

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[Array, Array]:
        days = self.news.shape[1]
        cells = rows * days + rng.integers(days, size=len(rows))
        return self.standardized.take(cells), self.news.take(cells)
