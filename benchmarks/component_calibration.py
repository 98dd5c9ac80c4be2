"""Simulation-based calibration of the component models, as `benchmarks.calibration` does for SV.

The priors do not depend on the data here, and the slow component's start is known.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import bayesvol as bv
from bayesvol.models.component import learned
from bayesvol.priors import Beta, Gamma, InverseGamma, Normal
from benchmarks.calibration import KEPT, uniformity
from benchmarks.common import show

_OVERRIDES = {"delta0": Normal(-0.02, 0.02), "delta2": Normal(0.25, 0.1), "xi": Normal(0, 0.3)}
PRIORS = {
    "ComponentREGARCH": learned.RV | _OVERRIDES | {"sigma_u_squared": InverseGamma(10, 2)},
    "ComponentEGARCH": learned.CLOSES,
}


def drawn(prior, rng):
    """By SciPy, and so independently of the package's own draws."""
    match prior:
        case Normal(mean, sd):
            return stats.norm.rvs(mean, sd, random_state=rng)
        case Gamma(shape, rate, shift):
            return stats.gamma.rvs(shape, shift, 1 / rate, random_state=rng)
        case Beta(a, b):
            return stats.beta.rvs(a, b, -1, 2, random_state=rng)
    return stats.invgamma.rvs(prior.shape, scale=prior.scale, random_state=rng)


@dataclass(frozen=True, kw_only=True, repr=False)
class _KnownStart(bv.ComponentREGARCH):
    def _coefficients(self, params, moments):
        return super()._coefficients(params, moments)._replace(first=0.0)


def ranks(family, method, replications, *, days=300, thin=3, seed=1):
    """By replication, the rank of each parameter among the posterior's draws, 0 to `KEPT`."""
    kind = _KnownStart if family == "ComponentREGARCH" else bv.ComponentEGARCH
    model = kind(events="news", priors=PRIORS[family])
    news = pd.DataFrame({"news": np.arange(days) % 21 == 10})
    rng, rows = np.random.default_rng(seed), []
    options = {"draws": KEPT * thin, "tune": 200, "chains": 1} if method == "nuts" else {}
    for _ in range(replications):
        truth = {key: drawn(prior, rng) for key, prior in PRIORS[family].items()}
        truth["omega"] = truth.pop("level") - truth.get("xi", 0)
        if "sigma_u_squared" in truth:
            truth["sigma_u"] = truth.pop("sigma_u_squared") ** 0.5
        data = model.simulate(truth, days, seed=int(rng.integers(2**32)), regressors=news)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bv.BayesvolWarning)
            fit = model.fit(data, method, seed=int(rng.integers(2**32)), progress=False, **options)
        if fit.sampled:
            draws = {name: fit.posterior[name].to_numpy()[0, ::thin] for name in truth}
        else:
            table = fit.summary()[["estimate", "std_error"]]
            draws = {name: rng.normal(*table.loc[name], KEPT) for name in truth}
        rows.append({name: np.sum(draws[name] < value) for name, value in truth.items()})
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    count = parser.parse_args().replications
    for family in PRIORS:
        table = pd.DataFrame({x: uniformity(ranks(family, x, count)) for x in ("nuts", "laplace")})
        title = f"{family}: p-values of uniform ranks, from {count} replications of 300 days"
        show(title, table.round(3).rename_axis("Parameter"))


if __name__ == "__main__":
    main()
