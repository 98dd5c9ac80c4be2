"""A market's trading hours, given or found, and how its prices are spaced and stamped."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from bayesvol.compiling.kernel import kernel
from bayesvol.errors import DataError, must
from bayesvol.measures.cleaning import Prices, read_only
from bayesvol.measures.clock import Clock, Integers, Sessions

SHORTEST_BREAK = 10  # minutes
_SURELY_A_NIGHT = 360  # minutes
_MINUTES_A_DAY = 1440


class Spacing(NamedTuple):
    """The commonest time between prices, and whether nearly all of them keep to it."""

    step: int
    regular: bool


class Hours(NamedTuple):
    """Sessions in the order traded, as times from the midnight of the trading day's date."""

    opens: Integers
    closes: Integers
    cutoff: int  # where the trading day starts; negative if on the evening before
    given: bool


class Activity(NamedTuple):
    """The minutes in which there are prices."""

    rows: Integers  # each one's first row
    times: Integers  # that row's instant
    wall: Integers  # and its wall time
    gaps: Integers  # the time since the row before


def find_spacing(times: Integers) -> Spacing:
    # A random sample, because an even stride can land on the night every time.
    count, sample = len(times) - 1, 10_000
    rows = np.random.default_rng(0).integers(count, size=sample) if count > sample else None
    gaps = np.diff(times) if rows is None else times[rows + 1] - times[rows]
    steps, counts = np.unique(gaps, return_counts=True)
    return Spacing(int(steps[counts.argmax()]), bool(counts.max() >= 0.75 * len(gaps)))


def find_activity(times: Integers, clock: Clock) -> Activity:
    rows = _first_of_each_minute(read_only(times), clock.minute)
    starts = times[rows]
    return Activity(rows, starts, clock.wall(starts), starts - times[np.maximum(rows - 1, 0)])


@kernel
def previous_tick(times: Integers, row: int, last: int, instant: int) -> int:
    """The latest row from ``row`` to ``last`` that is not after ``instant``; ``row`` if none."""
    while row + 8 <= last and times[row + 8] <= instant:
        row += 8
    while row < last and times[row + 1] <= instant:
        row += 1
    return row


@kernel
def _first_of_each_minute(times: Integers, minute: int) -> Integers:
    rows = np.empty(min(len(times), (times[-1] - times[0]) // minute + 2), dtype=np.int64)
    count = row = 0
    while row < len(times):
        rows[count] = row
        count += 1
        row = previous_tick(times, row, len(times) - 1, (times[row] // minute + 1) * minute - 1) + 1
    return rows[:count].copy()


def given_hours(sessions: Sessions, clock: Clock) -> Hours:
    """Read the ``sessions`` option: (open, close) pairs or "open-close" texts, or just one."""
    pairs = [[clock.time_of_day("sessions", time) for time in pair] for pair in _as_pairs(sessions)]
    opens, closes = np.array(sorted(pairs), dtype=np.int64).T
    opens %= clock.day
    closes = opens + (closes - opens - 1) % clock.day + 1  # equal times mean 24 hours
    if (_pauses(opens, closes, clock) < 0).any():
        raise must("sessions", f"not overlap; got {sessions!r}.")
    return _as_trading_day(opens, closes, clock, given=True)


def _as_pairs(sessions: Any) -> list[Any]:
    def is_time(value: Any) -> bool:
        return isinstance(value, dt.time) or (isinstance(value, str) and "-" not in value)

    items = sessions.split(",") if isinstance(sessions, str) else sessions
    if isinstance(items, list | tuple) and items:
        items = [items] if all(map(is_time, items)) else items
        pairs = [item.split("-") if isinstance(item, str) else item for item in items]
        if all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            return pairs
    raise must(
        "sessions",
        f"be hours such as '09:00-11:30,12:30-15:00', or (open, close) pairs; got {sessions!r}.",
    )


def _pauses(opens: Integers, closes: Integers, clock: Clock) -> Integers:
    """The time from each session's close to the next open, round the clock."""
    return np.append(opens[1:], opens[0] + clock.day) - closes


def pause_middles(hours: Hours, clock: Clock) -> Integers:
    pauses = _pauses(hours.opens, hours.closes, clock)
    return (hours.closes + pauses // 2)[pauses > 0]


def _as_trading_day(opens: Integers, closes: Integers, clock: Clock, *, given: bool) -> Hours:
    """Start the day after the longest pause, and date it by the date of its middle."""
    pauses = _pauses(opens, closes, clock)
    night = len(pauses) - 1 - int(pauses[::-1].argmax())
    next_day = clock.day * (np.arange(len(opens)) <= night)
    opens, closes = (np.roll(times + next_day, -night - 1) for times in (opens, closes))
    shift = (opens[0] + closes[-1] - 1) // 2 // clock.day * clock.day
    opens, closes = opens - shift, closes - shift
    shut_at_midnight = opens[0] > 0 and closes[-1] < clock.day
    middle_of_night = (opens[0] - pauses[night] // 2) // clock.minute * clock.minute
    return Hours(opens, closes, 0 if shut_at_midnight else int(middle_of_night), given)


def find_hours(
    activity: Activity, spacing: Spacing, bar: int, cutoff: int | None, clock: Clock
) -> Hours:
    """The sessions are what is left of the clock without its quiet stretches.

    ``bar`` is the length of the bars, which are stamped at their end, or 0 for ticks.
    """
    if cutoff is not None and cutoff > clock.day // 2:
        cutoff -= clock.day
    last, first = _quiet_stretches(activity, spacing, clock)
    if len(last) == 0:
        start = np.array([cutoff or 0])
        return Hours(start, start + clock.day, cutoff or 0, given=False)
    opens = first * clock.minute - bar
    closes = np.append(last[1:], last[0] + _MINUTES_A_DAY) * clock.minute
    if not spacing.regular or spacing.step < clock.minute:
        mark = 5 * clock.minute
        opens, closes = (opens + bar // 2) // mark * mark, -(-closes // mark) * mark
    hours = _as_trading_day(opens, closes, clock, given=False)
    return hours if cutoff is None else hours._replace(cutoff=cutoff)


def _quiet_stretches(
    activity: Activity, spacing: Spacing, clock: Clock
) -> tuple[Integers, Integers]:
    """The busy minutes of the day just before and just after each stretch that few days trade."""
    days = np.bincount(activity.wall // clock.minute % _MINUTES_A_DAY)
    busy = np.flatnonzero(days > 0.05 * np.quantile(days[days > 0], 0.75))
    following = np.append(busy[1:], busy[0] + _MINUTES_A_DAY)
    lengths = following - busy
    if spacing.regular:
        chance = 1.5 * spacing.step / clock.minute
    else:
        # Sparse trades leave holes by chance, but not where 20 of them were to be expected.
        chance = min(20 * (_MINUTES_A_DAY - lengths.max()) / days.sum(), _SURELY_A_NIGHT)
    quiet = (lengths >= SHORTEST_BREAK) & (lengths > chance)
    return busy[quiet], following[quiet]


def guess_stamps(bars: Prices, bar: int, hours: Hours | None) -> str:
    """Whether bars are stamped at their start or end: trading starts and stops at round times."""
    times, clock = bars.times, bars.clock
    pauses = np.flatnonzero(np.diff(times) >= bar + SHORTEST_BREAK * clock.minute)
    opening, closing = np.append(0, pauses + 1), np.append(pauses, -1)
    first, last = clock.wall(times[opening]), clock.wall(times[closing])

    def roundness(opens: Integers, closes: Integers) -> int:
        marks = np.array([5, 15, 30, _MINUTES_A_DAY]) * clock.minute
        score = np.sum(np.append(opens, closes)[:, None] % marks == 0)
        if hours is not None:
            for seen, stated in ((opens, hours.opens), (closes, hours.closes)):
                score += 10 * np.isin(seen % clock.day, stated % clock.day).sum()
        return int(score)

    at_start, at_end = roundness(first, last + bar), roundness(first - bar, last)
    if at_start == at_end:
        # A print at the bell makes a bar of its own: the last if stamped at the start.
        flat = bars.columns["high"] == bars.columns["low"]
        at_start, at_end = (int(flat[rows].mean() > 0.5) for rows in (closing, opening))
    if at_start == at_end:
        raise DataError(
            "Cannot tell whether the bars are stamped at their start or their end.",
            hint="Pass `stamps='start'` or `stamps='end'`.",
        )
    return "start" if at_start > at_end else "end"
