"""From the user's prices and options to clean prices and the timing of their market."""

from typing import Any

import pandas as pd

from bayesvol.errors import DataError, check_choice, must
from bayesvol.errors.wording import option
from bayesvol.measures.cleaning import Prices, clean_prices, without_bad_prints
from bayesvol.measures.clock import Duration, Sessions, TimeOfDay, Zone
from bayesvol.measures.filled import without_filled
from bayesvol.measures.hours import (
    find_activity,
    find_hours,
    find_spacing,
    given_hours,
    guess_stamps,
)
from bayesvol.measures.segments import Market
from bayesvol.measures.wrong_clock import check_clock


def read_market(
    data: pd.Series | pd.DataFrame,
    sessions: Sessions | None,
    tz: Zone | None,
    cutoff: TimeOfDay | None,
    stamps: str | None,
    max_gap: Duration | None,
    drop_bad_prints: bool,
) -> tuple[Prices, Market, dict[str, Any]]:
    """The clean prices with bars stamped at their end, the market's timing, and a report."""
    prices, cleaning = clean_prices(data, tz, drop_bad_prints)
    clock, spacing = prices.clock, find_spacing(prices.times)
    if spacing.step > clock.day // 2:
        raise DataError(
            "The prices are a day or more apart, but realized measures need intraday prices.",
            hint="Give daily prices to `read_daily`.",
        )
    check_choice("stamps", stamps, ("start", "end", None))
    if stamps is not None and not prices.are_bars:
        raise DataError(
            option("stamps") + " applies only to bars, with open, high, low and close columns."
        )
    if sessions is not None and cutoff is not None:
        raise DataError(
            option("sessions") + " already says when the day ends;",
            hint="pass it or `cutoff=`, not both.",
        )
    longest = None if max_gap is None else clock.duration("max_gap", max_gap)
    if longest is not None and longest < max(clock.minute, spacing.regular * spacing.step):
        raise must(
            "max_gap", f"be at least a minute, and the spacing of the prices; got {max_gap!r}."
        )
    guessed = ["sessions"] * (sessions is None) + ["stamps"] * (prices.are_bars and stamps is None)
    hours = None if sessions is None else given_hours(sessions, clock)
    prices, cleaning["dropped"]["filled"] = without_filled(prices, spacing)
    prices = without_bad_prints(prices, drop_bad_prints, cleaning)
    bar = spacing.step if prices.are_bars else 0
    if bar:
        stamps = stamps or guess_stamps(prices, bar, hours)
        if stamps == "start":
            prices = prices._replace(times=prices.times + bar)
    activity = find_activity(prices.times, clock)
    if hours is None:
        start = None if cutoff is None else clock.time_of_day("cutoff", cutoff)
        hours = find_hours(activity, spacing, bar, start, clock)
    report = {
        "tz": None if clock.tz is None else str(clock.tz),
        "sessions": [
            [clock.spell_time(start), clock.spell_time(end)]
            for start, end in zip(hours.opens, hours.closes, strict=True)
            if end > start
        ],
        "cutoff": clock.spell_time(hours.cutoff),
        "spacing": clock.spell_duration(spacing.step) if bar or spacing.regular else None,
        "stamps": stamps,
        "guessed": guessed,
    }
    market = Market(prices.times, clock, hours, spacing, activity, bar, longest)
    if hours.given:
        check_clock(market, prices.columns["close"], zone_given=tz is not None)
    return prices, market, report | cleaning
