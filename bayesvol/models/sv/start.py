"""Rough guesses from the data alone, for every sampler to start from."""

import numpy as np

from bayesvol._kernel import Array
from bayesvol.models.sv.terms import Days, Params, Priors

_WINDOW = 11


def _filled(values: Array, known: Array) -> Array:
    days = np.flatnonzero(known)
    return np.interp(np.arange(len(values)), days, values[days])


def filled_measure(days: Days) -> Array:
    """The log measure, interpolated where it is missing; zero if there is none."""
    return _filled(days.x, days.has_x) if days.has_x.any() else days.x


def tamed_squares(days: Days, t_errors: bool) -> Array:
    """Squared returns. With t errors, an outlier says little about h, so it is cut down."""
    squares = days.y**2
    if t_errors:
        squares = np.minimum(squares, (4 * _local_mean(np.abs(days.y), days, 41)) ** 2)
    return squares


def _local_mean(values: Array, days: Days, width: int) -> Array:
    def window_sum(terms: Array) -> Array:
        return np.convolve(terms, np.ones(width))[width // 2 :][: len(terms)]

    counts = window_sum(days.has_y)
    return _filled(window_sum(values) / np.maximum(counts, 1), counts)


def rough_path(days: Days, t_errors: bool) -> Array:
    """The log of a centred moving mean of the squared returns."""
    return np.log(_local_mean(tamed_squares(days, t_errors), days, _WINDOW))


def rough_params(days: Days, priors: Priors, path: Array) -> Params:
    """Typical values for daily returns, at the level of ``path``."""
    start = Params(mu=float(path.mean()), phi=0.93, sigma=0.25)
    if priors.measure:
        start = start._replace(xi=float(np.average(days.x - path, weights=days.has_x)), sigma_u=0.5)
    if priors.t_errors:
        shape, rate, shift = priors.nu
        excess = np.clip(shift + max(shape - 1, 0) / rate - priors.least_nu, 2, 100)
        start = start._replace(nu=priors.least_nu + float(excess))
    return start


def scattered(p: Params, priors: Priors, rng: np.random.Generator) -> Params:
    """``p``, moved at random, so that R-hat can tell whether chains forget their starts."""

    def noise() -> float:
        return rng.uniform(-0.3, 0.3)

    return p._replace(
        mu=p.mu + noise(),
        phi=float(np.tanh(np.arctanh(p.phi) + noise())),
        sigma=p.sigma * float(np.exp(noise())),
        rho=priors.leverage * noise(),
        sigma_u=p.sigma_u * float(np.exp(priors.measure * noise())),
        nu=priors.least_nu + (p.nu - priors.least_nu) * float(np.exp(noise())),
    )
