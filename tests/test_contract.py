"""What every model must do, by every method. A new model is picked up by itself."""

import warnings
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvol as bv
from bayesvol.models.registry import families

TRUTH = {"mu": 0.2, "phi": 0.93, "sigma": 0.35, "rho": -0.5, "xi": -0.4, "sigma_u": 0.4, "nu": 12}
SHORT = {"nuts": 400, "transport": 1000, "gibbs": 6000, "single-move": 30_000}
"""Draws for each of two chains."""

pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")


def cases():
    """Each family with t errors if it has them, and SV as the classical methods need it."""
    shipped = [family for family in families().values() if family.__module__.startswith("bayesvol")]
    models = [f(errors="t") if "errors" in [x.name for x in fields(f)] else f() for f in shipped]
    pairs = [(model, method) for model in models for method in model.methods]
    pairs += [(bv.SV(leverage=False), method) for method in ("single-move", "qml", "gmm")]
    for model, method in pairs:
        marks = [pytest.mark.slow] if method in ("nuts", "gibbs", "single-move") else []
        yield pytest.param((model, method), id=f"{type(model).__name__}-{method}", marks=marks)


@pytest.fixture(scope="module")
def days():
    return bv.RSV(errors="t").simulate(TRUTH, 505, seed=3)[["returns", "rv"]]


@pytest.fixture
def data(days):
    return days[:500].copy()


@pytest.fixture(scope="module", params=list(cases()))
def refit(request):
    model, method = request.param
    short = {"draws": SHORT[method], "chains": 2} if method in SHORT else {}
    return lambda data, **options: model.fit(data, method, **{"seed": 1} | short | options)


@pytest.fixture(scope="module")
def fit(refit, days):
    return refit(days[:500])


def spread(fit):
    """By parameter, how far two fits of the same data may differ: 5 Monte Carlo errors."""
    table = fit.summary()
    if fit.sampled:
        return 5 * np.sqrt(2) * table["sd"] / np.sqrt(table["ess_bulk"])
    return 1e-3 * table["std_error"].fillna(0) + 1e-9


def assert_usable(fit):
    """Finite numbers, or else a warning that says why not."""
    assert np.isfinite(fit.params).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ForecastWarning)
        forecast = fit.forecast(10, paths=1000)
    if not forecast.problems:
        assert forecast.variance.between(1e-3, 10 * 25**2).all()
        assert np.isfinite(forecast.expected_shortfall()).all()


def test_the_summary_has_every_parameter(fit):
    table = fit.summary()
    sampled = "mean sd lower upper ess_bulk ess_tail r_hat geweke_p inefficiency"
    columns = sampled if fit.sampled else "estimate std_error lower upper p_value"
    assert fit.sampled or fit.converged
    assert list(table) == columns.split()
    assert list(table.index) == list(fit.params.index) == list(fit.model.parameters)
    assert_allclose(table.iloc[:, 0], fit.params)
    assert not ((fit.params < table["lower"]) | (fit.params > table["upper"])).any()
    assert all(name in repr(fit) and name in fit._repr_html_() for name in table.index)


def test_a_seed_fixes_the_result_on_any_cores_and_the_data_is_left_alone(fit, refit, data, days):
    again = refit(data, **{"cores": 1} if fit.sampled else {})
    assert again.summary().equals(fit.summary())
    assert again.forecast(3).draws.equals(fit.forecast(3).draws)
    assert data.equals(days[:500])


# GARCHX's persistence can pass one in a few draws, which compounds over a year, with a warning.
@pytest.mark.filterwarnings("ignore:The forecast explodes:bayesvol.ForecastWarning")
def test_forecasts_are_sound_at_every_horizon(fit):
    first, level = fit.forecast(1, paths=2000), fit.data["returns"].var()
    largest = (fit.data["returns"] ** 2).max()
    assert first.origin == fit.data.index[-1]
    for horizon in (2, 22, 250):
        forecast = fit.forecast(horizon, paths=2000)
        assert list(forecast.variance.index) == list(range(1, horizon + 1))
        assert forecast.variance.between(0, np.inf, inclusive="neither").all()
        assert forecast.variance[:22].between(level / 10, level * 10).all()
        assert bool(forecast.problems) == (forecast.variance.max() > 10 * largest)
        assert_allclose(forecast.summary().loc[1], first.summary().loc[1], rtol=1e-12)


def test_risk_and_variance_describe_the_simulated_returns(fit):
    forecast = fit.forecast(5, paths=20_000)
    returns = forecast.draws["returns"].to_numpy()
    for cumulative, outcomes in ((False, returns), (True, returns.cumsum(axis=1))):
        loss = forecast.value_at_risk(0.05, cumulative=cumulative).to_numpy()
        rate = np.mean(outcomes < -loss, axis=0)
        # The GARCH family's paths may resample their shocks, which 500 residuals know roughly.
        assert_allclose(rate, 0.05, atol=2 * np.sqrt(0.05 * 0.95 / 500))
        assert (forecast.expected_shortfall(0.05, cumulative=cumulative) > loss).all()
    variances = forecast.draws["variance"]
    error = (4 * variances.std("draw") / np.sqrt(20_000)).to_numpy()
    assert (abs(variances.mean("draw") - forecast.variance.to_numpy()) <= error + 1e-3).all()


def test_volatility_tracks_the_days(fit, days):
    for kind in ("smoothed", "filtered"):
        table = fit.volatility(kind)
        assert table.index.equals(fit.data.index)
        assert list(table) == ["variance", "volatility", "volatility_lower", "volatility_upper"]
        assert np.log(table["variance"]).corr(np.log(days["rv"])) > 0.4
    assert fit.residuals()["standardized"].std() == pytest.approx(1, abs=0.2)


def test_an_update_is_a_new_fit_that_refuses_revisions(fit, days):
    before = fit.forecast(2).summary()
    updated = fit.update(days[495:])
    assert updated.forecast().origin == days.index[-1]
    assert updated.summary().equals(fit.summary())
    assert len(updated.volatility()) == 505
    assert fit.forecast(2).summary().equals(before)
    louder = fit.update(days[500:] * [3, 9]).forecast().variance[1]
    assert louder > updated.forecast().variance[1]
    with pytest.raises(bv.DataError, match="cannot revise a day"):
        fit.update(days[495:] * 1.1)


def test_a_stored_fit_is_the_same_fit(fit, days, tmp_path):
    bv.save(fit, tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert repr(loaded.update(days).forecast(3)) == repr(fit.update(days).forecast(3))


def test_units_carry_through(fit, refit, data):
    decimal = refit(data / [100, 1e4])
    free = [name for name in ("phi", "beta", "d", "rho", "nu", "beta_1") if name in fit.params]
    assert (abs(decimal.params - fit.params)[free] <= spread(fit)[free]).all()
    one, other = fit.forecast(5), decimal.forecast(5)
    tolerance = 0.08 if fit.sampled else 1e-3  # 4 errors of a mean of 400 draws that vary by 30%
    assert_allclose(other.variance * 1e4, one.variance, rtol=tolerance)
    assert_allclose(other.value_at_risk() * 100, one.value_at_risk(), rtol=tolerance)


@pytest.mark.parametrize("tiny", [0.0, 1e-12])
def test_one_zero_return_has_next_to_no_effect(fit, refit, data, tiny):
    data.iloc[np.argsort(data["returns"].abs().to_numpy())[100], 0] = tiny
    scale = fit.summary()["sd" if fit.sampled else "std_error"].fillna(0)
    assert (abs(refit(data).params - fit.params) <= spread(fit) + 0.3 * scale).all()


def test_a_missing_measure_keeps_its_day(fit, refit, data):
    data.iloc[[0, 100, 499], 1] = [np.nan, 0.0, np.nan]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bv.DataWarning)
        gappy = refit(data)
    assert len(caught) == ("rv" in fit.data)
    assert len(gappy.data) == 500
    assert_usable(gappy)


@pytest.mark.parametrize("rows", [slice(0, None, 10), slice(200, 250)], ids=["scattered", "a run"])
def test_many_zero_returns_stay_with_a_warning(refit, data, rows):
    data.iloc[rows, 0] = 0.0
    with pytest.warns(bv.DataWarning, match="stale or coarse prices"):
        stale = refit(data)
    assert len(stale.data) == 500
    assert_usable(stale)


@pytest.mark.parametrize("day", [250, 499])
def test_a_crash_gives_finite_results_or_says_why_not(refit, data, day):
    data.iloc[day, 0] = -25.0
    assert_usable(refit(data))


def test_white_noise_gives_finite_results(refit, data):
    noise = np.random.default_rng(1).standard_normal((2, 500))
    assert_usable(refit(data.assign(returns=noise[0], rv=np.exp(0.3 * noise[1]))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:20], "needs at least"),
        (lambda data: data[:0], "needs at least"),
        (lambda data: data.assign(returns=data["returns"].cumsum() + 500), "looks like prices"),
        (lambda data: data.replace(data.iloc[7, 0], np.inf), "infinite on 2000-01-12"),
        (lambda data: pd.concat([data, data[-1:]]), "more than once"),
    ],
)
def test_unusable_data_is_refused(refit, data, change, message):
    with pytest.raises(bv.DataError, match=message):
        refit(change(data))


def test_an_option_without_effect_is_refused(refit, data):
    with pytest.raises(bv.DataError, match="does not take iterations"):
        refit(data, iterations=10)


def test_a_fitted_model_simulates_data_that_it_can_fit(fit, refit):
    simulated = fit.model.simulate(fit.params, 500, seed=1)
    assert simulated.equals(fit.model.simulate(fit.params, 500, seed=1))
    assert_usable(refit(simulated))
