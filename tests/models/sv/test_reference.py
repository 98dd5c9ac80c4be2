"""Every sampler against the exact posterior of the first 1,000 Nikkei days."""

import numpy as np
import pytest

import bayesvol as bv

PRESET = {"priors": "watanabe-nakajima"}
MODELS = {
    "SV": bv.SV(**PRESET),
    "SVt": bv.SV(errors="t", **PRESET),
    "RSV": bv.RSV(**PRESET),
    "RSVt": bv.RSV(errors="t", **PRESET),
    "SV-no-leverage": bv.SV(leverage=False, **PRESET),
}
PUBLISHED_INEFFICIENCY = {"SV": 267, "RSV": 52, "RSVt": 105}
SLOW = pytest.mark.slow

pytestmark = pytest.mark.filterwarnings("ignore:'rv' is missing:bayesvol.DataWarning")


@pytest.mark.parametrize(
    ("method", "chains"),
    [
        ("transport", 4),
        # Two chains may fall short of the effective draws that avert a warning.
        pytest.param("gibbs", 2, marks=[SLOW, pytest.mark.filterwarnings("ignore:.*mix slowly")]),
        pytest.param("nuts", 4, marks=SLOW),
    ],
)
@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_is_exact(name, method, chains, market, reference, mean_and_error):
    fit = MODELS[name].fit(market("nikkei225")[:1000], method, chains=chains, seed=1)
    if method == "gibbs" and name in PUBLISHED_INEFFICIENCY:
        assert fit.summary()["inefficiency"].max() <= PUBLISHED_INEFFICIENCY[name]
    exact = reference["nikkei_first_1000"]["exact_posterior"]["models"][name]
    for parameter, draws in fit.posterior.items():
        mean, error = mean_and_error(draws)
        error = np.hypot(error, exact[parameter]["mcse"])
        assert mean == pytest.approx(exact[parameter]["mean"], abs=4 * error), parameter
        assert float(draws.std()) == pytest.approx(exact[parameter]["sd"], abs=4 * error), parameter

    _, error = mean_and_error(np.exp(fit.idata["last_state"]["last_h"]))
    expected = exact["next_variance"]
    assert fit.forecast().variance[1] == pytest.approx(
        expected["mean"], abs=4 * np.hypot(error, expected["mcse"])
    )


@SLOW
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("priors", "most"), [("watanabe-nakajima", 5), (None, 10)])
def test_transport_is_efficient(name, priors, most, market):
    preset = MODELS[name]
    model = type(preset)(errors=preset.errors, leverage=preset.leverage, priors=priors)
    fit = model.fit(market("nikkei225")[:1000], "transport", draws=4000, seed=2)
    assert fit.summary()["inefficiency"].max() <= most
