"""The tables of a fit and of a forecast, against SciPy, statsmodels and ArviZ."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import bayesvol as bv


@pytest.fixture(scope="module")
def data():
    return bv.datasets.sp500()[-500:]


@pytest.fixture(scope="module")
def har(data):
    """An autoregression of the log measure, and the same by statsmodels."""
    x = np.log(data["parkinson"].to_numpy()[-120:])
    ols = sm.OLS(x[1:], sm.add_constant(x[:-1])).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    return bv.HAR(lags=(1,), leverage=False).fit(data[-120:]), ols


def test_intervals_p_values_and_r_squared_are_those_of_statsmodels(har):
    fit, ols = har
    table = fit.summary().loc[["const", "beta_1"]]
    assert_allclose(table[["lower", "upper"]], ols.conf_int(0.05))
    assert_allclose(table["p_value"], ols.pvalues, rtol=1e-6)
    assert fit.statistics["r_squared"] == pytest.approx(ols.rsquared)


def test_the_persistence_of_har_is_the_sum_of_its_slopes(data):
    fit = bv.HAR().fit(data)
    slopes = fit.params[["beta_1", "beta_5", "beta_22"]]
    assert fit.statistics["persistence"] == pytest.approx(slopes.sum())


@pytest.mark.filterwarnings("ignore:.*ArviZ is undergoing")
def test_the_table_of_a_posterior_describes_its_draws(data):
    import arviz as az

    fit = bv.SV().fit(data[-200:], "transport", seed=1)
    table, tail = fit.summary(), az.ess(fit.idata, method="tail", prob=(0.05, 0.95))
    draws = np.array([fit.posterior[name].to_numpy().ravel() for name in table.index])
    assert_allclose(fit.covariance, np.cov(draws))
    assert_allclose(table["ess_tail"], [float(tail[name]) for name in table.index])
    for end, share in (("lower", 0.025), ("upper", 0.975)):
        below = np.mean(draws < table[[end]].to_numpy(), axis=1)
        assert_allclose(below, share, atol=0.002)  # a chain repeats a draw where it rejects a move


def test_the_pit_is_the_cdf_of_the_fitted_law(data):
    fit = bv.GARCH(errors="t", mean="constant").fit(data, "qml")
    p, residuals = fit.params, fit.residuals()
    law = stats.t(p["nu"], p["mu"], np.sqrt(residuals["variance"] * (1 - 2 / p["nu"])))
    assert_allclose(residuals["pit"], law.cdf(data["returns"]))
    assert_allclose(residuals["log_density"], law.logpdf(data["returns"]))


def test_the_cumulative_variance_of_garch_is_a_geometric_sum(data):
    fit = bv.GARCH().fit(data, "qml")
    table, decay = fit.forecast(22).summary(), fit.params["alpha"] + fit.params["beta"]
    level, steps = fit.params["omega"] / (1 - decay), np.arange(1, 23)
    expected = steps * level + (table["variance"][1] - level) * (1 - decay**steps) / (1 - decay)
    assert_allclose(table["cumulative_variance"], expected)


def test_the_paths_of_an_ar1_mean_follow_their_own_returns():
    model = bv.GARCH(mean="ar1")
    truth = {"mu": 0.1, "ar1": 0.6, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    fit = model.fit(model.simulate(truth, 500, seed=1), "qml")
    draws = fit.forecast(3, seed=1).draws
    returns = draws["returns"].to_numpy()
    errors = returns[:, 1:] - fit.params["mu"] - fit.params["ar1"] * returns[:, :-1]
    shocks = errors / np.sqrt(draws["variance"].to_numpy()[:, 1:])
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 0.001
