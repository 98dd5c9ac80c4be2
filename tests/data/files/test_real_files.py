"""Files from outside the project, against plain pandas told how to read each."""

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv


def test_every_example_gives_the_clean_files_returns(reference_data, assert_daily):
    folder = reference_data.parent / "inputs"
    clean = pd.read_csv(folder / "clean.csv", index_col="date", parse_dates=True)
    for path in folder.iterdir():
        assert_daily(bv.read_daily(path), clean, ranges=path.stem != "holidays_as_dots")


@pytest.mark.parametrize(
    "name", ["dax", "djia", "ftse100", "gbpusd", "nikkei225", "nikkei225_long", "sp500", "stoxx50"]
)
def test_daily_files(name, reference_data, market):
    expected = market(name).drop(columns="close", errors="ignore")
    result = bv.read_daily(reference_data / f"{name}.csv")
    pd.testing.assert_frame_equal(result, expected, rtol=1e-12, atol=1e-15)


def test_oxford_man(reference_data, market):
    raw = market("sp500_oxford_man")
    result = bv.read_daily(reference_data / "sp500_oxford_man.csv")
    assert result.index.equals(raw.index[1:])
    np.testing.assert_allclose(result.returns, 100 * np.diff(np.log(raw.close_price)))
    measures = raw.filter(regex="^(r|bv|medrv)").assign(rv=raw.rv5)[1:]
    pd.testing.assert_frame_equal(result.drop(columns="returns"), 1e4 * measures, check_like=True)


def test_minute_bars(reference_data):
    raw = pd.read_csv(reference_data / "nifty50_1min.csv.gz")
    raw.index = pd.to_datetime(raw.pop("date") + " " + raw.pop("time")).rename("time")
    pd.testing.assert_frame_equal(bv.read_intraday(reference_data / "nifty50_1min.csv.gz"), raw)


def test_trades(reference_data):
    path = reference_data / "nyse_trades.csv"
    raw = pd.read_csv(path, index_col="time", parse_dates=True)
    pd.testing.assert_frame_equal(bv.read_intraday(path), raw[["price"]])


CLOSES = (39, 2.7195, -1.6273)
VENDORS = [
    *((name, {}, CLOSES) for name in ("stock_splits_column", "adjusted_close_in_japanese")),
    *((name, {}, CLOSES) for name in ("turkish_headers", "live_quote_on_top", "dates_headed_name")),
    ("wide_with_two_header_rows", {"price": "AAA2.closeprice", "rv": "AAA2.rv"}, CLOSES),
    ("negative_price_marks_a_quote", {}, (40, 0.0687, -1.6273)),
    ("decimal_returns_beside_prices", {"returns": "RET"}, (40, 0.2537, 11.8362)),
    ("simple_factor_returns", {"returns": "Mkt-RF"}, (40, 0.07, -1.6231)),
    ("months_as_numbers", {}, (40, 0.07, -1.6231)),
]


@pytest.mark.parametrize(("name", "options", "expected"), VENDORS)
def test_vendors_files(name, options, expected, reference_data):
    path = reference_data.parent / "vendor_files" / f"{name}.csv"
    returns = bv.read_daily(path, **options).returns
    assert (len(returns), *returns.iloc[[0, -1]]) == pytest.approx(expected, abs=1e-4)
    assert returns.min() > -35
