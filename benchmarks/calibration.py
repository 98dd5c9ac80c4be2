"""Simulation-based calibration of the SV samplers (Talts and others, 2018).

Draw parameters from the prior and data from the model, and fit. If the sampler is exact, the rank
of each true value among its posterior draws is uniform.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesvol as bv
from bayesvol.priors import Beta, Gamma, InverseGamma, Normal
from benchmarks.common import show

PRIORS = {
    "mu": (Normal(0, 1), stats.norm(0, 1)),
    "phi": (Beta(20, 1.5), stats.beta(20, 1.5, loc=-1, scale=2)),
    "sigma_squared": (InverseGamma(4, 0.2), stats.invgamma(4, scale=0.2)),
    "rho": (Beta(3, 5), stats.beta(3, 5, loc=-1, scale=2)),
    "xi": (Normal(0, 0.5), stats.norm(0, 0.5)),
    "sigma_u_squared": (InverseGamma(4, 0.6), stats.invgamma(4, scale=0.6)),
    "nu": (Gamma(2, 0.2, shift=2), stats.gamma(2, loc=2, scale=5)),
}
"""Each prior as bayesvol takes it and, independently, as SciPy draws it."""
KEPT, BINS = 99, 10


def variants():
    """Every SV and RSV model, under the fixed priors."""
    for family, errors, leverage in itertools.product(
        (bv.SV, bv.RSV), ("normal", "t"), (True, False)
    ):
        names = family(errors=errors, leverage=leverage).parameters
        priors = {k: p for k, (p, _) in PRIORS.items() if k.removesuffix("_squared") in names}
        yield family(errors=errors, leverage=leverage, priors=priors)


def name_of(model):
    errors, leverage = "-t" * (model.errors == "t"), "" if model.leverage else ", no leverage"
    return f"{type(model).__name__}{errors}{leverage}"


def draw_truth(model, rng, size=None):
    values = {key: PRIORS[key][1].rvs(size, random_state=rng) for key in model.priors}
    return {k.removesuffix("_squared"): v**0.5 if "squared" in k else v for k, v in values.items()}


def ranks(model, replications, *, days=200, thin=10, method="transport", seed=1):
    """By replication, the rank of each parameter and of the last log variance, 0 to `KEPT`."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(replications):
        truth = draw_truth(model, rng)
        data = model.simulate(truth, days, seed=int(rng.integers(2**32)))
        data.iloc[days // 2, 0] = 0.0  # an unobserved return
        if "rv" in data:
            data.loc[data.index[5::20], "rv"] = np.nan
        options = {"draws": KEPT * thin, "chains": 1, "paths": 1, "seed": int(rng.integers(2**32))}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bv.BayesvolWarning)
            idata = model.fit(data, method, progress=False, **options).idata
        draws = {**idata["posterior"].data_vars, **idata["last_state"].data_vars}
        truth["last_h"] = np.log(data["true_variance"].iloc[-1])
        rows.append({k: np.sum(draws[k].to_numpy()[0, ::thin] < v) for k, v in truth.items()})
    return pd.DataFrame(rows)


def uniformity(table):
    """By column of `ranks`, the p-value of a chi-square test."""
    counts = table.apply(lambda x: np.bincount(x * BINS // (KEPT + 1), minlength=BINS))
    return pd.Series(stats.chisquare(counts).pvalue, table.columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    count = parser.parse_args().replications
    table = pd.DataFrame(
        {name_of(m): uniformity(ranks(m, count, seed=i)) for i, m in enumerate(variants())}
    ).T.rename_axis("Model")
    p_values = table.stack().dropna()
    show(
        f"Uniformity of ranks: p-values from {count} replications of 200 days",
        table.round(2).fillna(""),
        f"The least of {len(p_values)} is {p_values.min():.4f}. Against a uniform law, they give a "
        f"Kolmogorov-Smirnov p-value of {stats.kstest(p_values, 'uniform').pvalue:.2f}.",
    )


if __name__ == "__main__":
    main()
