"""Backtests over several days, and the defaults of the tests, against a second derivation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import signal, stats

import bayesvol as bv

OPTIONS = {"window": 170, "horizon": 5, "seed": 1, "cores": 1}

pytestmark = pytest.mark.filterwarnings("ignore:.*days are few:bayesvol.ForecastWarning")


def newey_west_t(values, lags):
    ols = sm.OLS(np.asarray(values), np.ones(len(values)))
    return ols.fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": False}).tvalues[0]


@pytest.fixture(scope="module")
def weekly(simulated):
    models = {"log": bv.HAR(lags=(1, 5)), "root": bv.HAR(lags=(1, 5), transform="sqrt")}
    return bv.backtest(models, simulated(204), levels=0.25, **OPTIONS)


def test_overlapping_forecasts_are_tested_as_such(weekly):
    breached = weekly.value_at_risk(0.25).lt(-weekly.returns, axis=0)
    table = weekly.risk(0.25)
    expected = bv.risk_tests(weekly.returns, weekly.value_at_risk(0.25), 0.25, horizon=5)
    pd.testing.assert_frame_equal(table[expected.columns], expected)
    assert table["breaches"].tolist() == breached.sum().tolist()


def test_overlapping_losses_are_compared_as_such(weekly):
    expected = bv.giacomini_white(weekly.losses(), horizon=5)
    pd.testing.assert_frame_equal(weekly.giacomini_white(), expected)


def test_the_default_lags_are_newey_and_wests():
    daily = pd.DataFrame(np.random.default_rng(1).normal(size=(1000, 2)), columns=["a", "b"])
    expected = newey_west_t(daily["a"] - daily["b"], lags=6)
    assert bv.giacomini_white(daily)["statistic"].item() == pytest.approx(expected)


def test_the_confidence_set_allows_for_losses_that_cluster():
    """With two models it is a t test, on the variance of the stationary bootstrap's mean."""
    days, block = 400, 20
    noise = signal.lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=days))
    noise -= noise.mean()
    lags = np.arange(1, days)
    circular = np.array([noise @ np.roll(noise, lag) for lag in lags]) / days
    weights = (1 - lags / days) * (1 - 1 / block) ** lags
    error = np.sqrt((noise.var() + 2 * weights @ circular) / days)
    table = bv.model_confidence_set({"a": noise + error, "b": np.zeros(days)}, seed=1)
    # 5,000 samples leave an error of 0.007, and their means are only nearly normal.
    assert table.loc["a", "p_value"] == pytest.approx(2 * stats.norm.sf(1), abs=0.03)


def test_the_log_score_of_several_days_is_that_of_their_sum(simulated):
    data = simulated(175)
    data.iloc[170:, 0] = [1.0, 0.5, 0.5, 1.0, -0.2]
    result = bv.backtest(bv.GARCH(), data, levels=(), **OPTIONS)
    draws = bv.GARCH().fit(data[:170], "qml").forecast(5, seed=2, paths=200_000).draws
    share = float(np.mean(abs(draws["returns"].sum("step") - 2.8) < 0.1))
    # The histogram and the backtest's 10,000 paths each have an error of about 2%.
    assert -result.losses("log_score").iloc[0, 0] == pytest.approx(np.log(share / 0.2), abs=0.11)


def test_a_forecast_of_the_measure_sums_the_days_at_the_measures_level(simulated):
    data, models = simulated(175), {"GARCHX": bv.GARCHX(), "HAR": bv.HAR()}
    result, days = bv.backtest(models, data, levels=(), scale_proxy=False, **OPTIONS), data[:170]
    garchx, har = models["GARCHX"].fit(days, "qml"), models["HAR"].fit(days)
    levels = np.array([garchx.volatility()["variance"].mean(), days["returns"].var(ddof=0)])
    variances = np.array([fit.forecast(5).variance.sum() for fit in (garchx, har)])
    assert_allclose(result.forecasts.iloc[0], variances * days["rv"].mean() / levels)
