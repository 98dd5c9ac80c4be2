"""Time zones, breaks, 24-hour markets, short days and the stamps of bars."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesvol import DataError, DataWarning
from bayesvol.measures import realized_measures, simulate_intraday

LUNCH = [("09:00", "11:30"), ("12:30", "15:00")]
FOUND_OR_GIVEN = pytest.mark.parametrize("sessions", [None, LUNCH], ids=["found", "given"])


@pytest.fixture(scope="module")
def prices():
    return simulate_intraday(10, seed=1).prices


def without(prices, start, end):
    return prices.drop(prices[start:end].index)


def round_the_clock(start, days, tz=None):
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    index = pd.date_range(start, end, freq="min", tz=tz)
    return pd.Series(np.exp(np.random.default_rng(1).normal(0, 3e-4, len(index)).cumsum()), index)


@pytest.mark.parametrize("start", ["2024-03-04", "2024-10-28"])
@pytest.mark.parametrize("share", [1, 0.3])
def test_new_york_and_utc_agree_across_a_clock_change(start, share):
    options = {"sessions": "09:30-16:00", "tz": "America/New_York"}
    local = simulate_intraday(10, seed=1, step="10s", start=start, **options).prices
    local = local.sample(frac=share, random_state=1).sort_index()
    expected, utc = realized_measures(local), local.tz_convert("UTC")
    assert expected["n"].tolist() == [78] * 10
    assert not expected["short"].any()
    for other in (
        realized_measures(utc),
        realized_measures(utc.tz_localize(None)),
        realized_measures(utc, **options),
        realized_measures(local.tz_localize(None), **options),
        realized_measures(local.set_axis(local.index.astype(str))),
    ):
        assert_frame_equal(other, expected)


@pytest.mark.parametrize("tz", ["Asia/Tokyo", "Australia/Sydney", "Europe/London", "Asia/Kolkata"])
def test_any_market_in_utc_keeps_its_dates_and_its_lunch(tz):
    local = simulate_intraday(80, seed=1, tz=tz).prices
    assert_frame_equal(realized_measures(local.tz_convert("UTC")), realized_measures(local))


@pytest.mark.parametrize(
    "tz", ["US/Eastern", ZoneInfo("America/New_York"), "dateutil/America/New_York"], ids=str
)
def test_the_spelling_of_a_zone_changes_nothing(tz):
    utc = round_the_clock("2024-03-08", 4, "America/New_York").tz_convert("UTC")
    expected = realized_measures(utc, tz="America/New_York")
    assert_frame_equal(realized_measures(utc, tz=tz), expected)
    assert_frame_equal(realized_measures(utc.tz_convert(tz)), expected)


@pytest.mark.parametrize(("cutoff", "start"), [(None, "01-02"), ("17:00", "01-01 17:00")])
def test_a_24_hour_market_loses_no_return(cutoff, start):
    prices = round_the_clock(f"2024-{start}", 3)
    daily = realized_measures(prices, cutoff=cutoff)
    assert daily.index.tolist() == pd.date_range("2024-01-02", periods=3).tolist()
    assert daily["n"].tolist() == [288] * 3
    squares = (100 * np.diff(np.log(prices.to_numpy()[::5]))) ** 2
    np.testing.assert_allclose(daily["rv"], squares.reshape(3, 288).sum(axis=1))


@pytest.mark.parametrize(("start", "count"), [("2024-03-09", 276), ("2024-11-02", 300)])
def test_a_24_hour_day_follows_the_clock_change(start, count):
    daily = realized_measures(round_the_clock(start, 4, "America/New_York"))
    assert daily["n"].tolist()[:3] == [288, count, 288]
    assert not daily["short"].iloc[:3].any()


@pytest.mark.parametrize("given", [False, True])
def test_a_session_through_midnight_is_one_day(given):
    prices, truth = simulate_intraday(10, seed=1, sessions="18:00-17:00")
    daily = realized_measures(prices, sessions="18:00-17:00" if given else None)
    assert daily.index.equals(truth.index)
    assert daily["n"].tolist() == [276] * 10


@FOUND_OR_GIVEN
@pytest.mark.parametrize("share", [1, 0.05])
def test_no_return_spans_lunch_or_the_night(sessions, share):
    prices = simulate_intraday(10, seed=1, step="5s").prices
    prices = prices.sample(frac=share, random_state=1).sort_index()
    part = 2 * prices.index.day + (prices.index.hour >= 12)
    daily = realized_measures(prices, sessions=sessions)
    moved = realized_measures(prices * 1.03 ** part.to_numpy(), sessions=sessions)
    assert_frame_equal(moved.drop(columns="returns"), daily.drop(columns="returns"))
    assert daily["n"].tolist() == [60] * 10
    assert daily.attrs["measures"]["sessions"] == [list(pair) for pair in LUNCH]


@FOUND_OR_GIVEN
def test_a_half_day_is_kept_and_flagged(prices, sessions):
    daily = realized_measures(without(prices, "2020-01-08 12:00", "2020-01-08"), sessions=sessions)
    assert daily["n"].tolist() == [60, 60, 30] + [60] * 7
    assert daily.index[daily["short"]].tolist() == [pd.Timestamp("2020-01-08")]


@FOUND_OR_GIVEN
def test_no_return_spans_a_halt(prices, sessions):
    halted = without(prices, "2020-01-08 10:01", "2020-01-08 10:19")
    daily = realized_measures(halted, sessions=sessions)
    assert daily["n"].tolist() == [60, 60, 56] + [60] * 7
    assert daily.index[daily["short"]].tolist() == [pd.Timestamp("2020-01-08")]
    reopened = halted.where(halted.index < "2020-01-08 10:10", halted * 0.93)
    np.testing.assert_allclose(realized_measures(reopened, sessions=sessions)["rv"], daily["rv"])
    bridged = realized_measures(reopened, sessions=sessions, max_gap="30min")
    assert bridged["n"].tolist() == [60] * 10
    assert bridged.loc["2020-01-08", "rv"] > 40


def test_a_change_of_hours_flags_no_day():
    early = simulate_intraday(60, seed=1, sessions="09:00-15:00").prices
    late = simulate_intraday(60, seed=2, sessions="09:00-16:00", start="2020-04-01").prices
    daily = realized_measures(pd.concat([early, late * early.iloc[-1] / 100]))
    assert daily["n"].tolist() == [72] * 60 + [84] * 60
    assert not daily["short"].any()


@pytest.mark.parametrize(
    "sessions", ["09:00-11:30", ("9:00", "11:30"), [(dt.time(9), dt.time(11, 30))], ["09:00-11:30"]]
)
def test_prices_outside_the_sessions_are_left_out(prices, sessions):
    daily = realized_measures(prices, sessions=sessions)
    assert_frame_equal(daily, realized_measures(prices.between_time("09:00", "11:30")))
    assert daily.attrs["measures"]["dropped"]["outside_sessions"] == len(prices) / 2


def test_a_day_wholly_outside_the_sessions_is_reported(prices):
    evening = prices.index.where(prices.index.day != 8, prices.index + pd.Timedelta("7h"))
    with pytest.warns(DataWarning, match="no trading within sessions.*2020-01-08"):
        assert len(realized_measures(prices.set_axis(evening), sessions=LUNCH)) == 9


def test_a_day_with_one_price_is_reported(prices):
    with pytest.warns(DataWarning, match="Left out 1 price"):
        assert len(realized_measures(without(prices, "2020-01-08 09:01", "2020-01-08"))) == 9


def test_sessions_on_the_wrong_clock_point_to_tz(prices):
    with pytest.raises(DataError, match="tz="):
        realized_measures(prices.shift(freq="-8h"), sessions=LUNCH)
    with pytest.raises(DataError, match="tz="):
        realized_measures(prices.shift(freq="-4h"), sessions=LUNCH)


@FOUND_OR_GIVEN
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_bars_give_the_measures_of_their_ticks(prices, sessions, stamps):
    bars = pd.DataFrame({"open": prices.shift(), "close": prices})
    bars = bars.assign(high=bars.max(axis=1), low=bars.min(axis=1))
    bars = bars[prices.index.diff() == "1min"].shift(-(stamps == "start"), freq="1min")
    expected = realized_measures(prices).drop(columns="rr")
    for told in (None, stamps):
        daily = realized_measures(bars, sessions=sessions, stamps=told)
        assert_frame_equal(daily.drop(columns="rr"), expected)
        assert daily.attrs["measures"]["stamps"] == stamps


@pytest.mark.parametrize(("side", "stamps"), [("left", "start"), ("right", "end")])
def test_a_lone_print_at_the_bell_settles_the_stamps(side, stamps):
    ticks = simulate_intraday(3, seed=1, step="10s").prices
    bars = ticks.resample("1min", label=side, closed=side).ohlc().dropna()
    assert realized_measures(bars).attrs["measures"]["stamps"] == stamps


def test_stamps_that_cannot_be_told_are_asked_for():
    ticks = simulate_intraday(3, seed=1, step="10s", sessions="09:02-14:57").prices
    with pytest.raises(DataError, match="stamps='start' or stamps='end'"):
        realized_measures(ticks[ticks.index.time < dt.time(14, 57)].resample("1min").ohlc())


@pytest.mark.parametrize("tz", ["EST", "Etc/GMT+5", "-05:00"])
def test_a_zone_without_summer_time_is_caught_in_summer(tz):
    hours = {"sessions": "09:30-16:00"}
    summer, winter = (
        simulate_intraday(
            5, seed=1, step="1min", start=start, tz="America/New_York", **hours
        ).prices
        for start in ("2024-07-08", "2024-01-08")
    )
    # The first hour of 6.5.
    with pytest.raises(DataError, match=r"15% of the trading .*tz='America/New_York'"):
        realized_measures(summer, tz=tz, **hours)
    assert realized_measures(winter, tz=tz, sessions="10:30-16:00")["n"].tolist() == [66] * 5


def test_only_the_name_of_a_zone_tells_round_the_clock():
    prices = round_the_clock("2024-07-08", 4, "UTC")[600:-100]
    with pytest.raises(DataError, match="America/New_York"):
        realized_measures(prices, tz="EST", sessions="03:00-19:00")
    for tz in ("UTC", "Asia/Tokyo", "America/New_York"):
        days = prices.tz_convert(tz)["2024-07-09":"2024-07-10"]
        assert realized_measures(days, tz=tz, sessions="03:00-21:00")["n"].max() == 216


NEW_YORK = {"sessions": "09:30-16:00", "tz": "America/New_York"}


def with_extended_hours(prices, share):
    """Add calm trading from 04:00 to 20:00, in a share of the minutes."""
    rng = np.random.default_rng(1)
    around = prices.asfreq("min").between_time("04:00", "20:00")
    level = around.ffill().where(around.index.hour >= 12, around.bfill())
    traded = around.index.normalize().isin(prices.index.normalize())
    extra = (level * rng.normal(1, 5e-5, len(level)))[traded & (rng.random(len(level)) < share)]
    return prices.combine_first(extra)


@pytest.mark.filterwarnings("ignore:Left out .* no other near enough")
@pytest.mark.parametrize("share", [0.02, 0.2, 0.5, 0.8])
def test_thin_extended_hours_make_no_day_short_and_hide_no_halt(share):
    prices = simulate_intraday(60, seed=1, sessions="09:30-16:00", noise=0).prices
    prices = without(with_extended_hours(prices, share), "2020-01-08 11:01", "2020-01-08 11:19")
    daily = realized_measures(prices["2020-01-07":"2020-03-26"])
    assert daily.index[daily["short"]].tolist() == [pd.Timestamp("2020-01-08")]


@pytest.mark.parametrize("extended", [0, 0.3, 1])
def test_sessions_of_new_york_on_a_clock_in_utc_are_refused(extended):
    regular = simulate_intraday(30, seed=1, **NEW_YORK).prices
    local = with_extended_hours(regular, extended)
    expected = realized_measures(regular)
    for stamped in (local.tz_convert("UTC"), local.tz_convert(None)):
        with pytest.raises(DataError, match="tz="):
            realized_measures(stamped, sessions="09:30-16:00")
    assert_frame_equal(realized_measures(local.tz_convert("UTC"), **NEW_YORK), expected)
    assert_frame_equal(realized_measures(local.tz_localize(None), sessions="09:30-16:00"), expected)


def test_sessions_that_are_an_hour_off_only_in_summer_are_refused():
    london = simulate_intraday(120, seed=1, step="5min", sessions="08:00-16:30", tz="Europe/London")
    with pytest.raises(DataError, match="part of sessions has none"):
        realized_measures(london.prices.tz_convert(None), sessions="08:00-16:30")


@FOUND_OR_GIVEN
@pytest.mark.parametrize("end", ["09:20", "11:30", "14:40"])
def test_a_day_that_is_not_over_is_held_back(prices, sessions, end):
    with pytest.warns(DataWarning, match=f"2020-01-17 stop at {end}"):
        daily = realized_measures(prices[: f"2020-01-17 {end}"], sessions=sessions)
    assert_frame_equal(daily, realized_measures(prices)[:-1])


def test_a_week_that_ends_early_on_fridays_is_over():
    prices = round_the_clock("2024-01-01", 19)
    prices = prices[24 * prices.index.day_of_week + prices.index.hour < 4 * 24 + 22]
    assert realized_measures(prices).index[-1] == pd.Timestamp("2024-01-19")


FILLINGS = {
    "forward": lambda p: p.asfreq("min").ffill(),
    "backward": lambda p: p.asfreq("min").bfill(),
    "line": lambda p: p.asfreq("min").interpolate(),
    "line in logs": lambda p: np.exp(np.log(p).asfreq("min").interpolate()),
    "days only": lambda p: p.asfreq("min").ffill().between_time("09:00", "15:00"),
}


@FOUND_OR_GIVEN
@pytest.mark.parametrize("filling", FILLINGS)
def test_filled_nights_lunches_and_weekends_get_no_rows(prices, filling, sessions):
    with pytest.warns(DataWarning, match="filled in while the market was shut"):
        daily = realized_measures(FILLINGS[filling](prices), sessions=sessions)
    assert_frame_equal(daily, realized_measures(prices))


@pytest.mark.parametrize("filling", ["forward", "line"])
def test_filled_prices_that_were_rounded_to_the_tick(filling):
    prices = simulate_intraday(30, seed=1, sessions="09:30-16:00").prices.round(2)
    with pytest.warns(DataWarning, match="filled in"):
        daily = realized_measures(FILLINGS[filling](prices).round(2))
    expected = realized_measures(prices)
    assert daily.index.equals(expected.index)
    # A real move of one tick at either end of a night looks like part of it.
    np.testing.assert_allclose(daily["returns"], expected["returns"], atol=0.025)
    np.testing.assert_allclose(daily["rv"], expected["rv"], rtol=0.03)


def test_thin_trading_is_not_taken_for_filling():
    prices = simulate_intraday(30, seed=1, sessions="09:30-16:00", overnight=0).prices
    thin = prices.where(np.random.default_rng(1).random(len(prices)) < 0.02).ffill().dropna()
    with pytest.warns(DataWarning, match="bv, medrv, tq and the jump test are missing"):
        daily = realized_measures(thin)
    assert (len(daily), daily.attrs["measures"]["dropped"]["filled"]) == (30, 0)
    assert daily["jump_z"].isna().all()
    assert daily["continuous"].equals(daily["rv"])


@pytest.mark.parametrize("tz", ["UTC", "Asia/Tokyo"])
def test_the_ends_of_a_currency_week_join_their_weekdays(tz):
    week = {"sessions": "17:00-17:00", "tz": "America/New_York", "step": "5min", "overnight": 0}
    prices, truth = simulate_intraday(15, seed=1, **week)
    daily = realized_measures(prices, tz=tz)
    assert daily.index.equals(truth.index)
    assert daily["rv"].sum() == pytest.approx(realized_measures(prices, cutoff="17:00")["rv"].sum())
