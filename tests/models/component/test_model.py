"""ComponentREGARCH as its users meet it."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvol as bv
from bayesvol.cli import main
from bayesvol.inference.qml import jacobian
from bayesvol.models.component import calendar, learned
from bayesvol.priors import Normal
from benchmarks import component_calibration, component_priors
from benchmarks.calibration import uniformity

TRUTH = {name: mean for name, (mean, *_) in learned.PRIORS.items() if name != "level"}
TRUTH |= {"omega": 0.1, "xi": -0.4, "delta0": -0.02, "sigma_u": 0.45, "nu": 8.0}
NO_LEVERAGE = dict.fromkeys(("tau_1", "tau_2", "tau_3", "delta1"), 0.0)
MODEL = bv.ComponentREGARCH()
RICHEST = bv.ComponentREGARCH(
    errors="skew-t", mean="ar1", mean_regressors="other", variance_regressors={"meeting": 0}
)
RICH_TRUTH = TRUTH | {"skew": -0.2, "mean_const": 0.05, "mean_ar1": -0.1, "mean_other": 0.1}
RICH_TRUTH |= {"variance_meeting": 0.7}


def simulated(days=1000, **changes):
    return MODEL.simulate(TRUTH | changes, days, seed=1)[["returns", "rv"]]


def rich_days(days):
    other = np.random.default_rng(2).standard_normal(days)
    regressors = pd.DataFrame({"other": other, "meeting": 1.0 * (np.arange(days) % 13 == 0)})
    return RICHEST.simulate(RICH_TRUTH, days, seed=2, regressors=regressors)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(simulated(), "laplace")


def test_every_part_is_recovered():
    table = RICHEST.fit(rich_days(3000), "laplace").summary()
    errors = (table["estimate"] - pd.Series(RICH_TRUTH)) / table["std_error"]
    # omega's prior is centred on the sample, whose slow component has a mean of its own.
    assert errors.drop("omega").abs().max() < 3.5
    assert table.loc["variance_meeting", "std_error"] < 0.05


def test_the_exact_gradient_is_that_of_the_daily_terms():
    data = rich_days(300)
    data.loc[data.index[[0, 100, 299]], "rv"] = np.nan
    with pytest.warns(bv.DataWarning, match="missing"):
        process = RICHEST.fit(data, "laplace").process
    exact, point = process.exact_gradient(), np.array(list(RICH_TRUTH.values()))

    def inputs(values):
        return np.array(exact.inputs(dict(zip(RICH_TRUTH, values, strict=True))))

    def total(values):
        terms = process.pointwise(dict(zip(RICH_TRUTH, values[:, None], strict=True)))
        return [np.nansum(list(terms.values()))]

    value, gradient = exact.total(inputs(point))
    assert value == pytest.approx(total(point)[0])
    assert_allclose(gradient @ jacobian(inputs, point), jacobian(total, point)[0], 1e-5, 1e-5)


def test_known_parameters_give_the_true_variance_once_the_start_is_forgotten():
    data = MODEL.simulate(TRUTH, 1000, seed=1)
    variance = bv.ComponentREGARCH(fixed=TRUTH).fit(data).volatility()["variance"]
    assert_allclose(variance[500:], data["true_variance"][500:], rtol=1e-6)


def test_the_forecast_is_the_mean_of_the_models_own_continuations():
    """With many days, their shocks stand for the law. The continuation is written out here."""
    data = MODEL.simulate(TRUTH, 40_000, seed=4)[:"2152-12-13"]
    forecast = bv.ComponentREGARCH(fixed=TRUTH).fit(data).forecast(15)
    gamma, tau = ([[TRUTH[f"{x}_{k}"]] for k in (1, 2, 3)] for x in ("gamma", "tau"))
    phi, rng = 0.5 ** (1 / np.c_[list(MODEL.half_lives)]), np.random.default_rng(5)

    def after(a, eps, v=None):
        z = eps / np.hypot(1, eps / learned.Z_BOUND)
        size = np.where(abs(z) > 0.05, abs(z), 0.025 + 10 * z**2) - 0.73
        if v is None:
            v = rng.normal(TRUTH["delta0"] + TRUTH["delta1"] * z + TRUTH["delta2"] * size, 0.45)
        w = v / np.hypot(1, v / learned.W_BOUND)
        news = w + TRUTH["curve"] * (w**2 - 0.2) + TRUTH["size"] * size
        return phi * a + np.multiply(gamma, news) + np.multiply(tau, z), v

    a = 0.0
    for y, rv, variance in data[-6000:].to_numpy():
        a, _ = after(a, y / variance**0.5, np.log(rv / variance) - TRUTH["xi"])
    variances, measures = [], []
    for day in pd.bdate_range("2152-12-14", periods=15):
        effect = TRUTH[day.day_name().lower()] + TRUTH["year_end"] * (day.day >= 23)
        variance = np.exp(TRUTH["omega"] + a.sum(axis=0) + effect)
        a, v = after(a, rng.standard_t(8, 100_000) * 0.75**0.5)
        variances.append(variance.mean())
        measures.append(np.mean(variance * np.exp(TRUTH["xi"] + v)))
    assert forecast.variance[1] == pytest.approx(variances[0], rel=1e-5)
    # The mean of 40,000 shocks errs by 0.0025, which 15 days multiply by 3 at most.
    assert_allclose(forecast.variance, variances, rtol=0.025)
    assert_allclose(forecast.prediction.measure, measures, rtol=0.03)


def test_the_calendar_marks_weekdays_and_the_last_nine_days_of_the_year():
    days = pd.date_range("1965-01-01 23:30", "1973-01-01", tz="Etc/GMT+5")
    expected = [days.day_name() == name.title() for name in calendar.WEEKDAYS]
    expected.append((days.month == 12) & (days.day >= 23))
    assert np.array_equal(calendar.design(days).T, expected)


@pytest.mark.parametrize("week", ["1111100", "1111111", "1111001"])
def test_future_dates_follow_the_datas_own_week(week):
    days = pd.bdate_range("2021-01-01", periods=320, freq="C", weekmask=week)
    with_a_special_session = days[:300].union([pd.Timestamp("2021-10-02")])
    assert list(calendar.following(with_a_special_session, 20)) == list(days[300:])


def test_given_dates_move_the_forecast_by_their_effects(fit):
    assert fit.data.index[-1] == pd.Timestamp("2003-10-31")
    given = fit.forecast(2, dates=["2003-11-04", "2003-12-26"]).variance
    p = fit.params
    effects = [p["tuesday"] - p["monday"], p["friday"] + p["year_end"] - p["tuesday"]]
    assert_allclose(np.log(given / fit.forecast(2).variance), effects)


def test_days_without_dates_have_no_calendar():
    numbered = MODEL.fit(simulated().reset_index(drop=True), "laplace")
    without = bv.ComponentREGARCH(calendar=False).fit(simulated(), "laplace")
    assert "monday" not in without.params
    assert_allclose(numbered.params, without.params)
    assert_allclose(numbered.forecast(5).variance, without.forecast(5).variance)
    assert_allclose(*(x.model.simulate(x.params, 50, seed=1) for x in (numbered, without)))


def test_later_days_change_no_prior_and_no_earlier_variance():
    data = simulated()
    first = MODEL.fit(data[:900], "laplace")
    wild = data[900:] * np.c_[np.full(100, 3.0), np.tile([1.0, 50.0], 50)]
    updated = first.update(wild)
    assert updated.process.table.priors == first.process.table.priors
    assert_allclose(updated.volatility()[:900], first.volatility(), rtol=1e-12)
    assert updated.volatility()["variance"].iloc[900] == pytest.approx(first.forecast().variance[1])


def test_no_backtest_forecast_depends_on_a_later_day():
    data = simulated(530)
    changed = pd.concat([data[:515], data[515:] * [2, 9]])
    options = {"window": 500, "refit": 7, "horizon": 5, "seed": 1, "cores": 1}
    results = [bv.backtest({"ours": MODEL}, days, **options) for days in (data, changed)]
    first, second = (result.forecasts["ours"] for result in results)
    assert results[0].methods == {"ours": "laplace"}
    assert first[:16].equals(second[:16])
    assert (first[16:] < second[16:]).all()


def test_a_range_gets_the_priors_of_a_range():
    of_rv, of_range = (MODEL.priors_for(x) for x in (simulated(), bv.datasets.sp500()))
    for name in ("gamma_1", "gamma_3", "delta2"):
        assert (of_rv[name].mean, of_range[name].mean) == pytest.approx(learned.PRIORS[name][:2])


@pytest.mark.parametrize(
    ("priors", "changes", "message"),
    [
        (None, NO_LEVERAGE, "no leverage. Try priors='currencies'"),
        ("equities", {"year_end": 0.0}, "no lull"),
        ("currencies", {"year_end": 0.0}, "shows leverage. Try priors='equities'"),
        ("currencies", NO_LEVERAGE, "shows a lull"),
        (None, {"monday": 0.6}, "monday is 0.[23]"),
    ],
)
def test_a_conflict_with_the_priors_warns(priors, changes, message):
    with pytest.warns(bv.BayesvolWarning, match=message):
        fit = bv.ComponentREGARCH(priors=priors).fit(simulated(2000, **changes), "laplace")
    assert fit.converged


def test_each_preset_suits_its_own_market(fit):
    coin = simulated(year_end=0.0, **NO_LEVERAGE)
    assert not bv.ComponentREGARCH(priors="currencies").fit(coin, "laplace").problems
    assert not fit.problems


def test_the_mode_stays_where_the_filter_is_invertible():
    with pytest.warns(bv.ConvergenceWarning, match="filter diverges"):
        bv.ComponentREGARCH(fixed=TRUTH | {"gamma_3": -0.05}).fit(simulated())
    priors = {name: Normal(0.1, 3) for name in ("gamma_1", "gamma_2", "gamma_3", "curve", "size")}
    wide = bv.ComponentREGARCH(priors=priors).fit(simulated(300), "laplace")
    shifted = bv.ComponentREGARCH(fixed=wide.params).fit(simulated(300)[30:])
    assert shifted.forecast().variance[1] == pytest.approx(wide.forecast().variance[1], rel=0.05)


def test_a_file_of_prices_needs_no_option(tmp_path, capsys):
    path = tmp_path / "prices.csv"
    import_module("arch.data.sp500").load()[-1001:].to_csv(path)
    fit = MODEL.fit(bv.read_daily(path), "laplace")
    known = MODEL.fit(bv.datasets.sp500()[-1000:], "laplace")
    assert_allclose(fit.forecast(22).variance, known.forecast(22).variance, rtol=1e-4)

    flags = ["--model", "componentregarch", "--method", "laplace", "--set", "half_lives=1,10,140"]
    assert main(["fit", str(path), *flags]) == 0
    assert "half_lives=(1.0, 10.0, 140.0)" in capsys.readouterr().out


def test_options_survive_a_file_and_reach_the_report(tmp_path):
    model = bv.ComponentREGARCH(half_lives=[1, 10, 140], priors="currencies", errors="skew-t")
    with pytest.warns(bv.BayesvolWarning, match="shows leverage"):
        fit = model.fit(simulated(), "laplace")
    bv.save(fit, tmp_path / "fit.nc")
    assert bv.load(tmp_path / "fit.nc").model == model
    bv.report(fit, tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert all(text in page for text in ("half_lives", "gamma_k news", "shows leverage"))


def test_without_a_measure_the_error_names_the_models_that_serve():
    with pytest.raises(bv.DataError, match="GARCH, EGARCH and SV need only returns"):
        MODEL.fit(simulated()["returns"], "laplace")


@pytest.mark.parametrize("half_lives", [(1, 10), (10, 1, 140), (0, 1, 2), "abc", 5, (1, 2, np.inf)])
def test_unusable_half_lives_are_refused(half_lives):
    with pytest.raises(bv.DataError, match="half_lives"):
        bv.ComponentREGARCH(half_lives=half_lives)


def test_the_priors_were_derived_for_this_very_model():
    """The script has a likelihood, an optimiser and a forecast of its own."""
    data = simulated(1400)
    cell = component_priors.Cell("", data, 2004)
    form = component_priors.Form(*learned.HALF_LIVES, learned.Z_BOUND, learned.W_BOUND)
    centre, _, sd = np.transpose(list(learned.PRIORS.values()))
    theirs = (cell.target / cell.ratios(cell.mode(form, centre, sd), form))[0]
    window = data[:"2003"][-1000:]
    fit = bv.ComponentREGARCH(fixed={"nu": component_priors.NU}).fit(window, "laplace")
    assert_allclose(fit.forecast(22).prediction.measure.cumsum()[[0, 4, 21]], theirs, rtol=2e-3)


def test_weekly_rows_get_a_warning():
    weeks = bv.datasets.sp500().resample("W-FRI").sum().tail(300)
    with pytest.warns(bv.BayesvolWarning) as caught:
        bv.ComponentREGARCH().fit(weeks, "laplace")
    assert any("The rows are weeks, but the half-lives" in str(x.message) for x in caught)


def test_the_derivation_sees_no_later_day(reference_data):
    ends = [days.index[-1] for days in component_priors.early_days().values()]
    assert max(ends) == pd.Timestamp("2010-05-31")


@pytest.mark.slow
def test_the_posterior_is_calibrated():
    ranks = component_calibration.ranks("laplace", 100)
    assert uniformity(ranks).min() > 0.01 / ranks.shape[1]
    # Pooled over parameters, which shows a posterior that is a little too narrow or too wide.
    scores = stats.norm.ppf((ranks + 0.5) / 100)
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * scores.size))


@pytest.mark.slow
def test_nuts_agrees_with_laplace():
    data = rich_days(600)
    fit, mode = RICHEST.fit(data, seed=1, draws=500, chains=2), RICHEST.fit(data, "laplace")
    table, normal = fit.summary(), mode.summary()
    assert fit.idata.sample_stats["diverging"].sum() == 0
    assert_allclose((table["mean"] - normal["estimate"]) / table["sd"], 0, atol=0.4)
    assert_allclose(table["sd"].drop("nu"), normal["std_error"].drop("nu"), rtol=0.2)
