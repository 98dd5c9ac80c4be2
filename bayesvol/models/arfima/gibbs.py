"""The Gibbs and Metropolis sampler of ARFIMA(0,d,0).

The errors are linear in mu, so the data enter only through three sums of squares and products.
Those are analytic in d, and a Chebyshev series gives them to rounding error. After that one
pass over the data, a sweep costs the same for any number of days.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.data.daily import Daily
from bayesvol.inference.chains import Chain, Plan, Run, Trace, run_chains
from bayesvol.models.arfima.filter import Dynamics, errors_of
from bayesvol.models.base import Model
from bayesvol.parts.table import ParameterTable
from bayesvol.priors import Beta, InverseGamma, LogitNormal, Normal
from bayesvol.results.outcome import Chains

_NODES = 48
_SWEEP_IN_DAYS = 50
"""What a sweep costs, on the scale by which the chain driver sizes its batches."""


class Sums(NamedTuple):
    """With errors a - mu b, the Chebyshev series in 2 d - 1 of Σ a², Σ a b and Σ b²."""

    aa: Array
    ab: Array
    bb: Array
    days: int


class Priors(NamedTuple):
    """logit d has the log density a log d + b log(1 - d) - precision (logit d - mean)² / 2."""

    d_a: float
    d_b: float
    d_mean: float
    d_precision: float
    mu_mean: float
    mu_precision: float
    shape: float
    scale: float
    free_d: bool = True
    free_mu: bool = True
    free_sigma: bool = True


class State(NamedTuple):
    logit: float
    mu: float
    variance: float


def gibbs(
    model: Model,
    data: Daily,
    run: Run,
    *,
    draws: int = 5_000,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
) -> Chains:
    plan = Plan(len(data), draws, tune, chains, cores)
    x = np.log(data.measure)
    centre, sd = float(np.nanmean(x)), float(np.nanstd(x))
    table = model.table(data)
    sums, priors, fixed = sums_of(x - centre), flat_priors(table, centre), table.fixed

    def sample(chain: Chain) -> Trace:
        state = State(
            float(special.logit(fixed["d"])) if "d" in fixed else chain.rng.uniform(-2, 2),
            fixed["mu"] - centre if "mu" in fixed else chain.rng.normal(0, sd),
            fixed.get("sigma", sd) ** 2,
        )
        record = np.empty((tune + draws, 4))
        for start, stop in chain.batches(tune + draws, _SWEEP_IN_DAYS):
            state = run_sweeps(state, sums, priors, chain.rng, record[start:stop])
        d, mu, sigma, accepted = record[tune:].T
        params = {"d": d, "mu": centre + mu, "sigma": sigma}
        stats = {"accepted_d": accepted} if priors.free_d else {}
        return Trace({name: params[name] for name in table.free}, stats=stats)

    def prepare() -> None:
        run_sweeps(State(0.0, 0.0, 1.0), sums, priors, np.random.default_rng(0), np.empty((0, 4)))

    return run_chains(sample, plan, run, prepare)


def sums_of(x: Array) -> Sums:
    nodes, values = chebyshev.chebpts1(_NODES), []
    for node in nodes:
        dynamics = Dynamics((node + 1) / 2, 0.0, 0.0, 0.0)
        a, b = errors_of(dynamics, x), errors_of(dynamics, 0 * x + 1)
        values.append((a @ a, a @ b, b @ b))
    aa, ab, bb = np.ascontiguousarray(chebyshev.chebfit(nodes, values, _NODES - 1).T)
    return Sums(aa, ab, bb, int(np.sum(~np.isnan(x))))


def flat_priors(table: ParameterTable, centre: float) -> Priors:
    priors = {p.prior_key: p.prior for p in table.declared} | table.priors
    d, mu, variance = priors["d"], priors["mu"], priors["sigma_squared"]
    assert isinstance(d, Beta | LogitNormal)
    assert isinstance(mu, Normal)
    assert isinstance(variance, InverseGamma)
    on_d = (d.a, d.b, 0.0, 0.0) if isinstance(d, Beta) else (0.0, 0.0, d.mean, d.sd**-2)
    free_d, free_mu, free_sigma = (name in table.free for name in ("d", "mu", "sigma"))
    others = mu.mean - centre, mu.sd**-2, variance.shape, variance.scale
    return Priors(*on_d, *others, free_d, free_mu, free_sigma)


@kernel
def run_sweeps(
    state: State, sums: Sums, priors: Priors, rng: np.random.Generator, record: Array
) -> State:
    """One sweep per row of ``record``: d, mu, sigma, and whether d's proposal was accepted."""
    (logit, mu, variance), accepted = state, False
    for row in record:
        squares = sums.aa - 2 * mu * sums.ab + mu**2 * sums.bb
        if priors.free_sigma:
            variance = draw_variance(_expit(logit), squares, sums.days, priors, rng)
        if priors.free_d:
            logit, accepted = draw_logit(logit, squares / variance, priors, rng)
        if priors.free_mu:
            mu = draw_mu(_expit(logit), variance, sums, priors, rng)
        row[0], row[1], row[2], row[3] = _expit(logit), mu, np.sqrt(variance), accepted
    return State(logit, mu, variance)


@kernel
def draw_variance(
    d: float, squares: Array, days: int, priors: Priors, rng: np.random.Generator
) -> float:
    """Conjugate inverse gamma."""
    return (priors.scale + series(squares, d)[0] / 2) / rng.standard_gamma(priors.shape + days / 2)


@kernel
def draw_mu(
    d: float, variance: float, sums: Sums, priors: Priors, rng: np.random.Generator
) -> float:
    """Conjugate normal."""
    precision = priors.mu_precision + series(sums.bb, d)[0] / variance
    mean = (priors.mu_precision * priors.mu_mean + series(sums.ab, d)[0] / variance) / precision
    return mean + rng.standard_normal() / np.sqrt(precision)


@kernel
def draw_logit(
    logit: float, deviance: Array, priors: Priors, rng: np.random.Generator
) -> tuple[float, bool]:
    """Independence Metropolis from the normal approximation at the conditional mode.

    A random-walk step follows. With d near 0 or 1 the target's tail is heavier than the
    proposal's, and the first step alone would stick there.
    """
    mode, sd = _conditional_mode(deviance, priors)
    height = _log_density(logit, deviance, priors)[0]

    normal = rng.standard_normal()
    proposed = _log_density(mode + sd * normal, deviance, priors)[0]
    proposal_ratio = (normal**2 - ((logit - mode) / sd) ** 2) / 2
    accepted = np.log(rng.random()) < proposed - height + proposal_ratio
    if accepted:
        logit, height = mode + sd * normal, proposed

    nearby = logit + 2.4 * sd * rng.standard_normal()
    if np.log(rng.random()) < _log_density(nearby, deviance, priors)[0] - height:
        logit = nearby
    return logit, accepted


@kernel
def _conditional_mode(deviance: Array, priors: Priors) -> tuple[float, float]:
    """Newton's method from a fixed start, since the proposal must not depend on the current d."""
    mode, precision, reach, step = 0.0, 1.0, 1.0, 0.0
    for _ in range(50):
        _, slope, curvature = _log_density(mode, deviance, priors)
        precision = max(-curvature, 0.1)
        if slope * step < 0:
            reach /= 2
        step = min(max(slope / precision, -reach), reach)
        mode += step
        if abs(step) < 1e-5:
            break
    return mode, precision**-0.5


@kernel
def _log_density(logit: float, deviance: Array, priors: Priors) -> tuple[float, float, float]:
    """Of logit d given the rest, with its first two derivatives."""
    d, rest, distance = _expit(logit), _expit(-logit), logit - priors.d_mean
    value, slope, curvature = series(deviance, d)
    rate = d * rest
    prior = priors.d_a * np.log(d) + priors.d_b * np.log(rest)
    prior_slope = priors.d_a * rest - priors.d_b * d - priors.d_precision * distance
    prior_curvature = -(priors.d_a + priors.d_b) * rate - priors.d_precision
    return (
        prior - (priors.d_precision * distance**2 + value) / 2,
        prior_slope - slope * rate / 2,
        prior_curvature - (curvature * rate + slope * (rest - d)) * rate / 2,
    )


@kernel
def series(coefficients: Array, d: float) -> tuple[float, float, float]:
    """A Chebyshev series in 2 d - 1 and its first two derivatives by d, by Clenshaw's sum."""
    u = 2 * d - 1
    value = slope = curvature = old_value = old_slope = old_curvature = 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        twice = 2.0 if k else 1.0
        curvature, old_curvature = twice * (u * curvature + 2 * slope) - old_curvature, curvature
        slope, old_slope = twice * (u * slope + value) - old_slope, slope
        value, old_value = coefficients[k] + twice * u * value - old_value, value
    return value, 2 * slope, 4 * curvature


@kernel
def _expit(logit: float) -> float:
    return 1 / (1 + np.exp(-logit))
