"""Geweke's (2004) joint-distribution test.

Sweeping, and drawing fresh data given the state, in turn, leaves the prior invariant only if every
conditional is right. So the chain's means must match those of direct draws from the prior.
"""

import numpy as np
import pytest

import bayesvol as bv
from bayesvol.models.sv import conditionals, gibbs
from bayesvol.models.sv.terms import Days, Params, priors_of
from benchmarks.calibration import draw_truth, name_of, variants

DAYS = 10
HAS_Y = np.array([1.0, 1, 1, 1, 0, 1, 1, 1, 1, 1])
HAS_X = np.array([1.0, 0, 1, 0, 0, 1, 0, 0, 0, 1])
MODELS = {name_of(model): model for model in variants()}


def prior_draws(model, count, rng):
    p = Params(*np.broadcast_arrays(*Params(**draw_truth(model, rng, count))))
    h = np.empty((DAYS, count))
    h[0] = rng.normal(p.mu, p.sigma / np.sqrt(1 - p.phi**2))
    for t in range(1, DAYS):
        h[t] = rng.normal(p.mu + p.phi * (h[t - 1] - p.mu), p.sigma)
    lam = np.ones_like(h)
    if model.errors == "t":
        lam = (p.nu - 2) / rng.chisquare(p.nu, h.shape)
    return p, h, lam


def fresh_data(state, measured, rng):
    p, h, lam = state
    eps, u = rng.standard_normal((2, DAYS))
    eta = h[1:] - p.mu - p.phi * (h[:-1] - p.mu)
    eps[:-1] = p.rho * eta / p.sigma + np.sqrt(1 - p.rho**2) * eps[:-1]
    y, has_x = np.sqrt(lam) * np.exp(h / 2) * eps, HAS_X * measured
    return Days(y * HAS_Y, HAS_Y, (p.xi + h + p.sigma_u * u) * has_x, has_x)


def features(model, p, h, lam):
    """Functions with light tails, so that their means have a normal error."""
    eta = (h[1:] - p.mu - p.phi * (h[:-1] - p.mu)) / p.sigma
    values = {name: getattr(p, name) for name in model.parameters}
    values |= {f"{name} squared": values[name] ** 2 for name in ("mu", "xi") if name in values}
    values["first shock"] = ((h[0] - p.mu) / p.sigma) ** 2 * (1 - p.phi**2)
    values |= {"shocks": eta.mean(axis=0), "squared shocks": (eta**2).mean(axis=0)}
    values["last shock"] = eta[-1] ** 2
    if model.errors == "t":
        values["log lam"] = np.log(lam[HAS_Y > 0]).mean(axis=0)
    return values


def z_scores(model, sweeps, *, knots=2, sweep=gibbs.sweep):
    rng, priors = np.random.default_rng(1), priors_of(model.priors)
    p, h, lam = prior_draws(model, 200_000, rng)
    expected = features(model, p, h, lam)

    state = gibbs.State(Params(*(float(x[0]) for x in p)), h[:, 0].copy(), lam[:, 0].copy())
    rows, guide = np.empty((sweeps, len(p) + 2 * DAYS)), np.zeros(DAYS)
    for row in rows:
        days = fresh_data(state, priors.measure, rng)
        state, _ = sweep(state, gibbs.Setup(days, priors, guide, knots), rng)
        row[:] = np.concatenate(state)
    params, h, lam = np.split(rows.T, [len(p), len(p) + DAYS])

    scores = {}
    for name, chain in features(model, Params(*params), h, lam).items():
        variance = chain.var() * bv.diagnostics.inefficiency(chain) / sweeps
        variance += expected[name].var() / len(expected[name])
        scores[name] = abs(chain.mean() - expected[name].mean()) / np.sqrt(variance)
    return scores


@pytest.mark.parametrize(
    "name",
    [n if n == "RSV-t" else pytest.param(n, marks=pytest.mark.slow) for n in MODELS],
)
def test_a_sweep_leaves_the_joint_distribution_alone(name):
    scores = z_scores(MODELS[name], 50_000)
    assert max(scores.values()) < 4, scores


@pytest.mark.slow
def test_a_single_move_sweep_does_too():
    scores = z_scores(MODELS["SV-t, no leverage"], 50_000, knots=gibbs.SINGLE_MOVE)
    assert max(scores.values()) < 4, scores


def test_the_joint_test_catches_a_broken_conditional(monkeypatch):
    right = conditionals.draw_sigma_rho

    def with_the_shock_a_day_late(p, h, e, days, priors, rng):
        return right(p, h, np.roll(e, 1) * days.has_y, days, priors, rng)

    monkeypatch.setattr(conditionals, "draw_sigma_rho", with_the_shock_a_day_late)
    scores = z_scores(MODELS["SV"], 10_000, sweep=gibbs.sweep.py_func)
    assert max(scores.values()) > 6, scores


def test_knots_are_checked(simulated):
    with pytest.raises(bv.DataError, match="knots must be at most 133"):
        bv.SV().fit(simulated(bv.SV()), "gibbs", knots=200)
