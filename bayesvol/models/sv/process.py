"""A fitted SV or RSV model: its forecasts, its volatility, and its updates."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.future import Future
from bayesvol.models.sv import memory
from bayesvol.models.sv.arrays import Days, days_of, values_of
from bayesvol.models.sv.filtering import filter as particle_filter
from bayesvol.models.sv.filtering import likelihood
from bayesvol.models.sv.filtering.filter import FilteredDay
from bayesvol.models.sv.filtering.particles import ParameterDraws, Particles, StateLaw, after_day
from bayesvol.models.sv.gibbs import sampler as gibbs
from bayesvol.models.sv.transport import sampler as transport
from bayesvol.parts.laws import NormalMixture
from bayesvol.results.law import ReturnLaw
from bayesvol.results.outcome import Chains
from bayesvol.results.prediction import Prediction
from bayesvol.results.process import Band, OneStep, Process
from bayesvol.results.seeds import stream
from bayesvol.results.thinning import evenly

if TYPE_CHECKING:
    from bayesvol.models.sv.model import LatentModel

_POINT_PARTICLES = 4_000
_POSTERIOR_PARTICLES = 20_000


class LatentProcess(Process):
    """After an update, ``carried`` holds the particles, and the new days' filtered band."""

    model: "LatentModel"
    simulated_likelihood = True

    @cached_property
    def _days(self) -> Days:
        return days_of(self.model, self.data, self.fitted)

    @cached_property
    def _draws(self) -> ParameterDraws:
        return ParameterDraws.of(values_of(self.parts, self.params), self._days)

    def _filter(self, rng: np.random.Generator) -> Iterable[FilteredDay]:
        values = values_of(self.parts, self.point)
        return particle_filter.at_point(values, self._days, _POINT_PARTICLES, rng)

    @cached_property
    def _particles(self) -> Particles:
        """The state on the last day."""
        if self.carried:
            one_factor = {"next_fast": np.empty((0, len(self.carried["h"])))}
            return Particles(*map((one_factor | self.carried).__getitem__, Particles._fields))
        if not isinstance(self.outcome, Chains):
            (last,) = deque(self._filter(stream(0, "last state")), maxlen=1)
            return last.after
        state = {name: values.ravel() for name, values in self.outcome.state.items()}
        h = state["last_h"]
        fast = (state["last_fast"], 0.0, 0.0) if self.model._features.two_factors else ()
        eps, has_y = state.get("last_eps", np.zeros_like(h)), self._days.has_y[-1]
        return after_day(self._draws, np.arange(len(h)), StateLaw(h, 0.0, fast), eps, has_y)

    def _some_particles(self, count: int) -> Particles:
        return self._particles.take(evenly(len(self._particles.h), count))

    def _drifts(self, future: Future, draw: np.ndarray) -> Iterator[Array]:
        """By step, what the regressors add for each particle beyond their mean effect."""
        for row in self.parts.drift.design(self.data, self.fitted, future) - self._days.centres:
            yield (row @ self._draws.of_variance)[draw] if len(row) else np.zeros(1)

    def predict(self, future: Future, paths: int, rng: np.random.Generator) -> Prediction:
        particles = self._some_particles(paths)
        draw, day = particles.draw, particles.tomorrow
        p, errors = self._draws.transition_at(draw), self.parts.errors.at(self.params)[draw]
        assert isinstance(errors, NormalMixture)
        variance, mixed, residuals = np.empty((3, future.horizon, paths))
        for step, drift in enumerate(self._drifts(future, draw)):
            day = day._replace(mean=day.mean + drift)
            h = day.mean + np.sqrt(day.variance) * rng.standard_normal(paths)
            eps = rng.standard_normal(paths)
            offset, lam = errors.mixing(paths, rng)
            variance[step] = np.exp(h)
            mixed[step] = variance[step] * lam
            residuals[step] = np.sqrt(mixed[step]) * eps
            if not errors.symmetric:
                residuals[step] += offset * np.sqrt(variance[step])
            day = day.given(h).next(p, eps, 1.0)
        expected, measure = self._expected(future)
        prediction = Prediction(
            expected,
            variance,
            residuals,
            errors,
            mixed_variance=mixed if errors.symmetric else None,
            independent=errors.symmetric and not np.any(p.rho) and not np.any(p.rho_2),
            measure=measure,
        )
        of_mean = {name: self.params[name][draw] for name in self.parts.mean.names}
        return self.with_mean(prediction, of_mean, future)

    def _expected(self, future: Future) -> tuple[Array, Array | None]:
        """The mean variance and measure by step: given a particle, every future h is normal."""
        particles = self._some_particles(min(len(self._particles.h), 50_000))
        p, day = self._draws.at(particles.draw), particles.tomorrow
        equation = self.model._features.measure
        to_measure = equation.expected_ratio(p) if equation else 0.0
        variance, measure = np.empty((2, future.horizon))
        for step, drift in enumerate(self._drifts(future, particles.draw)):
            day = day._replace(mean=day.mean + drift)
            each = np.exp(day.mean + day.variance / 2)
            variance[step], measure[step] = each.mean(), np.mean(each * to_measure)
            day = day.next(p)
        return variance, measure if equation else None

    def _paths(self, rng: np.random.Generator) -> dict[str, Array]:
        """By (draw, day), h and any fast factor: of the fitted days, or at a point of all days."""
        if isinstance(self.outcome, Chains):
            return {name: np.concatenate(x) for name, x in self.outcome.paths.items()}
        values = values_of(self.parts, self.point)
        count = int(np.clip(5_000_000 // len(self.data), 20, 1_000))
        if self.model._lacks("gibbs"):
            return transport.smooth(values, self._days, count, rng)
        return {"h": gibbs.smooth(values, self._days, count, rng)}

    def factors(self, rng: np.random.Generator) -> dict[str, Array]:
        paths = self._paths(rng)
        if "fast" not in paths:
            return {"Log variance": paths["h"]}
        return {"Slow factor and mu": paths["h"] - paths["fast"], "Fast factor": paths["fast"]}

    def band(self, *, filtered: bool, rng: np.random.Generator) -> Band:
        if filtered:
            return Band(*np.transpose([_band_of(step) for step in self._filter(rng)]))
        band = np.array(Band.of(np.exp(self._paths(rng)["h"])))
        return Band(*np.hstack([band, self._later_band()])[:, : len(self.data)])

    def _later_band(self) -> Array:
        return np.array([self.carried.get(f"later_{name}", []) for name in Band._fields])

    def one_step(self, rng: np.random.Generator) -> OneStep:
        errors, means, rows = self.parts.errors.at(self.point), self.means(self.point), []
        order = stream(0, "nodes").permutation(_POINT_PARTICLES)
        nodes = special.ndtri((order + 0.5) / _POINT_PARTICLES)  # a normal sample, without noise
        for y, centre, step in zip(self.data.returns, means, self._filter(rng), strict=True):
            mean, sd = step.before.next_mean, step.before.next_sd
            h = mean + sd * nodes
            if not errors.symmetric:  # its cdf is an integral, so close neighbours share one
                h = np.sort(h).reshape(-1, 16).mean(axis=1)
            law = ReturnLaw(centre, np.exp(h), errors)
            rows.append((centre, np.exp(mean + sd**2 / 2).mean(), law.log_density(y), law.cdf(y)))
        return OneStep(*np.array(rows).T)

    def _enough_particles(self, estimate: Callable[..., Array]) -> int:
        values = values_of(self.parts, self.point)
        return likelihood.enough_particles(estimate, values, self._days, stream(0, "particles"))

    @cached_property
    def _particles_for_terms(self) -> int:
        return self._enough_particles(likelihood.of_returns)

    @cached_property
    def _particles_for_total(self) -> int:
        return self._enough_particles(likelihood.log_likelihood)

    def estimate_pointwise(
        self, params: dict[str, Array], rng: np.random.Generator
    ) -> dict[str, Array]:
        draws = ParameterDraws.of(values_of(self.parts, params), self._days)
        return likelihood.pointwise(draws, self._days, self._particles_for_terms, rng)

    def estimate_loglikelihood(self, params: dict[str, Array], rng: np.random.Generator) -> Array:
        draws = ParameterDraws.of(values_of(self.parts, params), self._days)
        return likelihood.log_likelihood(draws, self._days, self._particles_for_total, rng)

    def advance(self, data: Daily, rng: np.random.Generator) -> Self:
        new_days = days_of(self.model, data, self.fitted).since(len(self.data))
        particles, bands = self._particles, []
        if not self.carried and isinstance(self.outcome, Chains):
            particles = self._some_particles(min(_POSTERIOR_PARTICLES, 10 * len(particles.h)))
        for step in particle_filter.run(self._draws, particles, new_days, rng):
            particles = step.after
            bands.append(_band_of(step))
        later = np.hstack([self._later_band(), np.transpose(bands)])
        carried = {f"later_{name}": row for name, row in zip(Band._fields, later, strict=True)}
        kept = {name: values for name, values in particles._asdict().items() if values.size}
        return replace(self, data=data, carried=kept | carried)

    def conflicts(self) -> list[str]:
        features = self.model._features
        if not features.measure or features.two_factors or "phi" not in self.table.free:
            return []
        return [] if self.parts.drift.terms else memory.lost(self.point, self.fitted)

    def effective_size(self) -> float | None:
        if not self.carried or not isinstance(self.outcome, Chains):
            return None
        shares = np.bincount(self._particles.draw) / len(self._particles.draw)
        return float(1 / (shares @ shares))

    def statistics(self) -> dict[str, float]:
        return {"persistence": float(self.params["phi"].mean())}

    def news_impact(self, shocks: Array) -> Array:
        p = self._draws.at(evenly(self.draws, 1_000)[:, None])
        fast = (0.0, 0.0, 0.0) if self.model._features.two_factors else ()
        day = StateLaw(p.mu, 0.0, fast).next(p, shocks, 1.0)
        return np.exp(day.mean + day.variance / 2).mean(axis=0)


def _band_of(step: FilteredDay) -> Band:
    return Band.of(np.exp(step.after.h))
