"""RSV-t whose mixing variable enters the measure. `test_joint.py` checks its transport sweep."""

import numpy as np
import pytest
from scipy import special, stats

import bayesvol as bv

MODEL = bv.RSV(errors="t", measure_mixing=True)


def on_a_grid(p, data):
    """The log likelihood without leverage, by summing over h and log lam."""
    h, log_lam = np.linspace(-2.5, 6.5, 91)[:, None], np.linspace(-2.5, 5.3, 60)
    mixing = special.softmax(-p["nu"] / 2 * log_lam - (p["nu"] / 2 - 1) * np.exp(-log_lam))
    gaps = h[:, 0] - p["mu"] - p["phi"] * (h - p["mu"])
    transition = special.softmax(-(gaps**2) / (2 * p["sigma"] ** 2), axis=1)
    law = special.softmax(-((h[:, 0] - p["mu"]) ** 2) * (1 - p["phi"] ** 2) / (2 * p["sigma"] ** 2))
    total = 0.0
    for y, x in zip(data["returns"], np.log(data["rv"]), strict=True):
        of_x = stats.norm.pdf(x, p["xi"] + h + p["kappa"] * log_lam, p["sigma_u"])
        joint = law * ((stats.norm.pdf(y, 0, np.exp((h + log_lam) / 2)) * of_x) @ mixing)
        total += np.log(joint.sum())
        law = joint @ transition / joint.sum()
    return total


@pytest.mark.parametrize("spike", [1, 25])
def test_the_filter_gives_the_likelihood_of_a_grid(spike, simulated, truth):
    """A spike in the measure beside an ordinary return needs a lam far out in its tail."""
    model, changes = bv.RSV(errors="t", leverage=False, measure_mixing=True), {"mu": 2.0}
    changes |= {"sigma": 0.15, "sigma_u": 0.2, "nu": 8.0}
    p, data = truth(model, **changes), simulated(model, 100, **changes)
    data.loc[data.index[50], "rv"] *= spike
    expected = on_a_grid(p, data)
    found = [model.loglikelihood(data, p, seed=seed) for seed in range(8)]
    assert np.std(found) < 0.3  # a filter that collapses would widen the next tolerance
    assert np.mean(found) == pytest.approx(expected, abs=5 * stats.sem(found))


def test_the_expected_measure_has_the_mean_of_a_power_of_lam(simulated, truth):
    p = truth(MODEL)
    fit = bv.RSV(errors="t", measure_mixing=True, fixed=p).fit(simulated(MODEL, 100))
    prediction = fit.forecast(3).prediction
    power = stats.invgamma(p["nu"] / 2, scale=p["nu"] / 2 - 1).expect(lambda x: x ** p["kappa"])
    ratio = power * np.exp(p["xi"] + p["sigma_u"] ** 2 / 2)
    np.testing.assert_allclose(prediction.measure / prediction.expected, ratio, rtol=1e-6)
    assert fit.volatility()["variance"].between(0.05, 50).all()


def test_it_needs_t_errors_and_is_not_for_gibbs(simulated):
    with pytest.raises(bv.DataError, match="needs errors='t'"):
        bv.RSV(measure_mixing=True)
    with pytest.raises(bv.DataError, match="needs measure_mixing=False"):
        MODEL.fit(simulated(MODEL, 100), "gibbs")


@pytest.mark.slow
def test_nuts_and_transport_agree_and_find_the_truth(simulated, truth):
    data = simulated(MODEL, 500)
    data.iloc[100, 0], data.iloc[200, 1] = 0.0, np.nan
    methods = {"nuts": {"draws": 5_000}, "transport": {}}  # NUTS is slow in sigma_u here
    with pytest.warns(bv.DataWarning):
        comparison = bv.compare_samplers(MODEL, data, methods, seed=1)
    assert comparison.agree
    table = comparison.fits["transport"].summary()
    errors = (table["mean"] - list(truth(MODEL).values())) / table["sd"]
    assert errors.abs().max() < -special.ndtri(0.0005)
