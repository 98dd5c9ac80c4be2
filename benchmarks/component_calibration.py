"""Simulation-based calibration of ComponentREGARCH, as `benchmarks.calibration` does for SV.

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
from bayesvol.priors import Gamma, InverseGamma, Normal
from benchmarks.calibration import KEPT, uniformity
from benchmarks.common import show

NORMALS = {name: (mean, sd) for name, (mean, _, sd) in learned.PRIORS.items()} | {
    "delta0": (-0.02, 0.02),
    "delta2": (0.25, 0.1),
}
PRIORS = {name: (Normal(*law), stats.norm(*law)) for name, law in NORMALS.items()} | {
    "sigma_u_squared": (InverseGamma(10, 2), stats.invgamma(10, scale=2)),
    "nu": (Gamma(6, 1, shift=2), stats.gamma(6, loc=2)),
}
"""Each prior as bayesvol takes it and, independently, as SciPy draws it."""


@dataclass(frozen=True, kw_only=True, repr=False)
class _KnownStart(bv.ComponentREGARCH):
    def _coefficients(self, params, moments):
        return super()._coefficients(params, moments)._replace(first=0.0)


def ranks(method, replications, *, days=300, thin=3, seed=1):
    """By replication, the rank of each parameter among the posterior's draws, 0 to `KEPT`."""
    model = _KnownStart(priors={key: prior for key, (prior, _) in PRIORS.items()})
    rng, rows = np.random.default_rng(seed), []
    options = {"draws": KEPT * thin, "tune": 200, "chains": 1} if method == "nuts" else {}
    for _ in range(replications):
        truth = {key: law.rvs(random_state=rng) for key, (_, law) in PRIORS.items()}
        truth["omega"] = truth.pop("level") - truth["xi"]
        truth["sigma_u"] = truth.pop("sigma_u_squared") ** 0.5
        data = model.simulate(truth, days, seed=int(rng.integers(2**32)))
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
    parser.add_argument("--replications", type=int, default=300)
    count = parser.parse_args().replications
    table = pd.DataFrame({x: uniformity(ranks(x, count)) for x in ("nuts", "laplace")})
    title = f"Uniformity of ranks: p-values from {count} replications of 300 days"
    show(title, table.round(3).rename_axis("Parameter"))


if __name__ == "__main__":
    main()
