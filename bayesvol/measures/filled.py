"""Find the rows that were filled in, forward, backward or along a line, while a market was shut.

Without them the prices are those that the market gave. A share of unchanged prices tells nothing,
since thin trading has it too, so only a whole night or a break that comes every day counts.
"""

import numpy as np
from numpy.typing import NDArray

from bayesvol.compiling.kernel import Array, kernel
from bayesvol.errors import DataError, warn
from bayesvol.measures.cleaning import Prices, read_only
from bayesvol.measures.clock import Clock, Integers
from bayesvol.measures.hours import Spacing

_NIGHT_HOURS, _BREAK_MINUTES = 6, 30
_FEWEST_STEPS, _FEWEST_STAIRS = 4, 14  # that keep to a line, or to a staircase, not by chance
_ROUNDING = 1e-6  # of a price: single precision, or the bend of a line drawn in logs


def without_filled(prices: Prices, spacing: Spacing) -> tuple[Prices, int]:
    """The other prices, and the count of those that were filled in."""
    if not spacing.regular:
        return prices, 0
    close = read_only(prices.columns["close"])
    filled = _filled_rows(prices.times, close, spacing.step, prices.clock)
    if not (count := int(np.count_nonzero(filled))):
        return prices, 0
    if len(filled) - count <= 2:
        raise DataError("The prices never move, or move along one straight line.")
    first = prices.clock.index(prices.times[[filled.argmax()]])[0]
    warn(
        f"Dropped {count:,} price(s) that stand still or on a straight line for hours, as if "
        f"filled in while the market was shut; the first is at {first}."
    )
    return prices.take(~filled), count


def _filled_rows(times: Integers, prices: Array, step: int, clock: Clock) -> NDArray[np.bool_]:
    """Flag the filled rows among prices that are ``step`` apart."""
    filled = np.zeros(len(times), dtype=bool)
    starts, ends = _closures(times, prices, step, clock)
    for start, end in zip(starts, ends, strict=True):
        filled[start + 1 : end] = True
    # One end of a flat run is a real price. The overnight move lies at the other.
    flat = prices[starts] == prices[ends]
    starts, ends = starts[flat], ends[flat]

    def move_to(rows: Integers) -> float:
        rows = rows.clip(1, len(prices) - 1)
        return np.abs(prices[rows] - prices[rows - 1]).sum()

    backward = move_to(starts) > 2 * max(move_to(starts - 1), move_to(ends + 1))
    filled[starts if backward else ends] = True
    return filled


def _closures(times: Integers, prices: Array, step: int, clock: Clock) -> tuple[Integers, Integers]:
    """The first and last rows of each straight run that lasts a night or covers a daily break."""
    shortest = max(_BREAK_MINUTES * clock.minute // step, _FEWEST_STEPS)
    midnights = np.arange(times[0] // clock.day, times[-1] // clock.day + 2) * clock.day
    daily_rows = np.diff(np.searchsorted(times, midnights))
    a_day = np.median(daily_rows[daily_rows > 0])
    # A line that was rounded to the tick is a staircase, which is believed only round the clock.
    tick = 1.01 * _smallest_move(prices) if a_day * step > 0.95 * clock.day else 0.0
    runs = _straight_runs(prices, tick, shortest).reshape(-1, 2)
    for run in runs:
        stretch = prices[run[0] : run[1] + 1]
        level = np.flatnonzero(stretch == stretch[len(stretch) // 2])
        if len(level) > 0.8 * len(stretch):  # flat, with real moves of a tick at its ends
            run[:] = run[0] + level[[0, -1]]
    starts, ends = runs.T
    night = _NIGHT_HOURS * 60 * clock.minute // step
    if len(daily_rows) > 2:  # A holiday that was filled in may be shorter.
        night = min(night, 0.9 * a_day)
    shut = ends - starts >= max(night, _FEWEST_STAIRS if tick else shortest)
    if not shut.all():
        shut |= _in_daily_break(clock.wall(times), starts, ends, shut, clock)
    return starts[shut], ends[shut]


def _in_daily_break(
    wall: Integers, starts: Integers, ends: Integers, nights: NDArray[np.bool_], clock: Clock
) -> NDArray[np.bool_]:
    """Which runs centre on a minute that is in a run on all days, in an otherwise lively market."""
    inside, trading = np.zeros(len(wall)), np.ones(len(wall))
    for start, end, night in zip(starts, ends, nights, strict=True):
        inside[start:end], trading[start:end] = not night, not night
    minutes = wall % clock.day // clock.minute
    rows = np.bincount(minutes, trading)
    share = np.bincount(minutes, inside) / np.maximum(rows, 1)
    lively = np.median(share[rows >= rows.max() / 2]) < 0.2
    breaks = lively & (share > 0.95) & (rows >= rows.max() / 2)
    enough_days = (~nights).sum() >= 3
    return enough_days & breaks[minutes[(starts + ends) // 2]]


@kernel
def _smallest_move(prices: Array) -> float:
    smallest = prices[0]
    for i in range(1, len(prices)):
        if abs(prices[i] - prices[i - 1]) > _ROUNDING * prices[i]:
            smallest = min(smallest, abs(prices[i] - prices[i - 1]))
    return smallest


@kernel
def _straight_runs(prices: Array, tick: float, shortest: int) -> Integers:
    """The first and last row, by turns, of each long run whose moves agree to within a tick."""
    rows = []
    start, low, high = 0, np.inf, -np.inf
    for i in range(1, len(prices) + 1):
        move = prices[i] - prices[i - 1] if i < len(prices) else np.inf
        low, high = min(low, move), max(high, move)
        if not high - low <= tick + _ROUNDING * prices[i - 1]:
            if i - 1 - start >= shortest:
                rows.append(start)
                rows.append(i - 1)
            start, low, high = i - 1, move, move
    return np.array(rows, dtype=np.int64)
