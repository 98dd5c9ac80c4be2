import itertools

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv
from bayesvol.diagnostics.ranks import mean_ess

TRUTH = {"mu": 0.2, "phi": 0.95, "sigma": 0.25, "rho": -0.5, "xi": -0.4, "sigma_u": 0.45, "nu": 8.0}
TRUTH |= {"skew": -0.8, "mean_const": 0.1, "mean_ar1": -0.2, "mean_fear": 0.15}
TRUTH |= {"variance_fear": 0.02, "variance_meeting": 0.3}
TRUTH |= {"phi_2": 0.5, "sigma_2": 0.35, "rho_2": -0.4, "kappa": 0.7}
VARIANTS = [
    family(errors=errors, leverage=leverage)
    for family, errors, leverage in itertools.product(
        (bv.SV, bv.RSV), ("normal", "t"), (True, False)
    )
]


@pytest.fixture(params=VARIANTS, ids=repr)
def variant(request):
    return request.param


@pytest.fixture(scope="session")
def truth():
    return lambda model, **others: {name: (TRUTH | others)[name] for name in model.parameters}


@pytest.fixture(scope="session")
def full():
    """A family with every part at once."""
    parts = {"errors": "gh-skew-t", "mean": "ar1", "mean_regressors": ["fear"]}
    parts["variance_regressors"] = {"fear": 1, "meeting": 0}
    return lambda family, **others: family(**parts | others)


@pytest.fixture(scope="session")
def simulated(truth):
    def simulate(model, days=400, *, seed=1, **others):
        regressors = None
        if model.variance_regressors:
            fear = np.random.default_rng(seed).normal(1, 1, days)
            regressors = pd.DataFrame({"fear": fear, "meeting": 1.0 * (np.arange(days) % 5 == 0)})
        params = truth(model, **others) | dict(model.fixed or {})
        return model.simulate(params, days, seed=seed, regressors=regressors)

    return simulate


@pytest.fixture(scope="session")
def mean_and_error():
    """Of (chain, draw) values, with the Monte Carlo standard error that ArviZ gives."""

    def estimate(draws):
        draws = np.asarray(draws)
        return draws.mean(), draws.std() / np.sqrt(mean_ess(draws))

    return estimate
