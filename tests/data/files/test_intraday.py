import json

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

BAR = "{o},{h},{l},{c}"
BARS = {
    "date and time": ("Date,Time,Open,High,Low,Close", "{t:%m/%d/%Y,%I:%M %p}," + BAR),
    "stooq": ("<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", "{t:%Y%m%d,%H%M%S}," + BAR),
    "metatrader": ("", "{t:%Y.%m.%d,%H:%M}," + BAR + ",{v}"),
    "histdata": ("", "{t:%Y%m%d %H%M%S};{o};{h};{l};{c};0"),
    "binance": ("", "{u}000," + BAR + ",{v},{u}999"),
    "polygon": ("volume,open,high,low,close,window_start", "{v}," + BAR + ",{u}000000000"),
    "zone by name": ("date,open,high,low,close", "{t:%Y%m%d %H:%M:%S} US/Eastern," + BAR),
}
TICKS = {
    "taq": ("DATE,TIME_M,SYM_ROOT,SIZE,PRICE", "{t:%Y%m%d,%H:%M:%S}.000000000,IBM,{v},{c}"),
    "kraken": ("", "{u},{c},0.{v}"),
    "conditions": ("time,price,condition code", "{t},{c},T{i}"),
    "dukascopy": ("Local time,Ask,Bid", "{t:%d.%m.%Y %H:%M:%S}.000 GMT+0100,{c},{c}"),
    "spreadsheet's own date": ("date,time,price", "{t:%Y-%m-%d,30 Dec 1899 %H:%M:%S},{c}"),
    "spaces": ("date time price", "{t} {c}"),
}


@pytest.mark.parametrize("name", [*BARS, *TICKS])
def test_vendor_layouts(name, minutes, spell, file):
    result = bv.read_intraday(file(spell(minutes, *(BARS | TICKS)[name])))
    expected = minutes if name in BARS else minutes.close.to_frame("price")
    pd.testing.assert_frame_equal(result.tz_localize(None), expected, check_freq=False)
    assert json.loads(json.dumps(result.attrs["read"])) == result.attrs["read"]


@pytest.mark.parametrize("unit", ["1s", "1D"])
def test_times_counted_from_midnight(unit, minutes, file):
    dates = minutes.index.normalize()
    written = minutes.assign(date=dates, time=(minutes.index - dates) / pd.Timedelta(unit))
    assert list(bv.read_intraday(file(written.to_csv(index=False))).index) == list(minutes.index)


def test_excel_serial_times_with_a_decimal_comma(minutes, file):
    serial = minutes.set_axis((minutes.index - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"))
    result = bv.read_intraday(file(serial.to_csv(sep=";", decimal=",")))
    pd.testing.assert_frame_equal(result, minutes, check_freq=False)


def test_an_impossible_time_is_named(minutes, spell, file):
    text = spell(minutes, "date,time,price", "{t:%Y-%m-%d,%H%M%S},{c}").replace("125000", "127000")
    with pytest.raises(bv.DataError, match=r"Line 12 .* not a time of day"):
        bv.read_intraday(file(text))


@pytest.mark.parametrize("step", [1, -1])
def test_zero_prices_and_repeated_stamps_stay_in_order(step, file):
    times = pd.date_range("2024-01-04 09:00", periods=50, freq="s", name="time").repeat(4)
    ticks = pd.DataFrame({"price": 100 + np.arange(200) / 100}, times)
    ticks.iloc[5] = 0
    pd.testing.assert_frame_equal(bv.read_intraday(file(ticks[::step].to_csv())), ticks)


def test_sorting_is_stable(file):
    seconds = np.random.default_rng(1).integers(20, size=500)
    times = pd.Timestamp("2024-01-04 09:00") + pd.to_timedelta(seconds, "s")
    ticks = pd.DataFrame({"price": 1000.0 + np.arange(500) / 8}, times)
    result = bv.read_intraday(file(ticks.to_csv()))
    assert list(result.price) == [price for _, price in sorted(ticks.itertuples())]


def test_nanoseconds_survive(file):
    for stamp in ("2024-01-04 09:00:00.123456789", "1704358800123456789", "1704358800.123456789"):
        index = bv.read_intraday(file(f"time,price\n{stamp},1.5\n")).index
        assert index[0].value == 1704358800123456789


@pytest.mark.parametrize("step", [1, -1])
def test_quotes_give_midpoints_and_a_blank_side_stands_for_the_day(step, file):
    quotes = ["10,11", ",12", ",", "11,", "0,12"]
    rows = [f"2024-01-04 09:0{i},{sides}" for i, sides in enumerate(quotes)]
    rows += ["2024-01-05 09:00,20,", "2024-01-05 09:01,,21"]
    text = "\n".join(["time,bid,ask", *rows[::step]])
    assert list(bv.read_intraday(file(text)).price) == [10.5, 11, 11.5, 0, 20.5]


def test_unix_time_that_changes_its_unit(minutes, file):
    counts = minutes.index.as_unit("s").asi8 * np.repeat([1, 10**3, 10**6], 15)
    result = bv.read_intraday(file(minutes.set_axis(counts).to_csv(header=False)))
    assert list(result.index.tz_localize(None)) == list(minutes.index)


def test_unix_time_that_passes_through_1970_keeps_its_unit(make_bars, file, assert_daily):
    bars = make_bars(pd.bdate_range("1969-12-01", "1973-06-01", name="date"))
    text = bars.set_axis(bars.index.as_unit("ms").asi8).to_csv(index_label="date")
    assert_daily(bv.read_daily(file(text)), bars)


@pytest.mark.parametrize("stamp", ["{t:%d %b %Y %H:%M:%S}", "{t}", "{u}000"])
def test_whole_stamps_beside_the_trading_date(stamp, make_bars, spell, file):
    bars = make_bars(pd.date_range("2024-03-14 23:40", periods=45, freq="min"))
    text = spell(bars, "Time,Date,Price", stamp + ",15 Mar 2024,{c}")
    assert list(bv.read_intraday(file(text)).index.tz_localize(None)) == list(bars.index)


def test_choice_of_columns(minutes, file):
    assert list(bv.read_intraday(file(minutes.to_csv()), price="open").price) == list(minutes.open)
    text = minutes.set_axis(list("abcd"), axis=1).to_csv()
    result = bv.read_intraday(file(text), open="d", high="b", low="c", price="a")
    assert list(result.open) == list(minutes.close)
    with pytest.raises(bv.DataError, match="four columns"):
        bv.read_intraday(file(text), high="b", price="a")


@pytest.mark.parametrize("start", ["2024-03-09 20:00", "2024-11-02 20:00"])
def test_every_spelling_of_a_zone_across_a_clock_change(start, make_bars, file):
    zone = "America/New_York"
    bars = make_bars(pd.date_range(start, periods=40, freq="20min", tz=zone, name="time"))
    for content, options in (
        (bars.to_csv(), {}),
        (bars.to_parquet(), {}),
        (bars.tz_convert("UTC").to_csv(), {"tz": zone}),
        (bars.set_axis(bars.index.as_unit("s").asi8).to_csv(), {"tz": zone}),
        (bars.tz_localize(None).to_csv(), {"tz": zone}),
        (bars.tz_localize(None)[::-1].to_csv(), {"tz": zone}),
    ):
        result = bv.read_intraday(file(content), **options)
        assert result.to_csv() == bars.to_csv()
        assert result.attrs["read"]["tz"] == zone


@pytest.mark.parametrize(("tz", "message"), [("America/New_York", "clock change"), ("Mars", "tz")])
def test_wrong_zones(tz, message, file):
    with pytest.raises(bv.DataError, match=message):
        bv.read_intraday(file("time,price\n2024-03-10 02:30,1.5\n"), tz=tz)


def test_each_reader_points_to_the_other(days, minutes, file):
    with pytest.raises(bv.DataError, match="read_daily"):
        bv.read_intraday(file(days.to_csv()))
    with pytest.raises(bv.DataError, match="read_intraday"):
        bv.read_daily(file(minutes.to_csv()))


def test_symbols_under_an_unknown_name(minutes, file):
    text = pd.concat([minutes.assign(which="A"), (2 * minutes).assign(which="B")]).to_csv()
    with pytest.raises(bv.DataError, match="symbol="):
        bv.read_intraday(file(text))
    assert list(bv.read_intraday(file(text), symbol="A").close) == list(minutes.close)
