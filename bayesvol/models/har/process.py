"""A fitted HAR: a direct regression for each step, and paths around them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.future import Future
from bayesvol.models.har.design import SPARE_ROWS, TRANSFORMS, HARDesign
from bayesvol.models.har.ols import Line, least_squares
from bayesvol.models.measure import MeasureProcess, Shocks
from bayesvol.parts.laws.gaussian import normal_log_density
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Draws, fitted_property
from bayesvol.wording import marked


class Revision(NamedTuple):
    """How the log forecast of a day changes between today and that day's eve."""

    spread: float
    correlation: float
    """With the change for the day before."""
    leverage: float
    """The correlation of its news with the return before it."""


class HARProcess(MeasureProcess):
    model: HARDesign

    @cached_property
    def own(self) -> Array:
        """HAR's own regressors, by day and for the day after the data."""
        return self.model._regressors(self.data, self.fitted)

    @cached_property
    def drift(self) -> Array:
        """The user's regressors, by day."""
        return self.parts.drift.design(self.data, self.fitted)

    @fitted_property
    def floor(self) -> float:
        return float(np.nanmin(self.fitted.measure))

    @fitted_property
    def first_step(self) -> Line:
        slopes = [value for name, value in self.point.items() if name != "sigma"]
        return Line(np.array(slopes), self.point["sigma"])

    def expect(self, line: Line, own: Array, drift: Array) -> Array:
        fitted = np.concatenate([own, drift], axis=-1) @ line.coefficients
        mean = self.model._mean(fitted, line.sigma)
        return np.maximum(mean, self.floor) if self.model.transform == "level" else mean

    def expected_measure(self, params: Draws) -> Array:
        unknown = np.isnan(self.own[:-1]).any(axis=1)
        known = self.expect(self.first_step, self.own[:-1], self.drift)
        return np.where(unknown, np.nanmean(self.fitted.measure), known)[None]

    def pointwise(self, params: Draws) -> dict[str, Array]:
        slopes = np.column_stack([x for name, x in params.items() if name != "sigma"])
        target, sigma = (
            TRANSFORMS[self.model.transform](self.data.measure),
            params["sigma"][:, None],
        )
        errors = target - slopes @ np.hstack([self.own[:-1], self.drift]).T
        errors[:, : max(self.model.lags)] = np.nan
        return {
            f"{self.model.transform}_measure": normal_log_density(errors / sigma) - np.log(sigma)
        }

    def statistics(self) -> dict[str, float]:
        persistence = sum(self.point[f"beta_{lag}"] for lag in self.model.lags)
        return {"persistence": persistence, **super().statistics()}

    def replicate(self, params: dict[str, float], rng: np.random.Generator) -> dict[str, Array]:
        """Simulated returns have the variance of the measure; real ones have `factor` times it."""
        if "delta" in params:
            params = params | {"delta": params["delta"] * self.factor**0.5}
        return super().replicate(params, rng)

    def direct(self, horizon: int) -> Iterator[Line]:
        """Each step's regression on the fitted days, for as long as they give enough rows.

        A fixed coefficient describes the first step; only a zero carries over to the later ones.
        """
        yield self.first_step
        kept = np.array([self.table.fixed.get(x) != 0 for x in self.table.names if x != "sigma"])
        for ahead in range(1, horizon):
            design, target = self.model._rows(self.own, self.drift, self.fitted, ahead)
            if len(target) < design.shape[1] + SPARE_ROWS:
                return
            coefficients = np.zeros(len(kept))
            coefficients[kept], sigma = least_squares(design[:, kept], target)
            yield Line(coefficients, sigma)

    @fitted_property
    def _by_horizon(self) -> dict[int, tuple[list[Line], list[Revision]]]:
        return {}

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        horizon, drift = future.horizon, self.parts.drift.design(self.data, self.fitted, future)
        if horizon not in self._by_horizon:
            steps = list(self.direct(horizon))
            self._by_horizon[horizon] = steps, list(self.revisions(steps))
        steps, revisions = self._by_horizon[horizon]
        lines = list(zip(steps + steps[-1:] * (horizon - len(steps)), drift, strict=True))
        measure = np.array([self.expect(line, self.own[-1], row) for line, row in lines])
        shocks = self.shocks(horizon, paths, rng)
        along_paths = measure[:, None] * _ratios(revisions, shocks)
        problems: list[str] = []
        if self.model.transform == "level" and (floored := measure <= self.floor).any():
            problems.append(
                f"The forecast of the measure fell below the smallest one fitted at "
                f"{floored.sum()} step(s), first at step {np.argmax(floored) + 1}, and was floored "
                f"at it ({self.floor:.3g}). "
                + marked("`transform='log'` keeps forecasts positive.")
            )
        if self.model.transform == "sqrt":
            roots = np.array([line.coefficients @ [*self.own[-1], *row] for line, row in lines])
            if (negative := roots < 0).any():
                problems.append(
                    f"The forecast of the measure's root is negative at step "
                    f"{np.argmax(negative) + 1}, so its square means little. "
                    + marked("Use `transform='log'`.")
                )
        if len(steps) < horizon:
            problems.append(
                f"{self.fitted_days} days are too few for a direct regression past step "
                f"{len(steps)}, so later steps repeat that one. Fit more days."
            )
        return replace(self.prediction(measure, along_paths, shocks), problems=tuple(problems))

    def revisions(self, steps: list[Line]) -> Iterator[Revision]:
        """For each step after the first, as they were over the fitted days."""
        first = max(*self.model.lags, int(np.argmin(np.isnan(self.own).any(axis=1))))
        own, drift = (x[first : self.fitted_days] for x in (self.own, self.drift))
        on_eve = self.expect(self.first_step, own, drift)
        earlier, leverage = np.zeros(len(on_eve)), 0.0
        for ahead, line in enumerate(steps[1:], 1):
            revision = np.log(on_eve[ahead:] / self.expect(line, own[:-ahead], drift[ahead:]))
            if ahead == 1 and "delta" in self.params:
                leverage = _correlation(revision, self.standardized[first:-1])
            yield Revision(revision.std(), _correlation(revision, earlier[:-1]), leverage)
            earlier = revision


def _ratios(revisions: list[Revision], shocks: Shocks) -> Array:
    """By (step, path), a day's forecast on its eve over its forecast today; the mean is one.

    Direct regressions say nothing of paths, and iterating the first one explodes under leverage
    and t returns. So the log ratio is Gaussian, and steps beyond the revisions repeat the last.
    """
    fresh, return_normals = shocks.of_measure, shocks.return_scores
    ratios, state = np.ones_like(fresh), np.zeros(fresh.shape[1])
    for ahead in range(1, len(ratios) if revisions else 1):
        spread, correlation, leverage = revisions[min(ahead, len(revisions)) - 1]
        news = leverage * return_normals[ahead - 1] + np.sqrt(1 - leverage**2) * fresh[ahead]
        state = correlation * state + np.sqrt(1 - correlation**2) * news
        ratios[ahead] = np.exp(spread * state - spread**2 / 2)
    return ratios


def _correlation(first: Array, second: Array) -> float:
    """Zero if either is constant."""
    first, second = first - first.mean(), second - second.mean()
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.clip(first @ second / size, -1, 1)) if size > 0 else 0.0
