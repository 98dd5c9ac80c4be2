"""Odd but legal series and options: each call gives finite results, a warning, or a DataError."""

import warnings
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from scipy import signal

import bayesvol as bv

QUICK = {
    bv.SV: ("transport", "gibbs", "single-move", "qml", "gmm"),
    bv.RSV: ("transport", "gibbs"),
    bv.ARFIMA: ("qml", "gibbs"),
    bv.HAR: ("ols",),
    **dict.fromkeys((bv.ComponentEGARCH, bv.ComponentREGARCH), ("laplace",)),
    **dict.fromkeys((bv.GARCH, bv.GARCHX, bv.EGARCH, bv.REGARCH, bv.RGARCH), ("qml",)),
}
OPTIONS = {
    "errors": ("normal", "t"),
    "leverage": (False, True),
    "mean": ("zero", "constant", "ar1"),
    "ar": (0, 1),
    "ma": (0, 1),
    "transform": ("log", "sqrt", "level"),
    "lags": ((1, 5, 22), (1,), (2, 60)),
}


@st.composite
def series(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    rng, days = np.random.default_rng(draw(st.integers(0, 1000))), one_of(300, 33, 60, 120)
    h = signal.lfilter(
        [one_of(0.2, 0.0, 1.0)], [1, -one_of(0.95, 0.0, -0.9)], rng.normal(size=days)
    )
    h[days // 2 :] += one_of(0, 0, 8)  # a change of regime
    returns = np.exp(h / 2) * rng.standard_t(one_of(30, 3, 1), days)
    rv = np.exp(h + one_of(0.4, 0.0, 3.0) * rng.normal(size=days))
    returns[one_of(0, days // 3, -4, -1)] *= one_of(1, 1, 0, 1e3)
    returns = np.round(returns / (tick := one_of(1e-9, 1e-9, 1.0))) * tick
    rv[rng.random(days) < one_of(0, 0.1, 0.7)] = np.nan
    unit = one_of(1, 1e-2, 1e-8, 1e6)
    return pd.DataFrame({"returns": unit * returns, "rv": unit**2 * rv})


@st.composite
def estimators(draw, family):
    names = [field.name for field in fields(family) if field.name in OPTIONS]
    model = family(**{name: draw(st.sampled_from(OPTIONS[name])) for name in names})
    return model, draw(st.sampled_from([m for m in QUICK[family] if m in model.methods]))


def numbers_of(model, method, data):
    """Every result of a fit and of its update that must be finite."""
    short = (
        {}
        if method in ("qml", "gmm", "ols", "laplace")
        else {"draws": 100, "tune": 100, "chains": 2}
    )
    fit = model.fit(data[:-3], method, seed=1, **short)
    yield fit.params
    for each in (fit, fit.update(data)):
        forecast = each.forecast(22, paths=200)
        if not forecast.problems:
            yield forecast.summary()
            yield np.log(forecast.variance)
            yield forecast.expected_shortfall(cumulative=True)
    if not (each.problems or forecast.problems):
        yield each.volatility()
        yield each.residuals()


@pytest.mark.slow
@pytest.mark.parametrize("family", QUICK, ids=lambda family: family.__name__)
@settings(
    max_examples=50,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
@given(choices=st.data(), data=series())
def test_odd_series_give_finite_results_or_say_why_not(family, choices, data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", bv.BayesvolWarning)
        try:
            for values in numbers_of(*choices.draw(estimators(family)), data):
                assert np.isfinite(values.to_numpy()).all(), values
        except bv.DataError:
            reject()  # so that only fitted examples count


def oil(_):
    from arch.data import wti

    return 100 * np.log(wti.load()["DCOILWTICO"].dropna()).diff().to_frame("returns")[-2000:]


def nifty(request):
    path = request.getfixturevalue("reference_data") / "nifty50_1min.csv.gz"
    return bv.realized_measures(bv.read_intraday(path))[["returns", "rv"]]


def pound(request):
    return bv.read_daily(request.getfixturevalue("reference_data") / "gbpusd.csv")


def nasdaq(_):
    return bv.datasets.nasdaq()[:2000]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesvol.DataWarning")
@pytest.mark.parametrize("load", [nasdaq, oil, nifty, pound])
def test_every_model_fits_other_markets_and_forecasts_alike(load, request):
    data, forecasts = load(request), {}
    for family, (method, *_) in QUICK.items():
        model = family(errors="t") if family not in (bv.HAR, bv.ARFIMA) else family()
        if family is bv.RSV and "parkinson" in data:
            with pytest.raises(bv.DataError, match="range"):
                model.fit(data, method, seed=1)
        elif data.shape[1] > 1 or not hasattr(model, "measure"):
            forecasts[family] = model.fit(data, method, seed=1).forecast(10).variance.mean()
    ratios = pd.Series(forecasts) / np.median(list(forecasts.values()))
    assert ratios.between(0.5, 2).all(), ratios
