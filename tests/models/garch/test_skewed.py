import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

import bayesvol as bv

GJR = bv.GARCH(errors="skew-t", mean="constant", leverage=True)


@pytest.mark.parametrize("name", ["sp500", "dax", "nikkei225_long"])
def test_the_skewed_gjr_is_archs(market, name):
    y = market(name)["returns"]
    fit = GJR.fit(y, "qml")
    p, first = fit.params, np.mean((y - fit.params["mu"]) ** 2)
    # The backcast from which arch's first variance is ours.
    backcast = (first - p["omega"]) / (p["alpha"] + p["theta"] / 2 + p["beta"])
    own = arch_model(y, o=1, dist="skewt").fit(disp="off", backcast=backcast, tol=1e-12)
    assert fit.loglikelihood == pytest.approx(own.loglikelihood, abs=1e-3)
    assert_allclose((p - own.params.to_numpy()) / own.std_err.to_numpy(), 0, atol=0.02)
    quantile = own.model.distribution.ppf(0.01, own.params.to_numpy()[-2:])
    sd = np.sqrt(own.forecast().variance.iloc[-1, 0])
    loss = -own.params["mu"] - sd * quantile
    assert fit.forecast().value_at_risk(0.01)[1] == pytest.approx(loss, rel=1e-3)


def test_skew_changes_how_much_variance_falls_pass_on():
    params = {"mu": 0, "omega": 0.05, "alpha": 0, "theta": 0.3, "beta": 0.7, "nu": 30, "skew": -0.7}
    model = bv.GARCH(**vars(GJR) | {"fixed": params})
    forecast = model.fit(model.simulate({}, 100, seed=1), seed=1).forecast(10, paths=100_000)
    paths = forecast.draws["variance"][:, -1]
    error = float(paths.std()) / 100_000**0.5
    assert float(paths.mean()) == pytest.approx(forecast.variance[10], abs=4 * error)
    symmetric = 1 / 3 + 0.85**9 * (forecast.variance[1] - 1 / 3)
    assert forecast.variance[10] - symmetric > 20 * error


def test_option_prices_under_skewed_errors_keep_the_forward_and_favour_puts():
    params = {"omega": 0.05, "alpha": 0.05, "beta": 0.9, "nu": 10}
    y, smiles = bv.datasets.sp500()[-300:], []
    for skew in (-0.5, 0.5):
        fit = bv.GARCH(errors="skew-t", fixed=params | {"skew": skew}).fit(y, seed=1)
        table = bv.pricing.price(fit, spot=100, days=2, strike=[96, 104], units="percent")
        assert_allclose(table["call"] - table["put"], [4, -4])
        smiles.append(table["implied_volatility"].diff().iloc[-1])
    assert smiles[0] < -0.03 < 0.03 < smiles[1]


def test_garchx_simulates_the_fitted_process_or_says_what_it_lacks(market):
    data = market("nikkei225")[["returns", "rv"]].dropna()
    fit = bv.GARCHX().fit(data, "qml")
    with pytest.raises(bv.DataError, match="measure_ratio="):
        fit.model.simulate(fit.params, 10)
    ratio, p = fit.statistics["measure_ratio"], fit.params
    days = fit.model.simulate(p, 200_000, seed=1, measure_ratio=ratio)["true_variance"]
    stationary = p["omega"] / (1 - p["alpha"] - p["beta"] - p["gamma"] * ratio)
    batches = days.to_numpy().reshape(50, -1).mean(axis=1)
    assert days.mean() == pytest.approx(stationary, abs=4 * batches.std() / 50**0.5)
    assert stationary == pytest.approx(data["returns"].var(), rel=0.25)


def test_an_explosion_names_the_horizon_that_is_sound():
    y = np.resize([1.0, -1.0, 0.9, -0.9], 100)
    model = bv.EGARCH(errors="normal", fixed={"omega": 3, "beta": 0.99, "theta": 0, "gamma": 0})
    fit = bv.GARCH(errors="normal", fixed={"omega": 1.1, "alpha": 1.0, "beta": 0}).fit(y)
    with pytest.raises(bv.DataError, match="horizon=7 or less"):
        fit.forecast(22)  # 0.81 + 1.1 k passes nine times the largest square at k = 8
    assert fit.forecast(7).variance[7] == pytest.approx(8.51)
    with pytest.raises(bv.DataError, match=r"step 1 is 20.1(?!.*horizon)"):
        model.fit(y).forecast()
