"""Skewed errors, means, regressors and fixed parameters in SV and RSV, as users meet them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvol as bv
from bayesvol.priors import Beta

pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
SHORT = {"draws": 200, "tune": 100, "chains": 1, "seed": 1}
PLAIN = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}


@pytest.fixture(scope="module")
def known(full, truth):
    """Everything fixed, and measures so exact that they show the path."""
    return full(bv.RSV, fixed=truth(full(bv.RSV), sigma_u=1e-7))


def test_with_all_fixed_the_forecast_is_the_closed_form(simulated):
    data = simulated(bv.RSV(), 100)
    data.iloc[-1, data.columns.get_loc("rv")] = np.e  # so the last h is 1
    model = bv.RSV(leverage=False, fixed=PLAIN | {"xi": 0.0, "sigma_u": 1e-7})
    fit = model.fit(data)
    assert fit.forecast().variance[1] == pytest.approx(2.573, abs=5e-4)
    assert fit.params.to_dict() == dict(model.fixed)


def test_a_forecast_matches_a_plain_simulation(known, simulated):
    p, rng, count = known.fixed, np.random.default_rng(1), 100_000
    data = simulated(known, 100, sigma_u=1e-7)
    data.iloc[-1, 0] = 0.0  # so that the last eps is unknown
    later = pd.DataFrame({"fear": [5.0, 1.0, 3.0], "meeting": [1.0, 0.0, 1.0]})
    forecast = known.fit(data).forecast(3, regressors=later, paths=50_000)

    fear, (m, s2) = [data["fear"].iloc[-1], 5.0, 1.0], stats.invgamma(4, scale=4).stats()
    h, y, eps, total = np.log(data["rv"].iloc[-1]) - p["xi"], 0.0, rng.standard_normal(count), 0.0
    for step in range(3):
        eta = p["rho"] * eps + np.sqrt(1 - p["rho"] ** 2) * rng.standard_normal(count)
        h = p["mu"] + p["phi"] * (h - p["mu"]) + p["sigma"] * eta
        h += p["variance_fear"] * fear[step] + p["variance_meeting"] * later["meeting"][step]
        eps, g = rng.standard_normal(count), 8 / rng.chisquare(8, count)
        shock = (p["skew"] * (g - m) + np.sqrt(g) * eps) / np.sqrt(p["skew"] ** 2 * s2 + m)
        y = (
            p["mean_const"]
            + p["mean_ar1"] * y
            + p["mean_fear"] * fear[step]
            + shock * np.exp(h / 2)
        )
        total = total + y
        for found, sample in ((forecast.variance, np.exp(h)), (forecast.mean, y)):
            assert found[step + 1] == pytest.approx(sample.mean(), abs=4 * stats.sem(sample))
    for sample, cumulative in ((y, False), (total, True)):
        loss = forecast.value_at_risk(0.02, cumulative=cumulative)[3]
        assert np.mean(sample < -loss) == pytest.approx(0.02, abs=4 * np.sqrt(0.02 * 3 / count))
        beyond = loss + np.maximum(-sample - loss, 0) / 0.02
        shortfall = forecast.expected_shortfall(0.02, cumulative=cumulative)[3]
        assert shortfall == pytest.approx(beyond.mean(), abs=7 * stats.sem(beyond))


def test_a_regressor_moves_no_forecast_before_its_lag_allows(known, simulated):
    fit = known.fit(simulated(known, 100, sigma_u=1e-7))
    later = pd.DataFrame({"fear": np.full(4, 3.0), "meeting": np.zeros(4)})
    base = fit.forecast(4, regressors=later, paths=1_000).summary()
    for column, first in (("meeting", 2), ("fear", 3)):
        changed = later.copy()
        changed.loc[1, column] += 1  # the second day ahead
        moved = (fit.forecast(4, regressors=changed, paths=1_000).summary() != base).any(axis=1)
        assert moved.tolist() == [step >= first for step in range(1, 5)]


def test_an_update_filters_as_one_pass_does(known, simulated, tmp_path):
    data = simulated(known, 110, sigma_u=1e-7)
    bv.save(known.fit(data[:100]).update(data[100:105]), tmp_path / "fit.nc")
    updated, whole = bv.load(tmp_path / "fit.nc").update(data[105:]), known.fit(data)
    one, other = (fit.forecast(2, regressors="last") for fit in (updated, whole))
    assert_allclose(one.mean, other.mean)
    assert_allclose(one.variance, other.variance, rtol=0.01)  # from the last day's lam


def test_rescaling_changes_only_the_units(full, simulated):
    model = full(bv.RSV)
    data = simulated(model, 300)
    scaled = data.assign(returns=data["returns"] / 100, rv=data["rv"] / 1e4, fear=data["fear"] * 50)
    one, other = (model.fit(x, "transport", **SHORT) for x in (data, scaled))
    expected = one.params.copy()
    expected["mu"] -= np.log(1e4)
    expected[["mean_const", "mean_fear", "variance_fear"]] /= [100, 5_000, 50]
    assert_allclose(other.params, expected, rtol=1e-5)
    risks = [
        fit.forecast(2, regressors="last", paths=1_000).value_at_risk() for fit in (one, other)
    ]
    assert_allclose(risks[1], risks[0] / 100, rtol=1e-5)


@pytest.mark.parametrize("fixed", [None, {"mu": 0.2, "rho": -0.5, "mean_const": 0.1}], ids=str)
def test_gibbs_and_transport_agree_with_a_mean_and_regressors(fixed, full, simulated):
    model = full(bv.RSV, errors="t", fixed=fixed, priors={"mean_ar1": Beta(30, 50)})
    methods = {"gibbs": {"draws": 50_000}, "transport": {"draws": 10_000}}
    comparison = bv.compare_samplers(model, simulated(model, 150), methods, chains=2, seed=1)
    assert comparison.agree, comparison


def test_smoothing_at_fixed_values_is_the_posterior_with_one_pinned_by_its_prior(simulated, truth):
    values = truth(bv.SV(errors="gh-skew-t"))
    held = bv.SV(errors="gh-skew-t", fixed=values)
    pinned = {"mu": bv.priors.Normal(values.pop("mu"), 1e-4)}
    data = simulated(held, 200)
    sampled = bv.SV(errors="gh-skew-t", fixed=values, priors=pinned).fit(data, "transport", seed=1)
    gaps = np.log(held.fit(data).volatility(seed=1)["variance"] / sampled.volatility()["variance"])
    # h has a posterior sd near 0.4, and each side has some hundreds of effective paths.
    assert abs(gaps.mean()) < 0.03
    assert gaps.std() < 0.05


@pytest.mark.parametrize("method", ["qml", "gmm"])
def test_a_classical_estimator_holds_a_fixed_parameter(method):
    data = bv.SV(leverage=False).simulate(PLAIN, 3_000, seed=1) / 100
    free = bv.SV(leverage=False).fit(data, method)
    for name in PLAIN:
        held = bv.SV(leverage=False, fixed={name: free.params[name]}).fit(data, method)
        assert_allclose(held.params, free.params, rtol=1e-4 if method == "qml" else 1e-3)
    other = bv.SV(leverage=False, fixed={"phi": 0.5}).fit(data, method)
    assert other.params["phi"] == 0.5
    assert other.params["sigma"] > 1.5 * free.params["sigma"]


@pytest.mark.parametrize(
    ("options", "method", "needed"),
    [
        ({"errors": "gh-skew-t"}, "gibbs", "errors='normal' or errors='t'"),
        ({"errors": "gh-skew-t"}, "single-move", "errors='normal' or errors='t'"),
        ({"mean": "constant"}, "qml", "mean='zero'"),
        ({"variance_regressors": ["fear"]}, "gmm", "no regressors"),
    ],
)
def test_a_method_that_cannot_serve_names_those_that_can(options, method, needed):
    with pytest.raises(bv.DataError, match=rf"needs {needed} on SV;.* takes nuts, .*transport"):
        bv.SV(leverage=False, **options).fit(None, method)


@pytest.mark.parametrize("options", [{"fixed": {"mu": 0}}, {"priors": "watanabe-nakajima"}])
def test_a_level_for_other_units_is_refused(options, simulated):
    with pytest.raises(bv.DataError, match=r"far from the log variance.*9.21 lower"):
        bv.SV(**options).fit(simulated(bv.SV())["returns"] / 100, "transport")


def test_a_prior_that_is_only_at_odds_with_the_level_warns(simulated):
    with pytest.warns(bv.DataWarning, match="The prior on mu.*far from the log variance"):
        bv.SV(priors={"mu": bv.priors.Normal(3, 0.1)}).priors_for(simulated(bv.SV()))


@pytest.mark.parametrize("name", ["parkinson", "Garman-Klass", "gk_var", "Range"])
def test_rsv_refuses_a_daily_range(name, simulated):
    data = simulated(bv.RSV()).rename(columns={"rv": name})
    with pytest.raises(bv.DataError, match=r"daily range.*ComponentREGARCH"):
        bv.RSV(measure=name).fit(data, "transport")


def test_knots_are_checked(simulated):
    with pytest.raises(bv.DataError, match="knots must be at most 133"):
        bv.SV().fit(simulated(bv.SV()), "gibbs", knots=200)


def test_skewed_option_prices_tilt_the_smile():
    smiles = []
    for skew in (-1.5, 1.5):
        model = bv.SV(errors="gh-skew-t", leverage=False, fixed=PLAIN | {"nu": 12, "skew": skew})
        fit = model.fit(model.simulate({}, 100, seed=1))
        table = bv.pricing.price(fit, spot=100, strike=[96, 104], days=5, units="percent", seed=1)
        assert table.attrs["method"] == "simulation"
        smiles.append(np.diff(table["implied_volatility"])[0])
    assert smiles[0] < 0 < smiles[1]
