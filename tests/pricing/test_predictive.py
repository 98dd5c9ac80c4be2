from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesvol as bv
from bayesvol.pricing import black_scholes, expiry, price
from bayesvol.results.prediction import Prediction

TERMS = {"spot": 100.0, "rate": 0.04, "dividend_yield": 0.015}
STRIKES = np.array([92.0, 100.0, 104.0])


@pytest.fixture(scope="module")
def data():
    return bv.datasets.sp500().tail(1_000)


@pytest.fixture(scope="module")
def leveraged(data):
    return bv.SV().fit(data, "transport", seed=1)


@pytest.fixture
def scripted(leveraged):
    """Makes a fit whose paths come from a function of (shape, rng)."""

    def make(script):
        class Scripted(bv.Fit):
            def forecast(self, horizon, *, seed, paths, **_):
                rng = np.random.default_rng(seed or 0)
                return SimpleNamespace(prediction=script((horizon, paths), rng))

        return Scripted(leveraged.process, "scripted", 1, {})

    return make


def normal_days(variance, rng, **fields):
    returns = np.sqrt(variance) * rng.standard_normal(variance.shape) + fields.get("mean", 0)
    return Prediction(variance.mean(axis=1), variance, returns, mixed_variance=variance, **fields)


def within_errors(table, column, expected):
    error = table["std_error"].to_numpy()
    assert (error < 0.02).all()
    assert (np.abs(table[column].to_numpy() - expected) < 4 * error).all()


def test_constant_variance_gives_black_scholes_exactly_by_mixing(scripted):
    fit = scripted(lambda shape, rng: normal_days(np.full(shape, 1.44), rng, independent=True))
    table = price(fit, **TERMS, strike=STRIKES, days=21, units="percent", days_per_year=250)
    volatility = 0.012 * 250**0.5
    expected = black_scholes(**TERMS, strike=STRIKES, years=21 / 250, volatility=volatility)
    assert table.attrs["method"] == "hull-white"
    np.testing.assert_allclose(table["call"], expected, rtol=1e-10)
    np.testing.assert_allclose(table["implied_volatility"], volatility, rtol=1e-9)


def test_constant_variance_gives_black_scholes_by_simulation_whatever_the_mean(scripted):
    fit = scripted(
        lambda shape, rng: normal_days(np.full(shape, 1.44), rng, mean=rng.normal(0.5, 1, shape))
    )
    table = price(fit, **TERMS, strike=STRIKES, days=21, units="percent")
    volatility = 0.012 * 252**0.5
    puts = black_scholes(**TERMS, strike=STRIKES, years=1 / 12, volatility=volatility, kind="put")
    assert table.attrs["method"] == "simulation"
    within_errors(table, "put", puts)


@pytest.mark.parametrize("independent", [True, False])
def test_both_methods_match_quadrature_over_a_random_variance(scripted, independent):
    def script(shape, rng):
        variance = np.tile(np.exp(rng.standard_normal(shape[1])), (shape[0], 1))
        return normal_days(variance, rng, independent=independent)

    def weighted(h):
        volatility = 0.01 * np.sqrt(252 * np.exp(h))
        calls = black_scholes(**TERMS, strike=STRIKES, years=10 / 252, volatility=volatility)
        return stats.norm.pdf(h) * calls

    table = price(scripted(script), **TERMS, strike=STRIKES, days=10, units="percent")
    within_errors(table, "call", integrate.quad_vec(weighted, -6.5, 6.5)[0])


POOL = np.array([-2.0, 0.5, 0.5, 0.5, 0.5])  # mean 0, variance 1, and skewed


def resampled_days(shape, rng, calm=3.0, wild=9.0):
    z = rng.choice(POOL, shape)
    sd = np.full(shape, calm)
    sd[1:][z[:-1] < 0] = wild
    return Prediction((sd**2).mean(axis=1), sd**2, sd * z)


def test_resampled_shocks_match_the_enumerated_tree(scripted):
    ends = []
    for z in map(np.array, product(POOL, repeat=4)):
        sd = np.where(np.append(1, z[:-1]) < 0, 0.09, 0.03)
        ends.append(100 * np.prod(np.exp(sd * z) / np.exp(np.outer(sd, POOL)).mean(axis=1)))
    expected = np.maximum(np.subtract.outer(ends, STRIKES), 0).mean(axis=0)
    fit = scripted(resampled_days)
    table = price(fit, spot=100, strike=STRIKES, days=4, units="percent", paths=200_000)
    within_errors(table, "call", expected)


def test_very_fat_tails_give_prices_that_agree_across_seeds(scripted):
    def script(shape, rng):
        return Prediction(
            np.full(shape[0], 100.0), np.full(shape, 100.0), 5 * rng.standard_t(2.4, shape)
        )

    terms = {"spot": 100, "strike": 100, "days": 21, "paths": 20_000}
    tables = pd.concat(price(scripted(script), **terms, seed=seed) for seed in range(1, 7))
    assert tables["call"].std() < 2 * tables["std_error"].mean() < 0.05 * tables["call"].mean()


@pytest.mark.parametrize("scale", [1, 1.3])
def test_the_price_is_a_martingale_after_calm_and_wild_days_alike(scale):
    prediction = resampled_days((2, 200_000), np.random.default_rng(1), calm=10.0, wild=80.0)
    prediction = replace(prediction, returns=scale * prediction.returns)
    first, second = expiry.simulated(prediction, 0.01)
    for days in (prediction.returns[0] < 0, prediction.returns[0] > 0):
        growth = (second.mean / first.mean)[days]
        assert abs(growth.mean() - 1) < 4 * stats.sem(growth)


def test_normal_days_are_a_martingale_before_any_rescaling():
    rng = np.random.default_rng(1)
    prediction = normal_days(400 * rng.uniform(size=(5, 100_000)), rng)
    *_, last = expiry.simulated(prediction, 0.01)
    assert abs(last.mean.mean() - 1) < 4 * stats.sem(last.mean)


def test_the_reported_errors_are_the_spread_over_seeds(leveraged):
    options = {"strike": [95, 100, 104], "days": 10, "units": "percent", "paths": 4_000}
    tables = [price(leveraged, **TERMS, **options, seed=seed) for seed in range(100)]
    for column, error in ("call", "std_error"), ("implied_volatility", "implied_volatility_error"):
        spread = np.std([table[column] for table in tables], axis=0, ddof=1)
        reported = np.mean([table[error] for table in tables], axis=0)
        np.testing.assert_allclose(spread, reported, rtol=4 / np.sqrt(2 * 99))


def test_no_leverage_gives_a_symmetric_smile(data):
    fit = bv.SV(leverage=False, errors="normal").fit(data, "transport", seed=1)
    table = price(fit, **TERMS, days=21, units="percent")
    smile = table["implied_volatility"].to_numpy()
    assert table.attrs["method"] == "hull-white"
    np.testing.assert_allclose(smile, smile[::-1], rtol=1e-9)
    assert (np.diff(smile[8:]) > 0).all()


def test_negative_rho_gives_a_skew(leveraged):
    table = price(leveraged, **TERMS, days=21, units="percent")
    assert leveraged.params["rho"] < -0.3
    low, middle, high = table["implied_volatility"].iloc[[2, 8, 14]]
    assert min(low - middle, middle - high) > 5 * table["implied_volatility_error"].max()


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (bv.SV(), "transport"),
        (bv.SV(errors="t"), "transport"),
        (bv.GARCH(errors="t", mean="constant"), "qml"),
        (bv.EGARCH(errors="t"), "qml"),
        (bv.REGARCH(), "qml"),
        (bv.HAR(), "ols"),
        (bv.ARFIMA(), "qml"),
    ],
    ids=repr,
)
def test_every_family_prices_without_arbitrage_and_near_its_forecast(data, model, method):
    fit = model.fit(data, method, seed=1)
    table = price(fit, **TERMS, days=[10, 1], units="percent", paths=20_000)
    for days in (10, 1):
        smile, years = table.loc[days], days / 252
        parity = 100 * np.exp(-0.015 * years) - smile.index * np.exp(-0.04 * years)
        np.testing.assert_allclose(smile["call"] - smile["put"], parity, atol=1e-11)
        slopes = np.diff(smile["call"]) / np.diff(smile.index)
        assert (slopes < 0).all()
        assert (np.diff(slopes) > -1e-10).all()
        # Fat tails put the at-the-money volatility below the root of the expected variance.
        forecast = np.sqrt(252 * fit.forecast(days).variance.mean()) / 100
        assert 0.8 < smile["implied_volatility"].iloc[8] / forecast < 1.01


def test_units_do_not_change_the_price_and_the_wrong_ones_are_refused(data):
    terms = TERMS | {"days": 5, "strike": 101, "paths": 20_000}
    expected = price(bv.GARCH().fit(data, "qml", seed=1), **terms).iloc[0]
    for scale, right, wrong in (1, "percent", "decimal"), (100, "decimal", "percent"):
        known = bv.GARCH().fit(data["returns"] / scale, "qml", seed=1)
        unknown = bv.GARCH().fit(data["returns"].to_numpy() / scale, "qml", seed=1)
        for table in price(known, **terms), price(unknown, **terms, units=right):
            assert abs(table["call"].iloc[0] - expected["call"]) < 6 * expected["std_error"]
        with pytest.raises(bv.DataError, match=f"returns are {right}"):
            price(known, **terms, units=wrong)
        with pytest.raises(bv.DataError, match=f"look like units='{right}'"):
            price(unknown, **terms, units=wrong)
        with pytest.raises(bv.DataError, match="does not know the units"):
            price(unknown, **terms)


def test_a_year_of_seven_day_data_has_365_days():
    returns = np.random.default_rng(1).normal(0, 2.5, 1_000)
    fit = bv.GARCH().fit(pd.Series(returns, pd.date_range("2021", periods=1_000)), "qml", seed=1)
    table = price(fit, spot=100, strike=100, days=30, units="percent")
    # The standard deviation of 1,000 days has an error of 2.2%.
    assert table["implied_volatility"].iloc[0] == pytest.approx(0.025 * 365**0.5, rel=0.07)


def test_a_strike_that_no_path_reaches_is_warned_of(leveraged):
    with pytest.warns(bv.ForecastWarning, match="1 strike.*400 at 5 day"):
        table = price(leveraged, spot=100, strike=[100, 400], days=5, units="percent")
    assert list(table["implied_volatility"].isna()) == [False, True]
    assert table.loc[400, "put"] == pytest.approx(300)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"days": 0.25}, "days must be a whole number"),
        ({"days": []}, "days is empty"),
        ({"strike": []}, "at least one"),
        ({"strike": -1}, "strike must be positive"),
        ({"rate": 4}, "0.05 for 5%"),
        ({"units": "bp"}, "units must be one of"),
        ({"days": 5_000}, "GB of memory"),
    ],
)
def test_bad_terms_are_refused(leveraged, change, message):
    with pytest.raises(bv.DataError, match=message):
        price(leveraged, **{"spot": 100, "days": 5, "units": "percent"} | change)


def test_a_fit_without_returns_is_refused(data):
    with pytest.raises(bv.DataError, match="without returns"):
        price(bv.HAR().fit(data["parkinson"]), spot=100, days=5, units="percent")
