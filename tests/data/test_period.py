import pandas as pd
import pytest

from bayesvol.data.period import period_of


def bars(step):
    times = pd.date_range("2024-03-04", periods=3000, freq=step, tz="America/New_York")
    return times[times.indexer_between_time("09:30", "16:00")]


@pytest.mark.parametrize(
    ("index", "rows", "per_year"),
    [
        (pd.bdate_range("2020-01-01", periods=60), "1,200 days", 252),
        (pd.bdate_range("2020-01-01", periods=120)[::2], "1,200 days", 252),
        (pd.date_range("2024-03-01 16:00", periods=60, tz="US/Eastern"), "1,200 days", 252),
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
