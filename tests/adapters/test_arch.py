import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

import bayesvol as bv

OPTIONS = [
    {"vol": "FIGARCH", "dist": "t"},
    {"vol": "APARCH", "o": 1, "dist": "skewt"},
    {"vol": "EGARCH", "o": 1, "dist": "ged"},
    {"p": 2, "mean": "AR", "lags": [1, 3]},
    {"vol": "HARCH", "p": [1, 5], "mean": "Zero"},
    {"o": 1, "power": 1.0},
]


@pytest.fixture(scope="module")
def returns():
    return bv.datasets.sp500()["returns"].loc["2004":"2009"]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_estimates_and_forecasts_are_archs_own(returns, options):
    fit = bv.Arch(**options).fit(returns)
    own = arch_model(returns.to_numpy(), **options).fit(disp="off")
    assert list(fit.params.index) == list(own.params.index)
    assert_allclose(fit.params, own.params, rtol=1e-12)
    assert_allclose(fit.summary()["std_error"], own.std_err, rtol=1e-6)
    assert (fit.loglikelihood, fit.aic) == pytest.approx((own.loglikelihood, own.aic))
    assert_allclose(fit.volatility()["volatility"][3:], own.conditional_volatility[3:], rtol=1e-9)

    closed_form = options.get("vol") not in ("APARCH", "EGARCH") and "power" not in options
    ours, theirs = fit.forecast(5), own.forecast(horizon=5 if closed_form else 1)
    steps = theirs.mean.shape[1]
    assert_allclose(ours.variance[:steps], theirs.residual_variance.iloc[0], rtol=1e-9)
    assert_allclose(ours.mean[:steps], theirs.mean.iloc[0], atol=1e-12)
    law = own.model.distribution
    shapes = own.params[law.parameter_names()].to_numpy()
    mean, sd = ours.mean[1], np.sqrt(ours.variance[1])
    assert ours.value_at_risk(0.01)[1] == pytest.approx(-mean - sd * law.ppf(0.01, shapes))
    tail = law.partial_moment(1, law.ppf(0.025, shapes), shapes) / 0.025
    assert ours.expected_shortfall(0.025)[1] == pytest.approx(-mean - sd * tail)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_estimates_are_in_the_users_units(returns, options):
    percent, decimal = (bv.Arch(**options).fit(y, seed=1) for y in (returns, returns / 100))
    assert_allclose(decimal.forecast(3).variance * 1e4, percent.forecast(3).variance, rtol=2e-3)
    own = arch_model(returns.to_numpy() / 100, **options, rescale=False).fix(decimal.params)
    assert decimal.loglikelihood == pytest.approx(own.loglikelihood, abs=1e-4)


def test_an_update_is_archs_forecast_at_the_same_parameters(returns):
    fit = bv.Arch(o=1).fit(returns[:-20])
    own = arch_model(returns, o=1).fit(last_obs=len(returns) - 20, disp="off")
    updated = fit.update(returns)
    assert_allclose(updated.forecast(3).variance, own.forecast(horizon=3).variance.iloc[-1])
    assert_allclose(updated.volatility()[:-20], fit.volatility(), rtol=1e-12)


@pytest.mark.parametrize("unit", [1, 0.01])
def test_fixing_a_lag_at_zero_gives_the_smaller_model(returns, unit):
    smaller = bv.Arch().fit(unit * returns)
    held = bv.Arch(p=2, fixed={"alpha[2]": 0, "omega": smaller.params["omega"]}).fit(unit * returns)
    assert_allclose(held.params.drop("alpha[2]"), smaller.params, rtol=2e-3)
    assert held.aic == pytest.approx(smaller.aic - 2, abs=1e-3)
    errors = bv.Arch(p=2, fixed={"alpha[2]": 0}).fit(unit * returns).summary()["std_error"]
    assert_allclose(errors.dropna(), smaller.summary()["std_error"], rtol=0.02)

    everything = bv.Arch(fixed=smaller.params).fit(unit * returns)
    assert everything.loglikelihood == pytest.approx(smaller.loglikelihood)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vol": "FGARCH"}, "arch cannot build.*vol"),
        ({"dist": "cauchy"}, "arch cannot build"),
        ({"mean": "ARX"}, "no regressors"),
        ({"lags": 2}, "only with mean='AR'"),
        ({"fixed": {"beta[1]": 1.5}}, r"beta\[1\] must be.*below 1"),
        ({"fixed": {"beta": 0.5}}, r"Did you mean 'beta\[1\]'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bv.DataError, match=message):
        bv.Arch(**options)
