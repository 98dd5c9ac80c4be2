import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesvol as bv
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
    fit = certain(bv.SV(), params, last_h=1, last_eps=-2)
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
