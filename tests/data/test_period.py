import re

import pandas as pd
import pytest

import bayesvol as bv
from bayesvol.data.period import period_of


def bars(step):
    times = pd.date_range("2024-03-04", periods=3000, freq=step, tz="America/New_York")
    return times[times.indexer_between_time("09:30", "16:00")]


@pytest.mark.parametrize(
    ("index", "rows", "per_year"),
    [
        (pd.bdate_range("2020-01-01", periods=60), "1,200 days", 252),
        (pd.bdate_range("2020-01-01", periods=120)[::2], "1,200 days", 252),
        (pd.date_range("2024-03-01 16:00", periods=60, tz="US/Eastern"), "1,200 days", 365),
        (pd.RangeIndex(0, 700, 7), "1,200 days", 252),
        (pd.date_range("2020-01-01", periods=60, freq="W-FRI"), "1,200 weeks", 52),
        (pd.date_range("2020-01-01", periods=60, freq="BME"), "1,200 months", 12),
        (pd.date_range("2000-01-01", periods=60, freq="QS"), "1,200 quarters", 4),
        (pd.date_range("2020-01-01", periods=60, freq="2W"), "1,200 14-day intervals", 365.25 / 14),
        (bars("5min"), "1,200 5-minute intervals", None),
        (bars("1h"), "1,200 1-hour intervals", None),
        (bars("90s"), "1,200 90-second intervals", None),
    ],
)
def test_the_period_comes_from_the_dates(index, rows, per_year):
    period = period_of(index)
    assert (period.count(1200), period.per_year) == (rows, per_year)


@pytest.fixture(scope="module")
def days():
    return bv.datasets.sp500()[-300:]


@pytest.fixture(scope="module")
def weeks(days):
    return days.set_axis(pd.date_range("2010-01-01", periods=300, freq="W-FRI"))


def test_results_name_the_period(weeks, tmp_path):
    fit = bv.HAR().fit(weeks[:-2]).update(weeks)
    study = bv.backtest(bv.HAR(), weeks, window=260, horizon=[1, 4], cores=1)
    assert "298 weeks, 2010-01-01" in str(fit)
    assert ", in weeks" in str(fit.forecast(3))
    assert "window of 260 weeks, 1, 4 week(s) ahead" in str(study)
    for result, phrase in ((fit, "for the week after"), (study, "4 weeks ahead")):
        bv.report(result, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert phrase in page
        assert not re.findall(r"\d days|\b[Dd]aily\b|[Tt]rading day", page)


def test_option_prices_need_a_year_of_the_same_rows(days, weeks):
    def price(data, **year):
        fit = bv.HAR().fit(data)
        return bv.pricing.price(fit, spot=100, days=4, strike=100, units="percent", seed=1, **year)

    with pytest.raises(bv.DataError, match=r"weekly.*days_per_year=52\."):
        price(weeks)
    with pytest.raises(bv.DataError, match=r"5-minute.*number of them in a year"):
        price(days.set_axis(bars("5min")[:300]))
    # The same variance, spread over a longer time.
    ratio = price(weeks, days_per_year=52).implied_volatility / price(days).implied_volatility
    assert ratio.item() == pytest.approx((52 / 252) ** 0.5)
