import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

MODELS = {"log": bv.HAR(), "root": bv.HAR(transform="sqrt")}


@pytest.fixture(scope="module")
def result(simulated):
    return bv.backtest(MODELS, simulated(), window=170, levels=0.05, seed=1)


def test_the_summary_follows_the_formulas(result):
    f, p = result.forecasts["root"], result.proxy
    expected = {
        "qlike": np.mean(np.log(f) + p / f),
        "mse": np.mean((p - f) ** 2),
        "rmse": np.sqrt(np.mean((p - f) ** 2)),
        "rmspe": np.sqrt(np.mean(((p - f) / p) ** 2)),
        "mae": np.mean(abs(p - f)),
        "mape": np.mean(abs(p - f) / p),
        "log_score": result.losses("log_score")["root"].mean(),
        "days": 30,
        "left_out": 0,
        "failed": 0,
    }
    assert result.summary().loc["root"].to_dict() == pytest.approx(expected)


def test_periods_include_both_ends(result):
    table = result.summary({"August": (None, "2020-08"), "later": ("2020-09-01", "2020-09-04")})
    assert table.xs("log", level="model")["days"].to_dict() == {"August": 4, "later": 4}
    expected = result.losses().loc["2020-09-01":"2020-09-04"]
    np.testing.assert_allclose(table.loc["later", "qlike"], expected.mean())
    part = result.select(period=("2020-09-01", "2020-09-04"))
    pd.testing.assert_frame_equal(part.losses(), expected)


def test_the_tests_are_the_public_ones_on_the_losses(result):
    losses = result.losses("fz0", level=0.05)
    pd.testing.assert_frame_equal(
        result.mcs("fz0", level=0.05), bv.model_confidence_set(losses, seed=1)
    )
    pd.testing.assert_frame_equal(
        result.giacomini_white("fz0", level=0.05), bv.giacomini_white(losses)
    )
    risk = result.risk(0.05)
    np.testing.assert_allclose(risk["fz0_loss"], losses.mean())
    np.testing.assert_allclose(risk["quantile_loss"], result.losses("quantile", level=0.05).mean())


def test_giacomini_white_warns_on_an_expanding_window(simulated):
    result = bv.backtest(MODELS, simulated(), window=180, expanding=True, levels=(), seed=1)
    with pytest.warns(bv.ForecastWarning, match="rolling window"):
        result.giacomini_white()


def test_tables_are_copies(result):
    table = result.forecasts
    table.iloc[:] = 0.0
    assert (result.forecasts > 0).all(axis=None)


def test_it_shows_what_was_run(result):
    for text in (repr(result), result._repr_html_()):
        assert "rolling window of 170 days" in text
        assert "30 forecasts, 2020-08-26 to 2020-10-06" in text
        assert "root by ols" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.losses("QLIKE"), "Did you mean 'qlike'"),
        (lambda r: r.losses("fz0"), "needs a tail probability"),
        (lambda r: r.losses("mse", level=0.05), "no effect"),
        (lambda r: r.risk(0.01), r"levels=\(0\.05,\)"),
        (lambda r: r.select(horizon=5), "horizon must be one of 1"),
        (lambda r: r.select(asset="dax"), "unnamed asset"),
        (lambda r: r.select(models=["logs"]), "Did you mean 'log'"),
        (lambda r: r.select(models="log").mcs(), "at least 2 models"),
        (lambda r: r.select(period=("2030", None)), "has no forecast"),
        (lambda r: r.select(period=("soon", None)), "A period must be"),
        (lambda r: r.select(period=(3, 9)), "A period must be"),
        (lambda r: r.summary({"a": "2020"}), "A period must be"),
        (lambda r: r.summary([("2020", None)]), "periods must map"),
    ],
)
def test_bad_requests_are_refused(result, call, message):
    with pytest.raises(bv.DataError, match=message):
        call(result)
