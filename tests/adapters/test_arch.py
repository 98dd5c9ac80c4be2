from functools import partial

import numpy as np
import pytest
from arch import arch_model
from arch.univariate.base import ARCHModel
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesvol as bv
from bayesvol.adapters.arch import _VARIANCE_OPTIONS
from bayesvol.extend import Future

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
    fit = bv.Arch(**{"dist": "normal"} | options).fit(returns)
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
        ({"vol": "EGARCH", "power": 1.0}, "ignores power with vol='EGARCH'.*FIGARCH, GARCH"),
        ({"vol": "APARCH", "power": 1.5}, "ignores power"),
        ({"vol": "FIGARCH", "o": 1}, "ignores o"),
        ({"vol": "arch", "q": 2}, "ignores q"),
        ({"vol": "Constant", "p": 2}, "ignores p"),
        ({"fixed": {"beta[1]": 1.5}}, r"beta\[1\] must be.*below 1"),
        ({"fixed": {"beta": 0.5}}, r"Did you mean 'beta\[1\]'"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bv.DataError, match=message):
        bv.Arch(**options)


@pytest.mark.parametrize("vol", _VARIANCE_OPTIONS)
def test_the_options_that_are_refused_are_those_that_arch_ignores(vol):
    def variance(**options):
        built = arch_model(None, vol=vol, **{"o": 1} | options).volatility
        return built.parameter_names(), getattr(built, "power", None)

    others = {"p": 0, "o": 0, "q": 0} if vol.startswith("fi") else {"p": 2, "o": 0, "q": 2}
    heeded = []
    for name, value in (others | {"power": 1.0}).items():
        try:
            changed = variance(**{name: value}) != variance()
        except ValueError:
            changed = True
        heeded += [name] * changed
    assert tuple(heeded) == _VARIANCE_OPTIONS[vol]


def test_an_unset_dist_keeps_the_estimates_and_takes_the_tail_from_the_residuals():
    truth = {"mu": 0.0, "omega": 0.05, "alpha[1]": 0.08, "beta[1]": 0.87}
    data = bv.Arch(dist="t").simulate(truth | {"nu": 4.0}, 8_000, seed=1)
    unset, normal = (bv.Arch(dist=dist).fit(data, seed=1) for dist in (None, "normal"))
    assert unset.params.equals(normal.params)
    forecast = unset.forecast(1)
    shock = (forecast.value_at_risk(0.01) + forecast.mean)[1] / np.sqrt(forecast.variance[1])
    assert shock == pytest.approx(stats.t(4).ppf(0.99) / np.sqrt(2), abs=0.15)  # 2.65, not 2.33


def test_egarch_with_heavy_tails_has_one_expected_variance_for_every_seed():
    returns = bv.datasets.sp500()["returns"].loc["2015":"2018"]
    fit = bv.Arch(vol="EGARCH", dist="t").fit(returns)
    found = [fit.forecast(22, seed=seed).variance[22] for seed in range(8)]
    own = arch_model(returns, vol="EGARCH", dist="t").fit(disp="off")
    state = np.random.RandomState(1)
    peer = own.forecast(horizon=22, method="bootstrap", simulations=50_000, random_state=state)
    assert_allclose(found, peer.residual_variance.iloc[0, -1], rtol=0.06)


def test_given_uniforms_drive_the_paths(returns):
    fit = bv.Arch(mean="AR", lags=1, dist="t").fit(returns / 100)
    const, slope, omega, alpha, beta, nu = fit.params
    uniforms = np.array([[0.01, 0.5, 0.9], [0.3, 0.02, 0.7]])
    future = Future(2, uniforms=uniforms)
    found = fit.process.predict(future, 3, np.random.default_rng(1))
    z, first = stats.t(nu).ppf(uniforms) * np.sqrt(1 - 2 / nu), found.expected[0]
    tomorrow = const + slope * returns.iloc[-1] / 100 + np.sqrt(first) * z[0]
    second = omega + (alpha * z[0] ** 2 + beta) * first
    after = const + slope * tomorrow + np.sqrt(second) * z[1]
    assert_allclose(found.returns, [tomorrow, after], atol=1e-6)


def test_a_failed_search_starts_again_and_a_second_failure_gives_no_forecast(returns, monkeypatch):
    expected, fit, minimize = bv.Arch().fit(returns), ARCHModel.fit, optimize.minimize
    brief = {"options": {"maxiter": 1}}
    monkeypatch.setattr(ARCHModel, "fit", lambda *given, **named: fit(*given, **named, **brief))
    assert_allclose(bv.Arch().fit(returns).params, expected.params, rtol=2e-3)
    monkeypatch.setattr(optimize, "minimize", partial(minimize, **brief))
    with pytest.warns(bv.ConvergenceWarning, match="did not converge"):
        failed = bv.Arch().fit(returns)
    with pytest.raises(bv.DataError, match="no forecast"):
        failed.forecast(1)
