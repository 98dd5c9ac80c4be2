"""Which days a forecast's steps are."""

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

FIXED = {"omega": 0.1, "alpha": 0.1, "beta": 0.8}


def fit_on(dates, **options):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"returns": rng.normal(size=len(dates)), "news": rng.random(len(dates))}, dates
    )
    return bv.GARCH(fixed=FIXED | options.pop("fixed", {}), **options).fit(data)


WEEKDAYS = pd.bdate_range(end="2024-03-27", periods=300)  # the Wednesday before Easter
EVERY_DAY = pd.date_range(end="2024-03-27", periods=300)


@pytest.mark.parametrize(
    ("dates", "given", "expected"),
    [
        (WEEKDAYS, None, "03-28 03-29 04-01"),
        (WEEKDAYS, "NYSE", "03-28 04-01 04-02"),
        (WEEKDAYS, "xlon", "03-28 04-02 04-03"),
        (WEEKDAYS, ["2024-03-28", "2024-04-02", "2024-04-03"], "03-28 04-02 04-03"),
        (WEEKDAYS.tz_localize("Europe/London"), None, "03-28 03-29 04-01"),
        (EVERY_DAY, None, "03-28 03-29 03-30"),
        (pd.date_range(end="2024-03-22", periods=99, freq="W-FRI"), None, "03-29 04-05 04-12"),
        (pd.date_range(end="2024-02-29", periods=99, freq="ME"), None, "03-31 04-30 05-31"),
    ],
)
def test_each_step_has_its_date(dates, given, expected):
    found = fit_on(dates).forecast(3, dates=given).dates
    assert " ".join(found.strftime("%m-%d")) == expected
    assert found.tz == dates.tz


@pytest.mark.parametrize(
    ("dates", "given", "cause"),
    [
        (EVERY_DAY, pd.bdate_range("2024-03-28", periods=5), "2024-03-29 to 2024-04-01"),
        (WEEKDAYS, pd.bdate_range("2025-03-28", periods=5), "2024-03-27 to 2025-03-28"),
        (WEEKDAYS, pd.date_range("2024-03-28", periods=5), "2024-03-30 to 2024-03-31"),
        (WEEKDAYS, pd.date_range("2024-03-29", periods=5, freq="W-FRI"), "to 2024-04-05"),
        (EVERY_DAY, "NYSE", "without weekends"),
        (WEEKDAYS, "NYSX", "Did you mean|must be one of"),
    ],
)
def test_dates_that_are_not_the_next_days_are_refused(dates, given, cause):
    with pytest.raises(bv.DataError, match=cause):
        fit_on(dates).forecast(5, dates=given)


def test_regressors_are_matched_by_date():
    fit = fit_on(WEEKDAYS, variance_regressors={"news": 0}, fixed={"variance_news": 1.0})
    news = pd.DataFrame({"news": np.arange(9.0)}, pd.date_range("2024-03-27", periods=9))
    for dates, values in ((None, [1, 2, 5]), ("NYSE", [1, 5, 6])):
        expected = fit.forecast(3, regressors={"news": values}).variance
        assert fit.forecast(3, regressors=news, dates=dates).variance.equals(expected)
    with pytest.raises(bv.DataError, match="from 2024-03-27 to 2024-04-26"):
        fit.forecast(3, regressors=news.shift(30, "D"))


@pytest.mark.parametrize(("dates", "year"), [(WEEKDAYS, 252), (EVERY_DAY, 365)])
def test_annual_volatility_uses_the_datas_own_year(dates, year):
    forecast = fit_on(dates).forecast(10)
    expected = np.sqrt(year * forecast.variance[:4].mean())
    assert forecast.annual_volatility[4] == pytest.approx(expected)


def test_numbered_rows_have_no_dates():
    assert fit_on(pd.RangeIndex(100)).forecast().dates is None


def test_a_fit_knows_its_units_or_is_told():
    data, model = bv.datasets.sp500().tail(300), bv.GARCH(fixed=FIXED)
    assert model.fit(data).forecast().units == "percent"
    assert model.fit(data["returns"].to_numpy()).units is None
    assert model.fit(data["returns"].to_numpy(), units="percent").units == "percent"


@pytest.mark.parametrize("lag", [0, 1])
def test_hourly_rows_take_dated_regressors(lag):
    hours = pd.date_range("2024-03-01", periods=303, freq="h")
    fit = fit_on(hours[:300], variance_regressors={"news": lag}, fixed={"variance_news": 1.0})
    news = pd.DataFrame({"news": [1.0, 2.0, 3.0]}, hours[300:])[: 3 - lag]
    expected = fit.forecast(3, regressors=news.reset_index(drop=True)).variance
    assert fit.forecast(3, regressors=news).variance.equals(expected)
