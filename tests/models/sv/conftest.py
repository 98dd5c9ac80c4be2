import itertools

import numpy as np
import pytest

import bayesvol as bv

TRUTH = {"mu": 0.2, "phi": 0.95, "sigma": 0.25, "rho": -0.5, "xi": -0.4, "sigma_u": 0.45, "nu": 8.0}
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
def simulated(truth):
    def simulate(model, days=400, *, seed=1, **others):
        return model.simulate(truth(model, **others), days, seed=seed)

    return simulate


@pytest.fixture(scope="session")
def mean_and_error():
    """Of (chain, draw) values, with the Monte Carlo standard error that ArviZ gives."""
    from bayesvol import _compat

    def estimate(draws):
        draws = np.asarray(draws)
        return draws.mean(), draws.std() / np.sqrt(_compat.ess(draws, "mean"))

    return estimate
