"""The component models as their users meet them."""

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


def means(priors):
    normals = {name: prior.mean for name, prior in priors.items() if isinstance(prior, Normal)}
    return {k: x for k, x in normals.items() if k not in ("level", "event", "event_measure")}


SHAPE = {"omega": 0.1, "nu": 8.0, "skew": -0.1}
TRUTH = means(learned.RV) | SHAPE | {"xi": -0.4, "sigma_u": 0.45}
MODEL, CLOSES = bv.ComponentREGARCH(), bv.ComponentEGARCH()
RICH = {"mean": "ar1", "mean_regressors": "other", "variance_regressors": {"meeting": 0}}
RICHEST = {x: x(**RICH, events="news") for x in (bv.ComponentREGARCH, bv.ComponentEGARCH)}
_RICH = {
    "mean_const": 0.05,
    "mean_ar1": -0.1,
    "mean_other": 0.1,
    "variance_meeting": 0.7,
    "event": 1.5,
}
RICH_TRUTHS = {
    bv.ComponentREGARCH: TRUTH | _RICH | {"event_measure": 0.8},
    bv.ComponentEGARCH: means(learned.CLOSES) | SHAPE | _RICH,
}
both = pytest.mark.parametrize("family", RICHEST)


def simulated(days=1000, **changes):
    return MODEL.simulate(TRUTH | changes, days, seed=1)[["returns", "rv"]]


def rich_days(family, days):
    other, day = np.random.default_rng(2).standard_normal(days), np.arange(days)
    regressors = pd.DataFrame(
        {"other": other, "meeting": 1.0 * (day % 13 == 0), "news": day % 17 == 0}
    )
    return RICHEST[family].simulate(RICH_TRUTHS[family], days, seed=2, regressors=regressors)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(simulated(), "laplace")


@both
def test_every_part_is_recovered(family):
    table = RICHEST[family].fit(rich_days(family, 3000), "laplace").summary()
    errors = (table["estimate"] - pd.Series(RICH_TRUTHS[family])) / table["std_error"]
    # omega's prior is centred on the sample, whose slow component has a mean of its own.
    assert errors.drop("omega").abs().max() < 3.5
    assert table.loc[["variance_meeting", "event"], "std_error"].max() < 0.15


@both
@pytest.mark.filterwarnings("ignore:.*is missing or zero")
def test_the_exact_gradient_is_that_of_the_daily_terms(family):
    data, truth = rich_days(family, 300).drop(pd.Timestamp("2000-02-21")), RICH_TRUTHS[family]
    data.loc[data.index[[0, 100, -1]], "rv"] = np.nan
    process = RICHEST[family].fit(data, "laplace").process
    exact, point = process.exact_gradient(), np.array(list(truth.values()))

    def inputs(values):
        return np.array(exact.inputs(dict(zip(truth, values, strict=True))))

    def total(values):
        terms = process.pointwise(dict(zip(truth, values[:, None], strict=True)))
        return [np.nansum(list(terms.values()))]

    value, gradient = exact.total(inputs(point))
    assert value == pytest.approx(total(point)[0])
    assert_allclose(gradient @ jacobian(inputs, point), jacobian(total, point)[0], 1e-5, 1e-5)


def test_known_parameters_give_the_true_variance_once_the_start_is_forgotten():
    data = MODEL.simulate(TRUTH, 1000, seed=1)
    variance = bv.ComponentREGARCH(fixed=TRUTH).fit(data).volatility()["variance"]
    assert_allclose(variance[500:], data["true_variance"][500:], rtol=1e-3)


def test_the_forecast_blends_the_models_own_continuations_with_the_samples_mean():
    """With many days, their shocks stand for the law. The continuation is written out here."""
    p = {k: x for k, x in TRUTH.items() if k not in (*calendar.EFFECTS, *calendar.CLOSURES, "skew")}
    model = bv.ComponentREGARCH(errors="t", calendar=False, fixed=p)
    data = model.simulate(p, 40_000, seed=4)
    forecast, rng = model.fit(data).forecast(15, seed=1), np.random.default_rng(5)
    phi = 0.5 ** (1 / np.c_[[*MODEL.half_lives, MODEL.half_lives[2]]])

    def added(eps, v=None):
        z = eps / np.hypot(1, eps / 8)
        size = np.where(abs(z) > 0.05, abs(z), 0.025 + 10 * z**2) - 0.73
        if v is None:
            v = rng.normal(p["delta0"] + p["delta1"] * z + p["delta2"] * size, p["sigma_u"])
        w = v / np.hypot(1, v / 3)
        news = w + p["curve"] * (w**2 - 0.2) + p["size"] * size
        signed = p["asymmetry"] * (z - p["taper"] * np.maximum(z, 0) ** 2)
        a = [p[f"gamma_{k}"] * news + p[f"tau_{k}"] * signed for k in (1, 2, 3)]
        return np.vstack([a[0] + p["jump"] * (z**2 - 1), *a[1:], p["gap"] * size]), v

    a = np.zeros((4, 1))
    for y, rv, variance in data[-4000:].to_numpy():
        a = phi * a + added(y / variance**0.5, np.log(rv) - p["xi"] - p["omega"] - a[:3].sum())[0]
    own = []
    for _ in range(15):
        moves, v = added(rng.standard_t(8, 100_000) * 0.75**0.5)
        h = p["omega"] + a.sum(axis=0)
        own.append((np.exp(h).mean(), np.exp(h - a[3] + p["xi"] + v).mean()))
        a = phi * a + moves - moves.mean(axis=1, keepdims=True)
    kept = 0.5 ** (np.arange(15)[:, None] / learned.REVERSION)
    blend = kept * own + (1 - kept) * [np.mean(data["returns"] ** 2), data["rv"].mean()]
    assert forecast.variance[1] == pytest.approx(blend[0, 0], rel=1e-5)
    # Means of 40,000 days that are weighted by their variance err by about 1%.
    assert_allclose(np.c_[forecast.variance, forecast.prediction.measure], blend, rtol=0.025)
    paths = forecast.prediction.variance
    error = paths.std(axis=1) / paths.shape[1] ** 0.5
    assert (abs(paths.mean(axis=1) - forecast.variance) <= 4 * error + 1e-9).all()


def test_the_calendar_marks_weekdays_and_the_last_nine_days_of_the_year():
    days = pd.date_range("1965-01-01 23:30", "1973-01-01", tz="Etc/GMT+5")
    expected = [days.day_name() == name.title() for name in calendar.WEEKDAYS]
    expected.append((days.month == 12) & (days.day >= 23))
    assert np.array_equal(calendar.effects(days).T, expected)


def test_closures_are_counted_in_the_markets_own_week():
    days = pd.DatetimeIndex(
        ["2021-03-31", "2021-04-01", "2021-04-06", "2021-04-08", "2021-04-09", "2021-04-12"]
    )
    weekend, holiday = calendar.closures(days, pd.bdate_range("2020", periods=50))
    assert weekend.tolist() == [0, 0, 1, 0, 0, 1]
    assert_allclose(np.exp(holiday), [1, 1, 3, 2, 1, 1])
    weekend, holiday = calendar.closures(days, pd.date_range("2020", periods=50))
    assert not weekend.any()
    assert_allclose(np.exp(holiday), [1, 1, 5, 2, 1, 3])
    assert not calendar.closures(days, pd.date_range("2020", periods=50, freq="W")).any()


def test_a_holiday_moves_the_return_but_not_the_measure(fit):
    assert fit.data.index[-1] == pd.Timestamp("2003-10-31")
    given, usual = (fit.forecast(dates=[x]).prediction for x in ("2003-11-04", "2003-11-03"))
    p = fit.params
    shared = p["tuesday"] - p["monday"]
    assert_allclose(np.log(given.measure / usual.measure), shared)
    assert_allclose(np.log(given.expected / usual.expected), shared + p["holiday"] * np.log(2))


@both
def test_an_event_lifts_its_own_day_and_no_other(family):
    data = rich_days(family, 500)
    fit = family(events="news").fit(data, "laplace")
    usual = fit.forecast(5)
    told = fit.forecast(5, event_dates=[usual.dates[2]])
    assert_allclose(
        np.log(told.variance / usual.variance), [0, 0, fit.params["event"], 0, 0], atol=1e-12
    )
    never = family(events="news").fit(data.assign(news=0), "laplace")
    assert never.params["event"] == pytest.approx(never.process.table.priors["event"].mean)


@both
def test_an_event_of_the_expected_size_does_not_persist(family):
    data = rich_days(family, 500).drop(columns=["other", "meeting"])
    fit = family(events="news").fit(data[:-1], "laplace")
    ordinary, p = data[-1:].assign(news=0.0), fit.params
    event = ordinary.assign(news=1.0, returns=ordinary["returns"] * np.exp(p["event"] / 2))
    if "rv" in event:
        event["rv"] *= np.exp(p["event_measure"])
    assert_allclose(*(fit.update(day).forecast(5).variance for day in (ordinary, event)))


@pytest.mark.parametrize("events", ["returns", "", 3, ["a"]])
def test_events_must_name_a_column(events):
    with pytest.raises(bv.DataError, match="events"):
        bv.ComponentEGARCH(events=events)


@pytest.mark.parametrize("model", [MODEL, CLOSES])
def test_a_gap_upwards_does_not_lower_the_forecast(model):
    data = bv.datasets.sp500()[:"2016"].tail(1000)
    fit, ordinary = model.fit(data[:-1], "laplace"), data[-1:]
    gap = ordinary.assign(returns=18.0, parkinson=9.0)
    assert fit.update(gap).forecast().variance[1] > fit.update(ordinary).forecast().variance[1]


@pytest.mark.parametrize("model", [MODEL, CLOSES])
def test_a_crash_in_the_sample_does_not_lower_the_risk(model):
    calm = bv.datasets.sp500()[:"2017-10-31"].tail(1000)
    crashed = calm.copy()
    crashed.loc[calm.index[-200], ["returns", "parkinson"]] = -22.9, (22.9 / 6) ** 2 / np.log(16)
    forecasts = (
        model.fit(x, "laplace").forecast(10, paths=50_000, seed=1) for x in (calm, crashed)
    )
    without, within = (x.value_at_risk(0.05, cumulative=True)[10] for x in forecasts)
    assert without < within < 1.5 * without


def test_days_without_a_range_leave_a_constant_variance_where_it_is():
    rng = np.random.default_rng(1)
    returns = rng.normal(0, 2, 1000)
    ranges = (returns**2 + 4 * rng.chisquare(3, 1000)) / 4
    ranges[np.argsort(abs(returns) + rng.normal(0, 1, 1000))[:430]] = 0
    with pytest.warns(bv.BayesvolWarning):
        fit = MODEL.fit(pd.DataFrame({"returns": returns, "parkinson": ranges}), "laplace")
    assert_allclose(fit.forecast(250).variance[[100, 250]], 4, rtol=0.2)


@pytest.mark.parametrize("model", [MODEL, CLOSES])
@pytest.mark.parametrize(("last", "days"), [("2008-10-15", 1000), ("2018-12-31", 120)])
def test_the_long_end_returns_to_the_samples_variance(model, last, days):
    data = bv.datasets.sp500()[:last].tail(days)
    variance = model.fit(data, "laplace").forecast(250, paths=100).variance
    assert 0.7 < variance[200:230].mean() / np.mean(data["returns"] ** 2) < 1.5


def test_one_day_does_not_set_the_long_end():
    calm = simulated()["returns"]
    wild = calm.mask(calm.index == calm.index[300], -65.0)
    usual, found = (CLOSES.fit(x, "laplace").forecast(250).variance[250] for x in (calm, wild))
    assert usual < found < 2.5 * usual < np.mean(wild**2)


def test_terms_that_params_leave_out_have_no_effect():
    off = {"asymmetry": 1.0} | dict.fromkeys(("taper", "jump", "gap", "weekend", "skew"), 0.0)
    few = {name: value for name, value in TRUTH.items() if name not in off}
    assert MODEL.simulate(few, 50, seed=1).equals(MODEL.simulate(few | off, 50, seed=1))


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
        assert of_rv[name] == learned.RV[name]
        assert of_range[name].mean == pytest.approx(learned.RANGE[name].mean)
    assert (of_rv["nu"], of_range["nu"]) == (learned.RV["nu"], learned.RANGE["nu"])


@pytest.mark.parametrize("asymmetry", [0.0, 1.2])
def test_one_prior_serves_markets_with_leverage_and_without(asymmetry):
    fit = MODEL.fit(simulated(2000, asymmetry=asymmetry, year_end=-0.6 * asymmetry), "laplace")
    estimate, error = fit.summary().loc["asymmetry", ["estimate", "std_error"]]
    assert abs(estimate - asymmetry) < 3 * error < 0.5
    assert not fit.problems


@both
def test_a_preset_is_a_prior_on_asymmetry(family):
    default, equities, currencies = (
        family(priors=x).priors_for(simulated()) for x in (None, "equities", "currencies")
    )
    assert currencies.pop("asymmetry").mean < equities.pop("asymmetry").mean
    assert currencies == equities == {k: x for k, x in default.items() if k != "asymmetry"}


def test_a_conflict_with_the_priors_warns():
    with pytest.warns(bv.BayesvolWarning, match="conflicts with the priors: .*monday is"):
        fit = MODEL.fit(simulated(2000, monday=1.2), "laplace")
    assert fit.converged


def test_the_mode_stays_where_the_filter_is_invertible():
    with pytest.warns(bv.ConvergenceWarning, match="filter diverges"):
        bv.ComponentREGARCH(fixed=TRUTH | {"gamma_3": 3.0}).fit(simulated())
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
    model = bv.ComponentREGARCH(half_lives=[1, 10, 140], priors="currencies", events="news")
    fit = model.fit(rich_days(bv.ComponentREGARCH, 300), "laplace")
    bv.save(fit, tmp_path / "fit.nc")
    assert bv.load(tmp_path / "fit.nc").model == model
    assert_allclose(bv.load(tmp_path / "fit.nc").volatility(), fit.volatility())
    bv.report(fit, tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert all(text in page for text in ("half_lives", "gamma_k news", "event_measure"))


def test_without_a_measure_the_error_names_the_models_that_serve():
    with pytest.raises(bv.DataError, match="need only returns"):
        MODEL.fit(simulated()["returns"], "laplace")


@pytest.mark.parametrize("half_lives", [(1, 10), (10, 1, 140), (0, 1, 2), "abc", 5, (1, 2, np.inf)])
def test_unusable_half_lives_are_refused(half_lives):
    with pytest.raises(bv.DataError, match="half_lives"):
        bv.ComponentREGARCH(half_lives=half_lives)


def test_the_priors_were_derived_for_this_very_model():
    """The script builds its coefficients and forecasts by itself."""
    data = simulated(1100)
    fit, cell = MODEL.fit(data[:1000], "laplace"), component_priors.Cell("", MODEL, data, 1000)
    p = fit.params.drop("sigma_u")
    p["level"] = p.pop("omega") + p["xi"] - cell.origins["level"]
    p["xi"] -= cell.origins["xi"]
    p = pd.concat([p, pd.Series(np.log(MODEL.half_lives), component_priors.LIVES)])
    ((c, drift, _, days),) = cell.filtered(p.index, p.to_numpy()[None])
    ours = fit.forecast(22).prediction
    for components, expected in ((3, ours.measure), (4, ours.expected)):
        assert_allclose(
            cell.ahead(c, drift, days, 22, learned.REVERSION, components)[1][0], expected
        )


def test_weekly_rows_get_a_warning():
    weeks = bv.datasets.sp500().resample("W-FRI").sum().tail(300)
    with pytest.warns(bv.BayesvolWarning) as caught:
        bv.ComponentREGARCH().fit(weeks, "laplace")
    assert any("The rows are weeks, but the half-lives" in str(x.message) for x in caught)


@pytest.mark.parametrize("kind", ["RV", "RANGE"])
def test_the_derivation_sees_no_later_day(reference_data, kind):
    for name, days in component_priors.early_days(kind).items():
        assert days.index[-1].year == (2020 if "crypto" in name else 2016)


@pytest.mark.slow
@both
def test_the_posterior_is_calibrated(family):
    ranks = component_calibration.ranks(family.__name__, "laplace", 100)
    assert uniformity(ranks).min() > 0.01 / ranks.shape[1]
    # Pooled over parameters, which shows a posterior that is a little too narrow or too wide.
    scores = stats.norm.ppf((ranks + 0.5) / 100)
    assert scores.std() == pytest.approx(1, abs=4 / np.sqrt(2 * scores.size))


@pytest.mark.slow
@both
def test_nuts_agrees_with_laplace(family):
    data, model = rich_days(family, 600), RICHEST[family]
    fit, mode = model.fit(data, seed=1, draws=500, chains=2), model.fit(data, "laplace")
    table, normal = fit.summary(), mode.summary()
    assert fit.idata.sample_stats["diverging"].sum() == 0
    assert_allclose((table["mean"] - normal["estimate"]) / table["sd"], 0, atol=0.4)
    assert_allclose(table["sd"].drop("nu"), normal["std_error"].drop("nu"), rtol=0.2)
