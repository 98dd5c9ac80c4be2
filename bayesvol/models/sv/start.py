"""Rough guesses from the data alone, for every sampler to start from."""

import numpy as np

from bayesvol._kernel import Array, uncompiled
from bayesvol.models.sv.expansion import Reference, at_mode
from bayesvol.models.sv.terms import Days, Params, Priors, mixing_scale

_WINDOW = 11


def _local_mean(values: Array, days: Days, width: int) -> Array:
    def window_sum(terms: Array) -> Array:
        return np.convolve(terms, np.ones(width))[width // 2 :][: len(terms)]

    counts = window_sum(days.has_y)
    known = np.flatnonzero(counts)
    return np.interp(np.arange(len(values)), known, window_sum(values)[known] / counts[known])


def rough_path(days: Days, t_errors: bool) -> Array:
    """The log of a centred moving mean of the squared returns."""
    squares = days.y**2
    if t_errors:  # an outlier then says little about h
        squares = np.minimum(squares, (4 * _local_mean(np.abs(days.y), days, 41)) ** 2)
    return np.log(_local_mean(squares, days, _WINDOW))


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


def rough_mode(days: Days, priors: Priors) -> tuple[Params, Reference]:
    """`rough_params`, and the path's mode for them, with lam by EM at nu = 8."""
    path = rough_path(days, priors.t_errors)
    p, y = rough_params(days, priors, path), days.y
    for _ in range(4):
        if priors.t_errors:
            y = days.y * np.sqrt(9 / (uncompiled(mixing_scale)(8) + days.y**2 * np.exp(-path)))
        path, scale = at_mode(p, days, y, path, np.empty(0, np.int64))[0]
    return p, Reference(path, scale)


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
