"""Put prices in order, and drop those that cannot be right."""

import functools
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.compiling.kernel import Array, kernel, vector_kernel
from bayesvol.errors import DataError, must, warn
from bayesvol.measures.clock import Clock, Integers, Zone, time_zone
from bayesvol.measures.columns import check_one_series, stamps_and_prices

# A bad print leaves the path and comes straight back, by more than both of these.
_SMALLEST_SPIKE = 0.0025
_TIMES_USUAL_MOVE = 12.0
_NEIGHBOURS = 25
# Where no reversal can be seen, or a wick may be real, only a gross error counts.
_GROSS_SPIKE = 0.1
# Several prices in a row are wrong if they leave and rejoin the path in single leaps this large.
_GROSS_RUN = 0.25
_NOT_A_TIME = np.iinfo(np.int64).min
_MOST_LISTED = 100


class Prices(NamedTuple):
    """Positive prices at rising instants: ``close`` alone, or all four columns of bars."""

    times: Integers
    columns: dict[str, Array]
    clock: Clock

    @property
    def are_bars(self) -> bool:
        return "open" in self.columns

    def take(self, rows: np.ndarray | slice) -> "Prices":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Prices(self.times[rows], columns, self.clock)


def clean_prices(
    data: object, tz: Zone | None, drop_bad_prints: bool
) -> tuple[Prices, dict[str, Any]]:
    """The usable prices, and an account of the others. Clean data is not copied."""
    if not isinstance(drop_bad_prints, bool):
        raise must("drop_bad_prints", f"be True or False; got {drop_bad_prints!r}.")
    stamps, columns = stamps_and_prices(data, time_zone(tz))
    prices = Prices(stamps.asi8, columns, Clock(stamps.unit, stamps.tz))
    dropped = {"missing": 0, "not_positive": 0, "repeated": 0, "bad_prints": 0}
    prices, reordered = _in_order(prices)
    usable = all(values.min() > 0 and values.max() < np.inf for values in columns.values())
    if not usable or prices.times[0] == _NOT_A_TIME:
        prices, dropped["missing"], dropped["not_positive"] = _without_unusable(prices)
    if drop_bad_prints:
        check_one_series(
            prices.columns["close"],
            hint="Give the rows of one symbol, as the reader does with `symbol=`. If the leaps are "
            "real, pass `drop_bad_prints=False`.",
        )
    repeats = prices.times[:-1] == prices.times[1:]
    if count := int(np.count_nonzero(repeats)):
        prices, dropped["repeated"] = prices.take(np.append(~repeats, True)), count
    if len(prices.times) < 2:
        raise DataError("prices needs positive prices at 2 or more different times.")
    return prices, {"reordered": reordered, "dropped": dropped}


def without_bad_prints(prices: Prices, drop_bad_prints: bool, report: dict[str, Any]) -> Prices:
    """Drop the prices that stray from their neighbours, and list them in the report."""
    bad = _bad_prints(prices)
    listed = [str(stamp) for stamp in prices.clock.index(prices.times[bad[:_MOST_LISTED]])]
    if len(bad) and drop_bad_prints:
        warn(
            f"Dropped {len(bad):,} bad print(s), far from the prices on both sides; the first "
            f"is at {listed[0]}.",
            hint="Pass `drop_bad_prints=False` to keep them.",
        )
        prices = prices.take(np.delete(np.arange(len(prices.times)), bad))
        report["dropped"]["bad_prints"] = len(bad)
    report["bad_prints"] = listed
    return _with_consistent_ranges(prices) if prices.are_bars else prices


def read_only(values: np.ndarray) -> np.ndarray:
    """A view of one type, whatever pandas gave, so that numba compiles each kernel once."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def _in_order(prices: Prices) -> tuple[Prices, bool]:
    """The prices by time with NaT first, and whether that moved any."""
    if not (prices.times[1:] < prices.times[:-1]).any():
        return prices, False
    stamped = pd.Index(prices.times[prices.times != _NOT_A_TIME])
    reordered = not stamped.is_monotonic_increasing
    # In a file that runs newest first, the last trade at a stamp is its first row.
    if reordered and stamped.is_monotonic_decreasing:
        prices = prices.take(slice(None, None, -1))
    del stamped  # sorting is the peak of memory
    return prices.take(np.argsort(prices.times, kind="stable")), reordered


def _without_unusable(prices: Prices) -> tuple[Prices, int, int]:
    missing = prices.times == _NOT_A_TIME
    wrong = np.zeros_like(missing)
    for values in prices.columns.values():
        missing |= np.isnan(values)
        wrong |= (values <= 0) | np.isinf(values)
    wrong &= ~missing
    if np.count_nonzero(prices.columns["close"] < 0) > max(1, len(wrong) // 10):
        raise DataError("Many prices are negative. Pass price levels, not returns or logs.")
    count = int(np.count_nonzero(wrong))
    if count:
        first = prices.clock.index(prices.times[wrong].min(keepdims=True))[0]
        warn(f"Dropped {count:,} zero, negative or infinite price(s); the first is at {first}.")
    return prices.take(~(missing | wrong)), int(np.count_nonzero(missing)), count


def _with_consistent_ranges(bars: Prices) -> Prices:
    high = functools.reduce(np.maximum, bars.columns.values())
    low = functools.reduce(np.minimum, bars.columns.values())
    # Vendors round the four prices separately, so a hair's breadth is not worth a warning.
    wrong = (high > bars.columns["high"] * 1.0001) | (low < bars.columns["low"] / 1.0001)
    if wrong.any():
        warn(
            f"Widened {wrong.sum():,} bar(s) whose high and low do not enclose their prices; "
            f"the first is at {bars.clock.index(bars.times[wrong])[0]}."
        )
    return bars._replace(columns={**bars.columns, "high": high, "low": low})


def _bad_prints(prices: Prices) -> Integers:
    rows = [
        _spikes(read_only(values), _SMALLEST_SPIKE if name == "close" else _GROSS_SPIKE)
        for name, values in prices.columns.items()
    ]
    return np.unique(np.concatenate([*rows, *_wrong_runs(prices)]))


def _wrong_runs(prices: Prices) -> Iterator[Integers]:
    """The rows from a gross leap to one that undoes it within hours."""
    close = read_only(prices.columns["close"])
    if not _count_moves(close, _GROSS_RUN):
        return
    moves = np.diff(np.log(close))
    leaps = np.flatnonzero(np.abs(moves) > np.log1p(_GROSS_RUN)) + 1
    resumed = 0
    for out, back in pairwise(leaps.tolist()):
        size = abs(moves[out - 1])
        undone = abs(moves[out - 1] + moves[back - 1]) < size / 10
        soon = prices.times[back] - prices.times[out] < prices.clock.day // 4
        alone = size > _TIMES_USUAL_MOVE * _usual_move(close, out, size)
        if out > resumed and undone and soon and alone:
            resumed = back
            yield np.arange(out, back)


@vector_kernel
def _count_moves(prices: Array, larger_than: float) -> int:
    before, after = prices[:-1], prices[1:]
    count = 0
    for i in range(len(after)):
        count += abs(after[i] - before[i]) > larger_than * min(before[i], after[i])
    return count


@kernel
def _spikes(prices: Array, smallest: float) -> Integers:
    """The rows that stand alone, far from their neighbours."""
    rows = []
    stretch = 256  # most stretches hold no large move at all, which SIMD sees quickly
    for start in range(0, len(prices), stretch):
        if _count_moves(prices[max(start - 1, 0) : start + stretch], smallest):
            for i in range(start, min(start + stretch, len(prices))):
                size = _excursion(prices, i, smallest)
                if size > 0 and size > _TIMES_USUAL_MOVE * _usual_move(prices, i, size):
                    rows.append(i)
    return np.array(rows, dtype=np.int64)


@kernel
def _move(before: float, after: float) -> float:
    """The size of a price change, the same up or down."""
    return abs(after - before) / min(before, after)


@kernel
def _excursion(prices: Array, i: int, smallest: float) -> float:
    """How far price i strays from two neighbours that agree; 0 if it does not."""
    last = len(prices) - 1
    if last < 2:
        return 0.0
    if i == 0:
        left, right, smallest = prices[1], prices[2], _GROSS_SPIKE
    elif i == last:
        left, right, smallest = prices[i - 2], prices[i - 1], _GROSS_SPIKE
    else:
        left, right = prices[i - 1], prices[i + 1]
    size = min(_move(left, prices[i]), _move(prices[i], right))
    return size if size > smallest and _move(left, right) < size / 2 else 0.0


@kernel
def _usual_move(prices: Array, i: int, cap: float) -> float:
    """The mean price change near row i, capped so that one bad print cannot hide another."""
    total, count = 0.0, 0
    for j in range(max(i - _NEIGHBOURS, 1), min(i + _NEIGHBOURS + 2, len(prices))):
        if j != i and j != i + 1 and prices[j] != prices[j - 1]:
            total += min(_move(prices[j - 1], prices[j]), cap / 3)
            count += 1
    # Among unchanged prices a lone move may be one tick of the price grid.
    return total / count if count else _GROSS_SPIKE / _TIMES_USUAL_MOVE
