"""What a fit of SV or RSV reports, against quadrature, a grid and plain simulation."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvol as bv

GRID = np.linspace(-5, 6, 331)


@pytest.fixture(scope="module")
def sampled(simulated):
    data = simulated(bv.RSV(), 205, sigma=0.35, rho=-0.8)
    return bv.RSV().fit(data[:200], "transport", seed=1), data


def on_a_grid(p, returns):
    """By day, the law of h on `GRID` given the days before, those up to it, and all."""
    moves = stats.norm.pdf(GRID, p.mu + p.phi * (GRID[:, None] - p.mu), p.sigma)
    moves /= moves.sum(axis=1, keepdims=True)
    start = stats.norm.pdf(GRID, p.mu, p.sigma / np.sqrt(1 - p.phi**2))
    predicted, filtered = [start / start.sum()], []
    for y in returns:
        joint = predicted[-1] * stats.norm.pdf(y, scale=np.exp(GRID / 2))
        filtered.append(joint / joint.sum())
        predicted.append(filtered[-1] @ moves)
    smoothed = [filtered[-1]]
    for t in reversed(range(len(returns) - 1)):
        smoothed.append(filtered[t] * (moves @ (smoothed[-1] / predicted[t + 1])))
    return np.array(predicted[:-1]), np.array(filtered), np.array(smoothed[::-1])


@pytest.mark.parametrize("method", ["qml", "gmm"])
def test_the_variances_at_a_point_estimate_match_a_grid(method, simulated):
    model = bv.SV(leverage=False)
    data = simulated(model, 400, phi=0.9, sigma=0.4)
    fit = model.fit(data, method, seed=1)
    tables = [fit.residuals, *(partial(fit.volatility, kind) for kind in ("filtered", "smoothed"))]
    for table, law in zip(tables, on_a_grid(fit.params, data["returns"]), strict=True):
        ratios = [table(seed=seed)["variance"] / (law @ np.exp(GRID)) for seed in range(4)]
        # Averaged over the days, the squared miss is the squared Monte Carlo error.
        miss, error = np.mean(ratios, axis=0) - 1, stats.sem(ratios)
        assert np.mean(miss**2) < 2 * np.mean(error**2)


@pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
def test_news_impact_is_the_mean_of_tomorrows_lognormal_variance(sampled):
    model, data = sampled[0].model, sampled[1]
    fit = model.fit(data, "transport", draws=250, seed=1)  # so few that the curve takes them all
    p = {name: draws.to_numpy().reshape(-1, 1) for name, draws in fit.posterior.items()}
    median = np.exp(p["mu"] + p["rho"] * p["sigma"] * np.array([-3, 0, 2]))
    law = stats.lognorm(p["sigma"] * np.sqrt(1 - p["rho"] ** 2), scale=median)
    assert_allclose(fit.news_impact([-3, 0, 2]), law.mean().mean(axis=0))


def test_persistence_is_phi(sampled):
    fit, _ = sampled
    assert fit.statistics["persistence"] == pytest.approx(float(fit.posterior["phi"].mean()))


def test_the_variance_of_an_added_day_is_that_of_a_refit(sampled):
    fit, data = sampled
    for days in (201, 205):
        refitted = fit.model.fit(data[:days], "transport", seed=2).idata["last_state"]["last_h"]
        # The variance varies by 30%, and each side has over 1,000 effective draws.
        expected = pytest.approx(float(np.exp(refitted).mean()), rel=4 * 0.3 * np.sqrt(2 / 1000))
        assert fit.update(data).volatility()["variance"].iloc[days - 1] == expected


def test_the_forecast_of_the_measure_matches_simulated_measures(sampled):
    fit, data = sampled
    options = {"window": 200, "horizon": 5, "levels": (), "scale_proxy": False, "cores": 1}
    found = bv.backtest(fit.model, data, seed=1, **options).forecasts.iloc[0, 0]
    variances = fit.forecast(5, paths=fit.posterior["xi"].size).draws["variance"].to_numpy()
    xi, sigma_u = (fit.posterior[name].to_numpy().reshape(-1, 1) for name in ("xi", "sigma_u"))
    errors = np.random.default_rng(1).normal(xi, sigma_u, variances.shape)
    sums = np.sum(variances * np.exp(errors), axis=1)
    # The backtest stops at 400 effective draws, which carry nearly all of the error.
    assert found == pytest.approx(sums.mean(), abs=4 * sums.std() / np.sqrt(400))
