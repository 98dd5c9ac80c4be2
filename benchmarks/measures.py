"""Every realized measure against plain pandas for RV alone: python -m benchmarks.measures"""

import time
import tracemalloc

import numpy as np
import pandas as pd

from bayesvol.measures import realized_measures, simulate_intraday

TICKS_A_DAY = 23_401


def pandas_rv(prices):
    log_prices = np.log(prices.resample("5min").last().dropna())
    days = log_prices.index.normalize()
    return (100 * log_prices.groupby(days).diff()).pow(2).groupby(days).sum()


def every_second(ticks):
    days = -(-ticks // TICKS_A_DAY)
    return simulate_intraday(days, seed=1, step="1s", sessions="09:30-16:00").prices.iloc[-ticks:]


def irregular(ticks, repeated=0.0):
    """New York stamps to the millisecond, a share of them the same as the one before."""
    prices, rng = every_second(ticks), np.random.default_rng(1)
    stamps = prices.index.to_numpy() + rng.integers(1000, size=ticks).astype("timedelta64[ms]")
    repeats = np.flatnonzero(rng.random(ticks - 1) < repeated)
    stamps[repeats + 1] = stamps[repeats]
    return prices.set_axis(pd.DatetimeIndex(stamps).tz_localize("America/New_York"))


CASES = {
    "Every second": every_second,
    "Irregular": irregular,
    "Irregular, 5% repeated stamps": lambda ticks: irregular(ticks, repeated=0.05),
}


def best_cpu_times(functions, prices, repeats=7):
    """Take turns, so that a change in the machine's load falls on all alike."""
    times = np.empty((repeats, len(functions)))
    for repeat, which in np.ndindex(times.shape):
        fresh = prices.set_axis(prices.index.copy(deep=True))  # an index caches its checks
        start = time.process_time()
        functions[which](fresh)
        times[repeat, which] = time.process_time() - start
    return times.min(axis=0)


def peak_memory(prices):
    """The input and the most that is allocated on top of it, over the input."""
    tracemalloc.start()
    realized_measures(prices)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1 + peak / (prices.nbytes + prices.index.nbytes)


def main():
    print("| Prices | Ticks | All measures | pandas, RV alone | Ratio | Per tick | Peak / input |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for name, make in CASES.items():
        for ticks in (1_000_000, 10_000_000):
            prices = make(ticks)
            ours, plain = best_cpu_times((realized_measures, pandas_rv), prices)
            print(
                f"| {name} | {ticks:,} | {1e3 * ours:.0f} ms | {1e3 * plain:.0f} ms "
                f"| {ours / plain:.2f} | {1e9 * ours / ticks:.1f} ns | {peak_memory(prices):.2f} |"
            )


if __name__ == "__main__":
    main()
