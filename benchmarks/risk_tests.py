"""The size and power of the risk tests on overlapping returns: python -m benchmarks.risk_tests"""

import numpy as np
import pandas as pd

from bayesvol.evaluation.risk import risk_table

TESTS = ["kupiec_p", "independence_p", "christoffersen_p", "mcneil_frey_p"]


def rejection_rates(freedom, days, *, level=0.01, horizon=10, samples=1_000, seed=0):
    """At 5%, for sums of independent t returns. Power is against a VaR a fifth too small."""
    rng = np.random.default_rng(seed)
    sums = np.sort(rng.standard_t(freedom, (400_000, horizon)).sum(axis=1))
    tail = -sums[: int(level * len(sums))]
    var = pd.DataFrame({"true": np.full(days, tail[-1]), "low": 0.8 * tail[-1]})
    shortfall, rows = var * tail.mean() / tail[-1], []
    for daily in rng.standard_t(freedom, (samples, days + horizon - 1)):
        returns = np.convolve(daily, np.ones(horizon), "valid")
        every = risk_table(returns, var, shortfall, level, horizon)[TESTS].to_numpy()
        apart = risk_table(returns[::horizon], var[::horizon], None, level, 1)
        rows.append([*every[0], every[1, 0], apart.loc["low", "kupiec_p"]])
    return (pd.DataFrame(rows, columns=[*TESTS, "power", "power_of_one_start"]) < 0.05).mean()


if __name__ == "__main__":
    laws = {"normal": 1e6, "t(4)": 4}
    rates = {(x, days): rejection_rates(laws[x], days) for x in laws for days in (1_000, 2_500)}
    print(pd.DataFrame(rates).T.to_string())
