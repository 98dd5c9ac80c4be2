"""A forecast of one series whose first return is given."""

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
DATA = bv.datasets.sp500().iloc[-520:-120]
MODELS = {
    "qml": [bv.GARCH(mean="ar1"), bv.REGARCH(), bv.Arch(mean="Zero")],
    "laplace": [bv.ComponentREGARCH(), bv.ComponentEGARCH()],
    "ols": [bv.HAR()],
    "fastest": [bv.Pool([bv.GARCH(), bv.HAR()])],
}


@pytest.mark.parametrize(
    ("model", "method"), [(x, method) for method, each in MODELS.items() for x in each], ids=str
)
def test_a_scenario_is_an_update_with_that_day(model, method):
    fit = model.fit(DATA, method, seed=1)
    scenario = fit.forecast(4, given=-3)
    day = pd.DataFrame({"returns": -3.0, "parkinson": np.nan}, scenario.dates[:1])
    later = fit.update(day).forecast(3)
    np.testing.assert_allclose(scenario.variance, [0, *later.variance], rtol=0.01)
    expected = [3, *(3 + later.value_at_risk(0.05, cumulative=True))]
    np.testing.assert_allclose(scenario.value_at_risk(0.05, cumulative=True), expected, rtol=0.02)
    assert scenario.expected_shortfall()[1] == pytest.approx(3)
    assert (scenario.draws["returns"].sel(step=1) == -3).all()
    assert scenario.mean[1] == -3


def test_a_latent_variance_learns_from_the_given_return():
    fit = bv.SV().fit(DATA["returns"].to_numpy(), "transport", seed=1, draws=300, chains=1)
    crash, calm = (fit.forecast(2, given=x).variance[2] for x in (-4, 0.1))
    assert crash > 3 * calm
    assert fit.forecast(given=-4).value_at_risk()[1] == pytest.approx(4)


def test_percent_is_refused_for_data_in_decimals():
    fit = bv.GARCH().fit(DATA["returns"] / 100, "qml", units="decimal")
    with pytest.raises(bv.DataError, match=r"pass -0\.07"):
        fit.forecast(given=-7)
