from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesvol as bv
from bayesvol.data.future import Future
from bayesvol.results.outcome import Chains


@pytest.fixture
def certain(simulated):
    """A fit whose posterior is one point, with a known state on the last day."""

    def build(model, params, **state):
        def draws(values):
            return {name: np.full((1, 100), value, float) for name, value in values.items()}

        chains = Chains(params=draws(params), state=draws(state), tune=0, seconds=0.0)
        data = model._validated(simulated(model, 100))
        return bv.Fit(model.process(model, data, chains, len(data)), "nuts", 1, {})

    return build


def test_the_forecast_is_the_mean_of_exp_h(certain):
    fit = certain(bv.SV(leverage=False), {"mu": 0, "phi": 0.9, "sigma": 0.3}, last_h=1)
    assert fit.forecast().variance[1] == pytest.approx(2.573, abs=5e-4)


def test_the_last_return_enters_through_leverage(certain):
    params = {"mu": 0, "phi": 0.9, "sigma": 0.3, "rho": -0.6}
    fit = certain(bv.SV(errors="normal"), params, last_h=1, last_eps=-2)
    expected = stats.lognorm(0.3 * 0.8, scale=np.exp(0.9 + 0.6 * 0.3 * 2))
    table = fit.forecast(paths=200_000).summary().loc[1]
    assert table["variance"] == pytest.approx(expected.mean())
    assert_allclose(
        table[["volatility_lower", "volatility_upper"]] ** 2, expected.interval(0.95), rtol=0.006
    )


def test_risk_matches_quadrature(certain):
    params = {"mu": 0, "phi": 0.9, "sigma": 0.3, "nu": 5}
    forecast = certain(bv.SV(errors="t", leverage=False), params, last_h=1).forecast(paths=200_000)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    law = stats.t(5, scale=np.sqrt(0.6 * np.exp(0.9 + 0.3 * nodes)))
    weights, loss = weights / weights.sum(), forecast.value_at_risk(0.01)[1]
    tail = integrate.quad(lambda y: -y * weights @ law.pdf(y), -np.inf, -loss)[0] / 0.01
    assert weights @ law.cdf(-loss) == pytest.approx(0.01, rel=0.005)
    assert forecast.expected_shortfall(0.01)[1] == pytest.approx(tail, rel=0.005)


def test_later_steps_match_a_plain_simulation(certain):
    params = {"mu": 0.2, "phi": 0.9, "sigma": 0.4, "rho": -0.7, "nu": 8}
    fit = certain(bv.SV(errors="t"), params, last_h=1, last_eps=0.5)
    forecast, rng, count = fit.forecast(5, paths=200_000), np.random.default_rng(1), 400_000
    h, eps, total = np.ones(count), np.full(count, 0.5), 0.0
    for step in range(1, 6):
        h = 0.2 + 0.9 * (h - 0.2) + 0.4 * (-0.7 * eps + 0.51**0.5 * rng.standard_normal(count))
        eps = rng.standard_normal(count)
        total = total + eps * np.exp(h / 2) * np.sqrt(6 / rng.chisquare(8, count))
        variance = np.exp(h)
        assert forecast.variance[step] == pytest.approx(
            variance.mean(), abs=4 * stats.sem(variance)
        )
    breaches = np.mean(total < -forecast.value_at_risk(0.05, cumulative=True)[5])
    assert breaches == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 * 3 / count))


UNSET = [bv.SV(), bv.RSV(), bv.RSV(factors=2)]


@pytest.fixture(scope="module", params=UNSET, ids=repr)
def unset(request, simulated, truth):
    model = request.param
    return replace(model, fixed=truth(model)).fit(simulated(model, 300), seed=1)


def test_the_quick_filter_predicts_as_the_particle_filter_does(unset):
    """4,000 particles leave an error of about 0.5% in a day's volatility."""
    ratios = unset.process.standardized / unset.residuals(seed=1)["standardized"]
    assert np.sqrt(np.mean((ratios - 1) ** 2)) < 0.01


def test_with_errors_unset_the_doubt_about_h_counts_once(unset):
    forecast, law = unset.forecast(), unset.process.fitted_law
    expected = -np.sqrt(forecast.variance[1]) * law.quantile(0.01)
    assert forecast.value_at_risk(0.01)[1] == pytest.approx(expected, rel=1e-4)


def test_and_its_paths_have_the_stated_risk_and_the_models_variances(unset):
    count, normal = 100_000, replace(unset.model, errors="normal").fit(unset.data, seed=1)
    forecast, plain = (fit.forecast(10, paths=count) for fit in (unset, normal))
    returns = forecast.draws["returns"].to_numpy()
    for cumulative, outcomes in ((False, returns), (True, returns.cumsum(axis=1))):
        breaches = np.mean(outcomes < -forecast.value_at_risk(cumulative=cumulative).to_numpy(), 0)
        assert_allclose(breaches, 0.01, atol=4 * np.sqrt(0.01 / count))
    assert forecast.variance.equals(plain.variance)
    # The filter along the paths is linear in a shock's size. So it is right only to a few percent.
    assert_allclose(forecast.prediction.predicted.mean(axis=1), plain.variance, rtol=0.02)
    assert_allclose(forecast.summary(), plain.summary(), rtol=0.03)
    unit = unset.process.fitted_law.scale**2
    squares = [x.draws["returns"].to_numpy() ** 2 for x in (forecast, plain)]
    clustering = [np.mean(x[:, 0] * x[:, 1:].mean(axis=1)) for x in squares]
    assert clustering[0] / unit**2 == pytest.approx(clustering[1], rel=0.07)


def test_strong_leverage_throws_no_path_away(simulated, truth):
    changes = {"phi": 0.92, "sigma": 0.45, "rho": -0.7}
    model = bv.SV(fixed=truth(bv.SV(), **changes))
    h = np.log(model.fit(simulated(model, 300)).forecast(60, seed=1).prediction.variance[-1])
    assert h.std() == pytest.approx(0.45 / np.sqrt(1 - 0.92**2), rel=0.05)
    assert abs(h - h.mean()).max() < 6 * h.std()


@pytest.mark.parametrize("errors", [None, "normal", "t", "gh-skew-t"])
def test_given_uniforms_set_the_whole_shock(errors, simulated, truth):
    model = bv.SV(errors=errors)
    fit = replace(model, fixed=truth(model)).fit(simulated(model, 100))
    uniforms = np.random.default_rng(1).random((3, 20_000))
    found = fit.process.predict(Future(3, uniforms=uniforms), 20_000, np.random.default_rng(2))
    shocks = found.returns / np.sqrt(found.variance if errors else found.predicted)
    assert_allclose(found.errors.cdf(shocks), uniforms, atol=1e-4)
    assert np.corrcoef(uniforms[0], np.log(found.variance[1]))[0, 1] < -0.1  # leverage
