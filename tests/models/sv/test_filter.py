"""The particle filter against integration on a grid, and updates against a refit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvol as bv

GRID = np.linspace(-4.5, 6.5, 221)


def on_a_grid(p, data):
    """By day: the log density of the data, the return's own, its cdf, and the filtered variance."""
    mu, phi, sigma, rho, width = p["mu"], p["phi"], p["sigma"], p.get("rho", 0.0), GRID[1] - GRID[0]
    lam, lam_weight = np.ones(1), np.ones(1)
    if "nu" in p:
        lam = np.geomspace(0.05, 500, 60 if "skew" in p else 30)
        lam_weight = stats.invgamma.pdf(lam, p["nu"] / 2, scale=p["nu"] / 2 - 1) * lam
        lam_weight /= lam_weight.sum()
    offset, means, drifts, start = 0.0, np.zeros(len(data)), np.zeros(len(data) + 1), mu
    if "skew" in p:
        g, (m, s2) = (
            lam * p["nu"] / (p["nu"] - 2),
            stats.invgamma(p["nu"] / 2, 0, p["nu"] / 2).stats(),
        )
        variance = p["skew"] ** 2 * s2 + m
        offset, lam = p["skew"] * np.outer(g - m, np.exp(GRID / 2)) / variance**0.5, g / variance
    if "fear" in data:
        before = data.shift().fillna(data.mean())
        means = (
            p["mean_const"] + p["mean_ar1"] * before["returns"] + p["mean_fear"] * before["fear"]
        )
        drifts[:-1] = p["variance_fear"] * before["fear"] + p["variance_meeting"] * data["meeting"]
        typical = p["variance_fear"] * data["fear"] + p["variance_meeting"] * data["meeting"]
        start = mu + phi * typical.mean() / (1 - phi) + drifts[0]
    scale = np.sqrt(lam[:, None] * np.exp(GRID))
    mass, rows = stats.norm.pdf(GRID, start, sigma / np.sqrt(1 - phi**2)) * width, []
    logs = np.log(data.get("rv", data["returns"] * np.nan))
    for y, x, centre, drift in zip(data["returns"], logs, means, drifts[1:], strict=True):
        joint, leverage, eps = (
            lam_weight[:, None] * mass,
            rho if y else 0.0,
            (y - centre - offset) / scale,
        )
        of_y = stats.norm.pdf(eps) / scale
        own, pit = np.log(np.sum(joint * of_y)), np.sum(joint * stats.norm.cdf(eps))
        joint = joint * (of_y if y else 1)
        if not np.isnan(x):
            joint = joint * stats.norm.pdf(x, p["xi"] + GRID, p["sigma_u"])
        total = joint.sum()
        rows.append((np.log(total), own, pit, joint.sum(axis=0) @ np.exp(GRID) / total))
        mean = mu + phi * (GRID - mu) + drift + leverage * sigma * eps
        sd = sigma * np.sqrt(1 - leverage**2)
        moves = np.exp(-(((GRID - mean[..., None]) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
        mass = np.tensordot(joint / total, moves) * width
    return pd.DataFrame(rows, data.index, ["total", "log_density", "pit", "variance"])


def awkward(data):
    data.iloc[10, 0], data.iloc[20, 0] = 0.0, -5.0
    if "rv" in data:
        data.loc[data.index[[0, 10, 20, 21]], "rv"] = np.nan
    return data


@pytest.mark.filterwarnings("ignore:'rv' is missing:bayesvol.DataWarning")
def test_the_likelihood_matches_the_grid(variant, truth, simulated):
    data = awkward(simulated(variant, 40))
    values = [variant.loglikelihood(data, truth(variant), seed=seed) for seed in range(12)]
    expected = on_a_grid(truth(variant), data)["total"].sum()
    assert np.mean(values) == pytest.approx(expected, abs=5 * stats.sem(values))
    assert np.std(values) < 0.2


@pytest.mark.filterwarnings("ignore:'rv' is missing:bayesvol.DataWarning")
@pytest.mark.parametrize(("family", "errors"), [(bv.SV, "gh-skew-t"), (bv.RSV, "normal")])
def test_so_it_does_with_a_skew_a_mean_and_regressors(family, errors, full, truth, simulated):
    test_the_likelihood_matches_the_grid(full(family, errors=errors), truth, simulated)


@pytest.mark.filterwarnings("ignore:'rv' is missing:bayesvol.DataWarning")
@pytest.mark.parametrize("model", [bv.SV(), bv.RSV(errors="t"), "skewed"], ids=repr)
def test_filtered_volatility_and_residuals_match_the_grid(model, simulated, full, truth):
    model = full(bv.RSV, fixed=truth(full(bv.RSV))) if model == "skewed" else model
    data = awkward(simulated(model, 100))
    fit = model.fit(data, "transport", seed=1)
    expected = on_a_grid(fit.params, data)
    runs = [
        fit.residuals(seed=seed).assign(variance=fit.volatility("filtered", seed=seed)["variance"])
        for seed in range(10)
    ]
    for column in ("log_density", "pit", "variance"):
        values = np.array([run[column] for run in runs])
        errors = np.abs(values.mean(axis=0) - expected[column])
        assert (errors <= 7 * stats.sem(values) + 2e-3).all(), column  # a t with 9 d.f., 300 times


def test_smoothing_is_closer_to_the_truth_than_filtering(simulated):
    data = simulated(bv.SV(), 1000)
    fit = bv.SV().fit(data, "transport", seed=1)
    truth, smoothed, filtered = data["true_variance"], fit.volatility(), fit.volatility("filtered")
    errors = [np.log(table["variance"] / truth).std() for table in (smoothed, filtered)]
    assert errors[0] < errors[1]
    inside = np.sqrt(truth).between(smoothed["volatility_lower"], smoothed["volatility_upper"])
    assert inside.mean() > 0.85  # the days of a persistent path are worth about 60 trials


@pytest.mark.slow
def test_twenty_updates_forecast_as_a_refit_does(variant, simulated):
    """Within 3%: about four Monte Carlo errors of the two forecasts together."""
    data = simulated(variant, 1020)
    fit = original = variant.fit(data[:1000], "transport", seed=1)
    for day in range(1000, 1020):
        fit = fit.update(data[day : day + 1])
    updated, refitted = fit.forecast(10), variant.fit(data, "transport", seed=2).forecast(10)
    assert_allclose(updated.variance, refitted.variance, rtol=0.03)
    assert_allclose(updated.value_at_risk(), refitted.value_at_risk(), rtol=0.03)
    assert fit.summary().equals(original.summary())
    assert 400 < fit.statistics["effective_particles"] < 8000


def test_a_change_of_regime_makes_the_parameters_stale(simulated):
    data = simulated(bv.RSV(), 560)
    fit = bv.RSV().fit(data[:500], "transport", seed=1)
    with pytest.warns(bv.ConvergenceWarning, match="leave only .* of the posterior draws"):
        fit.update(data[500:].assign(rv=data["rv"] * np.tile([8, 1 / 8], 280)))
