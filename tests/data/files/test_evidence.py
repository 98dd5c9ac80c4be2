"""A column's name is a claim, which its values and the other columns may overrule."""

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

ISO, BAR = "{t:%Y-%m-%d}", "{o},{h},{l},{c}"


def log_returns(prices):
    return 100 * np.diff(np.log(prices))


@pytest.mark.parametrize(
    ("head", "row", "ranges"),
    [
        ("日付,始値,高値,安値,終値,終値調整値", ISO + ",{o},{h},{l},{x},{c}", True),
        ("日期,最高价,最低价,收盘价,前复权收盘价,前复权开盘价", ISO + ",{h},{l},{x},{c},{o}", True),
        ("Tarih,Şimdi,Açılış,Yüksek,Düşük,Fark", ISO + ",{c},{o},{h},{l},{v}", True),
        ("Name,X - PRICE INDEX\nCode,X(PI)\nCURRENCY,U$", "{t:%d/%m/%Y},{c}", False),
        ("Daily returns, and prices.\n\n,Alpha,Volume", "{t:%Y%m%d},{c},{v}", False),
        ('date,open,high,low,close\n16:00,1,2,1,"1,400.10"', ISO + "," + BAR, True),
    ],
)
def test_layouts(head, row, ranges, days, spell, file, assert_daily):
    assert_daily(bv.read_daily(file(spell(days, head, row))), days, ranges=ranges)


@pytest.mark.parametrize("ratio", [4, 4.0, 1.5])
def test_amounts_are_no_symbols(ratio, days, file, assert_daily):
    splits = np.where(np.arange(len(days)) == 9, ratio, 0)
    assert_daily(bv.read_daily(file(days.assign(**{"Stock Splits": splits}).to_csv())), days)


@pytest.mark.parametrize("codes", [(0, 1), (7203.0, 6758.0)])
def test_numbers_can_be_symbols(codes, days, file):
    text = pd.concat([days.assign(stock_code=code) for code in codes]).to_csv()
    with pytest.raises(bv.DataError, match="holds the symbols"):
        bv.read_daily(file(text))


def test_times_without_their_date_are_not_dropped_as_live_quotes(file):
    with pytest.raises(bv.DataError, match=r"Line 3 .* not a date"):
        bv.read_intraday(file("time,price\n2024-01-04 09:00,10\n09:01,11\n09:02,12\n"))


def test_the_header_is_the_row_that_names_the_dates(days, spell, file, assert_daily):
    head = "Library,,,,\n,High,Closing Price,High,Closing Price\nDateID,A.x,A.closeprice,B.x,B.last"
    text = spell(days, head, "{t:%Y%m%d},{h},{c},{l},{x}")
    assert_daily(bv.read_daily(file(text), price="A.closeprice"), days, ranges=False)


def test_a_constant_is_no_price(measured, file):
    written = pd.DataFrame({"PN": 99999, "Volatility": np.sqrt(252 * measured.rv) / 100})
    pd.testing.assert_frame_equal(bv.read_daily(file(written.to_csv())), measured[["rv"]])


def test_crsp_marks_a_quote_by_a_negative_price(days, file):
    signs = np.where(np.arange(len(days)) % 7 == 3, -1, 1)
    written = pd.DataFrame({"PRC": signs * days.close, "RET": days.close.pct_change().round(6)})
    for table in (written[1:], written[["PRC"]]):
        returns = bv.read_daily(file(table.to_csv())).returns
        np.testing.assert_allclose(returns, log_returns(days.close), atol=1e-4)


@pytest.mark.parametrize(("size", "scale"), [(17, 0.01), (0.03, 1)], ids=["coin", "peg"])
def test_units_near_the_bound_are_asked_for_unless_prices_prove_them(size, scale, measured, file):
    percent = size * measured.returns
    written = (scale * percent).to_frame("ret")
    with pytest.raises(bv.DataError, match=r"percent or decimals.*return_units="):
        bv.read_daily(file(written.to_csv()))
    # Rounded prices reproduce no return exactly, and a garbled one does not matter.
    written["close"] = (1000 * np.exp(percent.cumsum() / 100)).round(2)
    result = bv.read_daily(file(written.to_csv()), returns="ret")
    np.testing.assert_allclose(result.returns, percent, atol=0.01 * size)
    written["close"] = "1O0"
    with pytest.raises(bv.DataError, match="percent or decimals"):
        bv.read_daily(file(written.to_csv()), returns="ret")


@pytest.mark.parametrize("code", [-99.99, -999, -66])
def test_codes_for_missing_values(code, measured, file):
    written = measured.returns.mask(np.arange(120) < 8, code)
    with pytest.warns(bv.DataWarning, match="Line 2 .* 8 such cells count as missing"):
        result = bv.read_daily(file(written.to_csv()))
    pd.testing.assert_series_equal(result.returns, measured.returns[8:])


def test_a_value_like_a_code_stays_among_its_like(measured, file):
    flow = (50 * measured.returns).round().mask(np.arange(120) == 3, -99)
    result = bv.read_daily(file(measured.assign(flow=flow).to_csv()), keep="flow")
    assert result.flow.equals(flow)


def test_published_returns_are_converted_or_else_their_kind_is_asked_for(measured, file):
    simple = measured.returns.round(2)
    text = pd.DataFrame({"Mkt-RF": simple, "RF": 0.004}).to_csv(date_format="%Y%m%d")
    result = bv.read_daily(file(text), returns="Mkt-RF")
    np.testing.assert_allclose(result.returns, 100 * np.log(1 + simple / 100))
    with pytest.raises(bv.DataError, match="return_units='simple-percent'"):
        bv.read_daily(file(simple.rename("Banks").to_csv()))


@pytest.mark.parametrize("spelling", ["%Y%m", "%Y-%m", "%YM%m"])
@pytest.mark.parametrize("name", ["", "date"])
def test_months(spelling, name, measured, file):
    months = pd.date_range("2001-01-01", periods=120, freq="MS", name=name)
    # As decimals these are the size of daily returns in percent.
    written = pd.DataFrame({"ret": measured.returns / 10, "rvol": np.sqrt(12 * measured.rv) / 10})
    result = bv.read_daily(file(written.set_axis(months).to_csv(date_format=spelling)))
    assert list(result.index) == list(months)
    np.testing.assert_allclose(result, measured * [10, 100])
    assert result.attrs["read"]["period"] == "month"


def test_six_digits_that_could_be_months_but_are_days(make_bars, file, assert_daily):
    for index in (
        pd.bdate_range("2020-01-02", "2020-01-10"),
        pd.date_range("2020", "2021", freq="BMS"),
    ):
        bars = make_bars(index.rename("date"))
        assert_daily(bv.read_daily(file(bars.to_csv(date_format="%y%m%d"))), bars)


def test_a_crash_within_the_day_is_no_split(days, file):
    days.loc["2024-02-01":] /= 2
    days.loc["2024-02-01", ["open", "high"]] *= 2
    assert bv.read_daily(file(days.to_csv())).returns.min() < -60


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,bid,ask,last,volume", "{t},{low:.2f},{high:.2f},0.0,0"),
        ("", "{t:%Y%m%d %H%M%S}000,{low:.2f},{high:.2f},0"),
        ("", "{t},{high:.2f},{low:.2f}"),
    ],
)
def test_quotes_give_midpoints(head, row, minutes, file):
    rows = (row.format(t=t, low=c - 0.25, high=c + 0.25) for t, c in minutes.close.items())
    result = bv.read_intraday(file("\n".join([head, *rows])))
    np.testing.assert_allclose(result.price, minutes.close)


@pytest.mark.parametrize("options", [{}, {"price": "2"}])
def test_a_trades_number_is_not_its_time(options, minutes, spell, file):
    row = "15000000{i:02},{c},{v},0.{v},{u}000,True"
    result = bv.read_intraday(file(spell(minutes, "", row)), **options)
    assert result.price.to_dict() == minutes.close.tz_localize("UTC").to_dict()


def test_two_columns_that_could_be_unix_time(minutes, spell, file):
    text = spell(minutes, "", "1500000{i:02}0,{c},{u}000")
    with pytest.raises(bv.DataError, match=r"'1', '3' could be Unix time.*date="):
        bv.read_intraday(file(text))
    assert list(bv.read_intraday(file(text), date="3").price) == list(minutes.close)


@pytest.mark.parametrize("start", [34_200, 54_000])
@pytest.mark.parametrize("options", [{}, {"date": "1", "price": "3"}, {"time": "1"}])
def test_seconds_since_midnight_are_never_days(start, options, minutes, file):
    rows = (f"{start + 0.73 * i:.9f},4,{c}" for i, c in enumerate(minutes.close))
    with pytest.raises(bv.DataError, match="seconds since midnight"):
        bv.read_intraday(file("\n".join(rows)), **options)


@pytest.mark.parametrize(
    ("name", "first"), [("Gmt time", "08:40"), ("time_utc", "08:40"), ("Time (UTC+2)", "06:40")]
)
def test_the_header_may_name_the_zone(name, first, minutes, file):
    result = bv.read_intraday(file(minutes.rename_axis(name).to_csv()), tz="America/New_York")
    assert str(result.index[0]) == f"2024-03-14 {first}:00-04:00"
