"""A fitted SV or RSV model: its forecasts, its volatility, and its updates."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.future import Future
from bayesvol.models.sv import filter as particle_filter
from bayesvol.models.sv import path_moves
from bayesvol.models.sv.expansion import at_mode
from bayesvol.models.sv.filter import Particles, Step
from bayesvol.models.sv.start import rough_path
from bayesvol.models.sv.terms import Days, Params, days_of
from bayesvol.parts.laws import NormalMixture
from bayesvol.results.law import ReturnLaw
from bayesvol.results.outcome import Chains
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Band, OneStep, Process, evenly
from bayesvol.results.seeds import stream

_POINT_PARTICLES = 4_000
_POSTERIOR_PARTICLES = 20_000


class LatentProcess(Process):
    """After an update, ``carried`` holds the particles, and the new days' filtered band."""

    @cached_property
    def _draws(self) -> Params:
        return particle_filter.as_arrays(self.params)

    @cached_property
    def _days(self) -> Days:
        return days_of(self.data, self.fitted)

    def _filter(self, rng: np.random.Generator) -> Iterable[Step]:
        return particle_filter.at_point(self.point, self._days, _POINT_PARTICLES, rng)

    @cached_property
    def _particles(self) -> Particles:
        """The state on the last day."""
        if self.carried:
            return Particles(*(self.carried[name] for name in Particles._fields))
        if not isinstance(self.outcome, Chains):
            (last,) = deque(self._filter(stream(0, "last state")), maxlen=1)
            return last.after
        h = self.outcome.state["last_h"].ravel()
        eps = self.outcome.state.get("last_eps", np.zeros_like(h)).ravel()
        draw = np.arange(len(h))
        return particle_filter.after_day(self._draws, draw, h, eps, self._days.has_y[-1])

    def _some_particles(self, count: int) -> Particles:
        rows = evenly(len(self._particles.h), count)
        return Particles(*(values[rows] for values in self._particles))

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        draw, _, mean, sd = self._some_particles(paths)
        p = Params(*(values[draw] for values in self._draws))
        horizon, errors = future.horizon, self.parts.errors.at(self.params)[draw]
        assert isinstance(errors, NormalMixture)
        variance, mixed, returns = np.empty((3, horizon, paths))
        for step in range(horizon):
            h = mean + sd * rng.standard_normal(paths)
            eps = rng.standard_normal(paths)
            variance[step] = np.exp(h)
            mixed[step] = variance[step] * errors.mixing(paths, rng)[1]
            returns[step] = np.sqrt(mixed[step]) * eps
            mean = p.mu + p.phi * (h - p.mu) + p.rho * p.sigma * eps
            sd = p.sigma * np.sqrt(1 - p.rho**2)
        expected, measure = self._expected(horizon)
        return Prediction(
            expected,
            variance,
            returns,
            errors,
            mixed_variance=mixed,
            independent="rho" not in self.params,
            measure=measure if "xi" in self.params else None,
        )

    def _expected(self, horizon: int) -> tuple[Array, Array]:
        """The mean variance and measure by step: given a particle, every future h is normal."""
        draw, _, mean, sd = self._some_particles(min(len(self._particles.h), 50_000))
        p = Params(*(values[draw] for values in self._draws))
        spread, to_measure = sd**2, np.exp(p.xi + p.sigma_u**2 / 2)
        variance, measure = np.empty((2, horizon))
        for step in range(horizon):
            each = np.exp(mean + spread / 2)
            variance[step], measure[step] = each.mean(), np.mean(each * to_measure)
            mean, spread = p.mu + p.phi * (mean - p.mu), p.phi**2 * spread + p.sigma**2
        return variance, measure

    def band(self, *, filtered: bool, rng: np.random.Generator) -> Band:
        if filtered:
            return Band(*np.transpose([_band_of(step) for step in self._filter(rng)]))
        if not isinstance(self.outcome, Chains):
            return Band.of(np.exp(self._smoothed_at_point(rng)))
        fitted = np.array(Band.of(np.exp(np.concatenate(self.outcome.paths["h"]))))
        return Band(*np.hstack([fitted, self._later_band()]))

    def _later_band(self) -> Array:
        return np.array([self.carried.get(f"later_{name}", []) for name in Band._fields])

    def _smoothed_at_point(self, rng: np.random.Generator) -> Array:
        p, days = Params(**self.point), self._days
        guide = at_mode(p, days, days.y, rough_path(days, False), np.empty(0, np.int64))[0].path
        h, kept = guide.copy(), np.clip(5_000_000 // len(guide), 20, 1_000)
        paths = np.empty((kept, len(h)))
        for draw in range(-50, kept):
            path_moves.multi_move(h, p, days, days.y, guide, len(h) // 100, rng)
            paths[max(draw, 0)] = h
        return paths

    def one_step(self, rng: np.random.Generator) -> OneStep:
        errors, rows = self.parts.errors.at(self.point), []
        order = stream(0, "nodes").permutation(_POINT_PARTICLES)
        nodes = special.ndtri((order + 0.5) / _POINT_PARTICLES)  # a normal sample, without noise
        for y, step in zip(self.data.returns, self._filter(rng), strict=True):
            *_, mean, sd = step.before
            law = ReturnLaw(0.0, np.exp(mean + sd * nodes), errors)
            rows.append((0.0, np.exp(mean + sd**2 / 2).mean(), law.log_density(y), law.cdf(y)))
        return OneStep(*np.array(rows).T)

    def advance(self, data: Daily, rng: np.random.Generator) -> Self:
        new_days = days_of(data.take(slice(len(self.data), None)), self.fitted)
        particles, bands = self._particles, []
        if not self.carried and isinstance(self.outcome, Chains):
            particles = self._some_particles(min(_POSTERIOR_PARTICLES, 10 * len(particles.h)))
        for step in particle_filter.run(self._draws, particles, new_days, rng):
            particles = step.after
            bands.append(_band_of(step))
        later = np.hstack([self._later_band(), np.transpose(bands)])
        carried = {f"later_{name}": row for name, row in zip(Band._fields, later, strict=True)}
        return replace(self, data=data, carried=particles._asdict() | carried)

    def effective_size(self) -> float | None:
        if not self.carried or not isinstance(self.outcome, Chains):
            return None
        shares = np.bincount(self._particles.draw) / len(self._particles.draw)
        return float(1 / (shares @ shares))

    def statistics(self) -> dict[str, float]:
        return {"persistence": float(self.params["phi"].mean())}

    def news_impact(self, shocks: Array) -> Array:
        p = Params(*(values[:, None] for values in particle_filter.as_arrays(self.spread(1_000))))
        spread = p.sigma**2 * (1 - p.rho**2)
        return np.exp(p.mu + p.rho * p.sigma * shocks + spread / 2).mean(axis=0)


def _band_of(step: Step) -> Band:
    return Band.of(np.exp(step.after.h))
