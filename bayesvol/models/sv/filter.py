"""A particle filter for the log variance, at one parameter value or over posterior draws."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bayesvol._kernel import Array, kernel
from bayesvol.models.sv.terms import Days, Params


class Particles(NamedTuple):
    """Equally weighted, as of the end of a day."""

    draw: np.ndarray
    """Which parameter values each belongs to."""
    h: Array
    next_mean: Array
    """Given the particle, tomorrow's h is normal."""
    next_sd: Array


class Step(NamedTuple):
    before: Particles
    after: Particles
    log_density: float
    """Of the day's return and measure, given the days before."""


def as_arrays(params: Mapping[str, Array | float]) -> Params:
    """Every field as an array by draw, the ones that the model lacks included."""
    return Params(*(np.array(x, float, ndmin=1) for x in np.broadcast_arrays(*Params(**params))))


def after_day(p: Params, draw: np.ndarray, h: Array, eps: Array, has_return: float) -> Particles:
    """The particles that a day's log variance and return shock lead to."""
    mu, phi, sigma, rho = p.mu[draw], p.phi[draw], p.sigma[draw], p.rho[draw] * has_return
    mean = mu + phi * (h - mu) + rho * sigma * eps
    return Particles(draw, h, mean, sigma * np.sqrt(1 - rho**2))


def at_point(
    params: Mapping[str, float], days: Days, count: int, rng: np.random.Generator
) -> Iterator[Step]:
    """Filter all days at one parameter value, from the stationary law."""
    p, draw = as_arrays(params), np.zeros(count, np.int64)
    mu, sd = p.mu[draw], (p.sigma / np.sqrt(1 - p.phi**2))[draw]
    return run(p, Particles(draw, mu, mu, sd), days, rng)


def run(p: Params, particles: Particles, days: Days, rng: np.random.Generator) -> Iterator[Step]:
    constant = _log_constant(p.nu)
    for y, has_y, x, has_x in zip(*days, strict=True):
        h, log_weight = _propose(p, particles, y, has_y, x, has_x, rng)
        log_weight += has_y * constant[particles.draw]
        largest = log_weight.max()
        weight = np.exp(log_weight - largest)
        kept = _resample(weight, rng.random())
        draw, h = particles.draw[kept], h[kept]
        eps = y * np.exp(-h / 2)
        if np.isfinite(p.nu[0]) and p.rho.any():  # only leverage needs the day's lam
            nu = p.nu[draw]
            eps *= np.sqrt(2 * rng.standard_gamma((nu + 1) / 2) / (nu - 2 + eps**2))
        after = after_day(p, draw, h, eps, has_y)
        yield Step(particles, after, float(largest + np.log(weight.mean())))
        particles = after


@kernel
def _log_constant(nu: Array) -> Array:
    """Of the unit-variance t density, or of the normal."""
    result = np.full(len(nu), -np.log(2 * np.pi) / 2)
    for i in range(len(nu)):
        if np.isfinite(nu[i]):
            ratio = math.lgamma((nu[i] + 1) / 2) - math.lgamma(nu[i] / 2)
            result[i] = ratio - np.log(np.pi * (nu[i] - 2)) / 2
    return result


@kernel
def _propose(
    p: Params,
    particles: Particles,
    y: float,
    has_y: float,
    x: float,
    has_x: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw today's h with today's data in view, and weigh it, less the return's constant."""
    h, log_weight = np.empty(len(particles.h)), np.zeros(len(particles.h))
    for i, draw in enumerate(particles.draw):
        mean, variance, nu = particles.next_mean[i], particles.next_sd[i] ** 2, p.nu[draw]
        if has_x:  # the measure is conjugate
            surprise, total = x - p.xi[draw] - mean, variance + p.sigma_u[draw] ** 2
            log_weight[i] = -(np.log(2 * np.pi * total) + surprise**2 / total) / 2
            mean, variance = mean + variance / total * surprise, variance * (1 - variance / total)
        shift = 0.0 if np.isfinite(nu) else _shift_to_mode(variance, y**2 * np.exp(-mean))
        noise = np.sqrt(variance) * rng.standard_normal()
        h[i] = mean + shift + noise
        if has_y:
            squared = y**2 * np.exp(-h[i])
            misfit = (nu + 1) * np.log1p(squared / (nu - 2)) if np.isfinite(nu) else squared
            log_weight[i] -= (h[i] + misfit + shift * (shift + 2 * noise) / variance) / 2
    return h, log_weight


@kernel
def _shift_to_mode(variance: float, squared: float) -> float:
    """How far a large normal shock moves h: about Lambert's W(variance × squared / 2)."""
    if squared < 4:
        return 0.0
    size = np.log1p(variance * squared / 2)
    return size * (1 - np.log1p(size) / (2 + size))


@kernel
def _resample(weight: Array, offset: float) -> np.ndarray:
    """Systematic resampling, which loses the fewest particles."""
    kept, spacing = np.empty(len(weight), np.int64), weight.sum() / len(weight)
    chosen, covered = 0, weight[0]
    for i in range(len(weight)):
        while covered < (i + offset) * spacing and chosen + 1 < len(weight):
            chosen += 1
            covered += weight[chosen]
        kept[i] = chosen
    return kept
