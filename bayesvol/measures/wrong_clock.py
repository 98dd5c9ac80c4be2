"""Refuse sessions that were meant on another clock than that of the timestamps."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesvol.compiling.kernel import Array
from bayesvol.errors import DataError
from bayesvol.measures.clock import MARKET_ZONES, Clock, Integers
from bayesvol.measures.segments import Market

_DAYS_IN_A_BLOCK = 20  # few enough to tell summer from winter
_BUSIER = 1.5  # times the variance within sessions


def check_clock(market: Market, prices: Array, *, zone_given: bool) -> None:
    """Raise if the given sessions leave out prices that another clock would put within them."""
    clock = market.clock
    outside = 1 - _within(market, market.activity.wall).mean()
    if outside == 0:
        return
    cause = (
        f"{outside:.0%} of the trading lies outside sessions, which are read on the clock of the "
        f"timestamps ({clock.tz or 'no zone'})"
    )
    if zone := _zone_with_summer_time(market):
        raise DataError(
            f"{cause}. That has no summer time, so is an hour off the market's for some months.",
            hint=f"Pass `tz={zone!r}`. Stamps without a zone first need the one that they are "
            "written in, from `tz_localize`.",
        )
    half_empty, busier_elsewhere = _against_other_clocks(market, prices)
    in_utc = clock.tz is not None and str(clock.tz).upper().startswith("UTC")
    unconfirmed = not zone_given and (in_utc or (clock.tz is None and busier_elsewhere))
    if half_empty:
        cause += ", while part of sessions has none"
    if half_empty or (unconfirmed and outside > 0.5):
        raise DataError(
            f"{cause}.",
            hint="Name the market's zone with `tz=`, or give `sessions=` on the timestamps' "
            "clock. Stamps in UTC without a zone first need `tz_localize('UTC')`.",
        )


def _within(market: Market, wall: Integers) -> NDArray[np.bool_]:
    opens, closes = market.hours.opens, market.hours.closes
    return ((wall[:, None] - opens) % market.clock.day <= closes - opens).any(axis=1)


def _against_other_clocks(market: Market, prices: Array) -> tuple[bool, bool]:
    """Compare the sessions with themselves shifted round the clock.

    Gives whether a shift would fill them where they are partly empty, and whether one would hold
    much more of the variance.
    """
    clock, activity = market.clock, market.activity
    slot = max(15 * clock.minute, market.spacing.regular * market.spacing.step)
    count = -(-clock.day // slot)
    wall = activity.wall - market.bar
    sessions = _within(market, np.arange(count) * slot + slot // 2)
    shifted = np.array([np.roll(sessions, shift) for shift in range(count)], float)  # (shift, slot)

    days = np.unique(wall // clock.day, return_inverse=True)[1]
    blocks = max(int(days.max() + 1) // _DAYS_IN_A_BLOCK, 1)
    untraded = np.ones((blocks, count))
    untraded[np.minimum(days // _DAYS_IN_A_BLOCK, blocks - 1), wall % clock.day // slot] = 0
    empty = untraded @ shifted.T  # (block, shift)
    misfits = (empty[:, 0] * slot >= 30 * clock.minute) & (empty.min(axis=1) == 0)

    squares = np.diff(np.log(prices[activity.rows]), prepend=np.log(prices[0])) ** 2
    squares = np.minimum(squares, np.quantile(squares, 0.99))  # Nights and jumps count little.
    variance = shifted @ np.bincount(wall % clock.day // slot, squares, count)
    return bool(misfits.mean() > 0.2), bool(variance.max() > _BUSIER * variance[0])


def _zone_with_summer_time(market: Market) -> str | None:
    """The zone that was probably meant by a fixed offset, such as EST.

    It has that offset in winter or in summer, and the other on some of these days. It must also
    go by the same abbreviation, or else take in the trading that the sessions now leave out.
    """
    clock, times = market.clock, market.activity.times
    if clock.tz is None:
        return None

    def seasons(zone: object) -> set[tuple[object, object]]:
        year = clock.index(times[:1])[0].year
        stamps = (pd.Timestamp(year, month, 15).tz_localize(zone) for month in (1, 7))
        return {(stamp.utcoffset(), stamp.tzname()) for stamp in stamps}

    (offset, _), *changes = seasons(clock.tz)
    for zone in () if changes else MARKET_ZONES:
        names = dict(seasons(zone))
        if offset in names:
            wall = Clock(clock.unit, ZoneInfo(zone)).wall(times)
            before, after = (_within(market, x).mean() for x in (market.activity.wall, wall))
            # UTC serves every market, so it stands for London only if that takes in all trading.
            better = after > before + 0.01 and (offset or after > 0.95)
            if (better or names[offset] == str(clock.tz)) and (wall != market.activity.wall).any():
                return zone
    return None
