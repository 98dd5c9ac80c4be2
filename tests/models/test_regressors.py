"""Means and regressors in the models without a latent path."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bayesvol as bv

VARIANCE = {"variance_regressors": {"fear": 1, "meeting": 0}}
BOTH = {"mean": "ar1", "mean_regressors": {"carry": 2}, **VARIANCE}
MODELS = [
    bv.GARCH(errors="skew-t", leverage=True, **BOTH),
    bv.GARCHX(**BOTH),
    bv.EGARCH(**BOTH),
    bv.REGARCH(errors="skew-t", **BOTH),
    bv.RGARCH(errors="t", **BOTH),
    bv.HAR(errors="skew-t", **VARIANCE),
    bv.ARFIMA(**VARIANCE),
]
SHARED = {"nu": 8, "skew": -0.3, "mean_const": 0.1, "mean_ar1": 0.2, "mean_carry": 0.15}
SHARED |= {"variance_fear": 0.03, "variance_meeting": 0.4, "xi": -0.3, "sigma_u": 0.5}
LINEAR = {"mu": 0.1, "ar1": 0.2, "omega": 0.1, "alpha": 0.06, "theta": 0.1, "beta": 0.6}
LOG = {"omega": -0.5, "beta": 0.85, "theta": -0.1, "tau1": -0.1, "tau2": 0.04, "delta1": -0.1}
TRUTH = {
    bv.GARCH: LINEAR | {"variance_fear": 0.15},
    bv.GARCHX: LINEAR | {"gamma": 0.2, "variance_fear": 0.1},
    bv.EGARCH: LOG | {"gamma": 0.05},
    bv.REGARCH: LOG | {"gamma": 0.3, "delta2": 0.1},
    bv.RGARCH: LOG | {"omega": 0, "beta": 0.55, "gamma": 0.3, "phi": 1.0},
    bv.HAR: {
        "const": -0.1,
        "beta_1": 0.3,
        "beta_5": 0.3,
        "beta_22": 0.2,
        "delta": -0.1,
        "sigma": 0.5,
    },
    bv.ARFIMA: {"d": 0.3, "mu": 0, "sigma": 0.5},
}
DAYS = 3000


def truth(model):
    return {name: (SHARED | TRUTH[type(model)])[name] for name in model.parameters}


def simulated(model, days=DAYS):
    rng = np.random.default_rng(1)
    columns = {"fear": rng.gamma(2, 1, days), "carry": rng.normal(1, 1, days)}
    frame = pd.DataFrame(columns | {"meeting": rng.random(days) < 0.1})
    ratio = {"measure_ratio": 1.0} if isinstance(model, bv.GARCHX) else {}
    return model.simulate(truth(model), days, seed=2, regressors=frame, **ratio)


def estimate(model, data, method="qml"):
    return model.fit(data, method if method in model.methods else None, seed=1)


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: type(model).__name__)
def case(request):
    data = simulated(request.param)
    return estimate(request.param, data[:-10]), data


def test_the_estimates_recover_the_truth(case):
    fit, data = case
    table = fit.summary()
    assert_allclose(
        (table["estimate"] - pd.Series(truth(fit.model))) / table["std_error"], 0, atol=3.5
    )
    ratio = (
        fit.volatility()["variance"] / data["true_variance"] / fit.statistics.get("hansen_lunde", 1)
    )
    assert np.log(ratio[100:]).abs().mean() < 0.08


def test_the_exact_gradient_agrees_with_differences(case, monkeypatch):
    fit, data = case
    monkeypatch.setattr(fit.model.process, "exact_gradient", lambda self: None)
    short = estimate(fit.model, data[:600])
    monkeypatch.undo()
    moved = (estimate(fit.model, data[:600]).params - short.params) / short.summary()["std_error"]
    assert_allclose(moved.fillna(0), 0, atol=0.02)


@pytest.mark.parametrize(("column", "lag"), [("meeting", 0), ("fear", 1), ("carry", 2)])
def test_a_regressor_acts_after_its_lag_and_not_before(case, column, lag):
    fit, data = case
    if column not in fit.data:
        column, lag = "fear", 1
    changed = data.copy()
    changed.loc[data.index[-7], column] += 1  # the fourth day of the future
    before, after = (fit.forecast(10, paths=200, regressors=x) for x in (data, changed))
    moved = (before.value_at_risk() != after.value_at_risk()).to_numpy()
    assert moved.argmax() == 3 + lag

    before, after = (fit.update(x).residuals()["pit"][-10:] for x in (data, changed))
    assert (abs(before - after) > 1e-10).to_numpy().argmax() == 3 + lag


def test_a_forecast_is_what_the_filter_then_finds(case):
    fit, data = case
    forecast, day = fit.forecast(regressors=data), fit.update(data).residuals().iloc[-10]
    assert forecast.variance[1] == pytest.approx(day["variance"])
    mean = data["returns"].iloc[-10] - day["standardized"] * day["variance"] ** 0.5
    assert forecast.mean[1] == pytest.approx(mean, abs=1e-12)


def test_the_paths_average_to_the_closed_forms(case):
    fit, data = case
    forecast = fit.forecast(10, regressors=data.assign(meeting=np.arange(DAYS) % 3 == 0))
    for name, expected in (("variance", forecast.variance), ("returns", forecast.mean)):
        paths = forecast.draws[name]
        assert (abs(paths.mean("draw") - expected) <= 4 * paths.std("draw") / 100 + 1e-9).all()


@pytest.mark.parametrize("method", ["qml", "laplace"])
def test_rescaling_changes_only_units(case, method):
    model, data = case[0].model, case[1][:800].drop(columns="true_variance")
    factors = pd.Series({"returns": 0.01, "rv": 1e-4, "fear": 250, "carry": 1e-3, "meeting": 7})
    one, other = (estimate(model, x, method) for x in (data, data * factors[data.columns]))
    first, second = (x.forecast(5, regressors="last", paths=200) for x in (one, other))
    assert_allclose(second.variance * 1e4, first.variance, rtol=1e-3)
    assert_allclose(second.value_at_risk() * 100, first.value_at_risk(), rtol=1e-3)
    unit = 1e-4 if isinstance(model, bv.GARCH | bv.GARCHX) else 1
    assert other.params["variance_fear"] * 250 / unit == pytest.approx(
        one.params["variance_fear"], rel=2e-3
    )


@pytest.mark.parametrize("model", [MODELS[3], MODELS[6]], ids=["REGARCH", "ARFIMA"])
def test_no_prior_depends_on_where_a_regressors_zero_lies(model):
    data = simulated(model, 400)
    one, other = (model.fit(data.assign(fear=data["fear"] + x), "laplace") for x in (0, 500))
    assert_allclose(one.volatility(), other.volatility(), rtol=1e-4)


def test_har_with_regressors_is_least_squares_at_each_step():
    data = simulated(MODELS[5], 600)
    fit = bv.HAR(lags=(1,), leverage=False, **VARIANCE).fit(data[:-3])
    x, expected = np.log(data["rv"]), []
    for step in (1, 2, 3):
        design = sm.add_constant(
            pd.concat([x.shift(step), data["fear"].shift(), data["meeting"]], axis=1)
        )
        line = sm.OLS(x[:-3], design[:-3], missing="drop").fit()
        expected.append(np.exp(line.predict(design).iloc[step - 4] + line.scale / 2))
    found = fit.forecast(3, regressors=data).variance / fit.statistics["hansen_lunde"]
    assert_allclose(found, expected)


def test_the_mean_of_a_forecast_follows_the_autoregression():
    data = simulated(MODELS[2], 500)
    fit = MODELS[2].fit(data, "qml")
    p, mean, carry = fit.params, [data["returns"].iloc[-1]], [*data["carry"][-2:], 5.0, -3.0]
    for value in carry:
        mean.append(p["mean_const"] + p["mean_ar1"] * mean[-1] + p["mean_carry"] * value)
    future = {"carry": [5, -3, np.nan, np.nan], "fear": [1, 1, 1, np.nan], "meeting": [0] * 4}
    assert_allclose(fit.forecast(4, regressors=future).mean, mean[1:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(columns="fear"), "no column 'fear'"),
        (
            lambda x: x.assign(fear=x["fear"].mask(x.index == "2000-02-01")),
            "'fear' is missing.*2000-02-01",
        ),
        (
            lambda x: x.assign(fear=x["fear"].mask(x.index == "2000-02-01", -1)),
            "'fear' is negative on 2000-02-01",
        ),
        (lambda x: x.assign(meeting=0), "'meeting' is constant from 2000-01-03 to"),
        (
            lambda x: x.assign(meeting=(1 + 2 * x["fear"].shift()).bfill()),
            "'meeting' is collinear with 'fear'.*2000-01-03",
        ),
    ],
)
def test_a_bad_regressor_is_refused_by_name_and_date(change, message):
    with pytest.raises(bv.DataError, match=message):
        MODELS[0].fit(change(simulated(MODELS[0], 200)), "qml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs 'carry' on the 1 day.* regressors='last'"),
        (
            {"regressors": {"carry": [0, 0], "fear": [1, 1], "meeting": [0, 0]}},
            "'meeting' on the 3 day",
        ),
        ({"regressors": {"carry": [0] * 3, "fear": [1] * 3}}, "no column 'meeting'"),
        ({"regressors": {"carry": [0] * 3, "fear": [1, -1, 1], "meeting": [0] * 3}}, "negative"),
        ({"regressors": "first"}, "a frame with a row for each day, or 'last'"),
        ({"regressors": "last", "dates": pd.bdate_range("2000-01-03", periods=3)}, "after 2000-05"),
        ({"regressors": "last", "dates": ["2031-01-03"]}, "at least 3 day"),
    ],
)
def test_future_values_that_are_needed_must_be_given(settings, message):
    held = bv.GARCH(**vars(MODELS[0]) | {"fixed": truth(MODELS[0])})
    fit = held.fit(simulated(held, 100))
    with pytest.raises(bv.DataError, match=message):
        fit.forecast(3, **settings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean_regressors": ["returns"]}, "mean='ar1'"),
        ({"mean_regressors": ["a", "a"]}, "twice"),
        ({"mean_regressors": [3]}, "names of columns"),
        ({"variance_regressors": {"a": -1}}, "lag of 'a' must be a whole number of at least 0"),
        ({"mean": "constant", "mean_regressors": "const"}, "named mean_const"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(bv.DataError, match=message):
        bv.EGARCH(**options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [MODELS[0], MODELS[3], MODELS[6]], ids=["GARCH", "REGARCH", "ARFIMA"]
)
def test_nuts_sits_on_the_mode(model):
    data = simulated(model, 1500)
    fit, mode = model.fit(data, seed=1, cores=1), model.fit(data, "laplace").summary()
    table = fit.summary()
    assert_allclose(
        (fit.posterior.median().to_pandas() - mode["estimate"]) / table["sd"], 0, atol=0.6
    )
    lower, upper = fit.posterior.to_dataframe().quantile([0.159, 0.841]).to_numpy()
    assert_allclose((upper - lower) / 2, mode["std_error"], rtol=0.3)  # nu's sd is all in its tail
