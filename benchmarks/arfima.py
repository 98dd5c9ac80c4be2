"""How ARFIMA's likelihood scales, and what each fit costs: python -m benchmarks.arfima"""

import time
from functools import partial

import numpy as np

import bayesvol as bv
from bayesvol.models.arfima.filter import Dynamics, error_slopes, error_weights, errors_of

PARAMS = {"d": 0.45, "mu": -0.5, "sigma": 0.5}
SIZES = (1_000, 10_000)


def by_fft(x):
    dynamics = Dynamics(PARAMS["d"], PARAMS["mu"], 0.0, 0.0)
    errors = errors_of(dynamics, x)
    return errors @ errors, error_slopes(dynamics, x, errors) @ errors


def by_direct_sums(x):
    """Only the two convolutions that the likelihood and its gradient need."""
    days = len(x)
    errors = np.convolve(error_weights(Dynamics(0.45, 0.0, 0.0, 0.0), days), x)[:days]
    return np.convolve(1 / np.arange(1, days + 1), errors)


def best_cpu_times(calls, rounds=9, repeats=10):
    """Take turns, so that a change in the machine's load falls on all alike."""
    times = np.empty((rounds, len(calls)))
    for turn, which in np.ndindex(times.shape):
        started = time.process_time()
        for _ in range(repeats):
            calls[which]()
        times[turn, which] = (time.process_time() - started) / repeats
    return times.min(axis=0)


def scaling():
    complete = [np.log(bv.ARFIMA().simulate(PARAMS, n, seed=1).rv.to_numpy()) for n in SIZES]
    gapped = [np.where(np.arange(len(x)) % 100 == 50, np.nan, x) for x in complete]
    cases = {
        "FFT": (by_fft, complete),
        "FFT, 1% of days missing": (by_fft, gapped),
        "Direct sums (numpy.convolve)": (by_direct_sums, complete),
    }
    times = best_cpu_times([partial(f, x) for f, series in cases.values() for x in series])
    print("| Likelihood and gradient | 1,000 days, ms | 10,000 days, ms | Ratio |")
    print("| --- | ---: | ---: | ---: |")
    for name, (short, long) in zip(cases, times.reshape(-1, 2), strict=True):
        print(f"| {name} | {1e3 * short:.3f} | {1e3 * long:.2f} | {long / short:.1f} |")
    small, large = (n * np.log(n) for n in SIZES)
    print(f"\nT log T gives a ratio of {large / small:.1f}, and T² of 100.\n")


def fits():
    data = bv.ARFIMA().simulate(PARAMS, SIZES[0], seed=1)
    print("| Fit of 1,000 days | CPU ms | Effective draws a second, slowest parameter |")
    print("| --- | ---: | ---: |")
    for model, method in [(bv.HAR(), "ols"), *((bv.ARFIMA(), m) for m in ("qml", "gibbs", "nuts"))]:
        call = partial(model.fit, data, method, seed=1, progress=False)
        fit = call()  # compiles
        (seconds,) = best_cpu_times([call], rounds=2 if fit.sampled else 9, repeats=1)
        rate = f"{fit.summary().ess_bulk.min() / seconds:,.0f}" if fit.sampled else ""
        print(f"| {type(model).__name__} by {method} | {1e3 * seconds:,.1f} | {rate} |")


if __name__ == "__main__":
    scaling()
    fits()
