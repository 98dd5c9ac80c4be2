import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bayesvol as bv

TRUTH = {"mu": 0.0, "phi": 0.95, "sigma": 0.25, "rho": -0.4, "xi": -0.4, "sigma_u": 0.3}
STILL = {"alpha": 0.0, "beta": 0.0}
KNOWN = bv.Pool(
    {
        "calm": bv.GARCH(
            errors="normal", mean="constant", fixed={"mu": 0.1, "omega": 1.0, **STILL}
        ),
        "wild": bv.GARCH(errors="t", fixed={"omega": 16.0, "nu": 5, **STILL}),
    },
    weights={"wild": 1, "calm": 29},
)
"""Its members have constant variances, so its law is known."""
LAWS, WEIGHTS = (stats.norm(0.1, 1), stats.t(5, scale=4 * np.sqrt(3 / 5))), np.array([29, 1]) / 30
CONSTANT = [bv.GARCH(errors="normal", fixed={"omega": v, **STILL}) for v in (1.0, 9.0)]
MEMBERS = {"REGARCH": bv.REGARCH(errors="t"), "HAR": bv.HAR(), "GARCH": bv.GARCH()}


@pytest.fixture(scope="module")
def data():
    return bv.RSV().simulate(TRUTH, 410, seed=1)[["returns", "rv"]]


def mixed(name, value):
    return sum(w * getattr(law, name)(value) for w, law in zip(WEIGHTS, LAWS, strict=True))


def quantile(level):
    return optimize.brentq(lambda x: mixed("cdf", x) - level, -99, 9, xtol=1e-12)


@pytest.mark.parametrize("level", [0.001, 0.01, 0.2])
def test_risk_is_that_of_the_known_mixture(data, level):
    forecast = KNOWN.fit(data, seed=1).forecast(2, paths=100)
    tail, _ = integrate.quad(lambda x: x * mixed("pdf", x), -np.inf, quantile(level))
    assert_allclose(forecast.value_at_risk(level), -quantile(level), rtol=1e-8)
    assert_allclose(forecast.expected_shortfall(level), -tail / level, rtol=1e-7)
    assert_allclose(forecast.variance, WEIGHTS @ [1, 16])
    assert_allclose(forecast.mean, WEIGHTS @ [0.1, 0])


def test_residuals_and_backtests_are_those_of_the_known_mixture(data):
    residuals, returns = KNOWN.fit(data).residuals()[1:], data["returns"][1:]
    assert_allclose(residuals["pit"], mixed("cdf", returns))
    assert_allclose(residuals["log_density"], np.log(mixed("pdf", returns)))
    result = bv.backtest(KNOWN, data, window=405, refit=3, levels=0.01)
    assert_allclose(result.value_at_risk(0.01), -quantile(0.01))
    assert_allclose(result.losses("log_score").squeeze(), -np.log(mixed("pdf", returns[-5:])))


def test_a_path_stays_with_one_member(data):
    forecast = bv.Pool(CONSTANT, (3, 1)).fit(data, seed=1).forecast(4, paths=40_000)
    assert np.mean((forecast.draws["variance"] > 5).all("step")) == 0.25
    loss = forecast.value_at_risk(0.01, cumulative=True)[4]
    # The sum of four days has an sd of 2 or of 6. 10,000 paths give the latter's 4% to 0.002.
    assert [0.75, 0.25] @ stats.norm.cdf(-loss / np.array([2, 6])) == pytest.approx(
        0.01, abs=0.0015
    )


def test_members_are_fitted_and_updated_as_they_are_alone(data):
    data = data.assign(rk=data["rv"] ** 0.9, news=np.arange(410) % 7)
    members = MEMBERS | {"other": bv.HAR(measure="rk", variance_regressors=["news"])}
    fit = bv.Pool(members, (4, 3, 2, 1)).fit(data[:400], "fastest").update(data)
    variances = []
    for name, model in members.items():
        alone = model.fit(data[:400], "ols" if isinstance(model, bv.HAR) else "qml").update(data)
        assert fit.process.members[name].data.equals(alone.data)
        assert_allclose(fit.summary().loc[name + "." + alone.params.index], alone.summary())
        future = {"regressors": "last"} if name == "other" else {}
        variances.append(alone.forecast(5, **future).variance)
    expected = np.average(variances, axis=0, weights=(4, 3, 2, 1))
    assert_allclose(fit.forecast(5, regressors="last").variance, expected)
    assert_allclose(fit.forecast(5).variance, expected)  # HAR needs no future values


@pytest.mark.parametrize("scale_proxy", [True, False])
def test_a_backtest_forecasts_the_weighted_mean_of_the_members(data, scale_proxy):
    models = MEMBERS | {"pool": bv.Pool(MEMBERS, (3, 2, 1))}
    refit = 2 if scale_proxy else 1  # a fit keeps its own factor, and the proxy takes each window's
    result = bv.backtest(models, data, window=404, horizon=3, refit=refit, scale_proxy=scale_proxy)
    expected = result.forecasts[list(MEMBERS)] @ np.array([3, 2, 1]) / 6
    assert_allclose(result.forecasts["pool"], expected)


@pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
def test_a_pool_with_a_sampler_and_a_pool_inside_is_stored_whole(data, tmp_path):
    pool = bv.Pool({"RSV": bv.RSV(), "rest": bv.Pool([bv.HAR(), bv.GARCH()])}, (1, 2))
    methods = {"RSV": {"draws": 300, "chains": 2}}
    fit = pool.fit(data[:400], "fastest", methods=methods, seed=1).update(data[:405])
    assert fit.process.members["RSV"].posterior["phi"].shape == (2, 300)
    bv.save(fit, tmp_path / "pool.nc")
    loaded = bv.load(tmp_path / "pool.nc")
    assert loaded.model == pool
    for table in (lambda x: x.summary(), lambda x: x.update(data).forecast(3).expected_shortfall()):
        assert table(loaded).equals(table(fit))
    bv.report(loaded, tmp_path / "pool.html")
    assert "RSV by transport and rest by fastest" in (tmp_path / "pool.html").read_text("utf-8")


def test_a_stored_backtest_keeps_the_members_methods(data, tmp_path):
    methods = {"pool": {"methods": {"GARCH": "laplace"}}}
    models = {"pool": bv.Pool(MEMBERS)}
    result = bv.backtest(models, data, window=408, methods=methods, checkpoint=tmp_path / "work")
    assert not result.forecasts.equals(bv.backtest(models, data, window=408).forecasts)
    bv.save(result, tmp_path / "study.nc")
    bv.report(loaded := bv.load(tmp_path / "study.nc"), tmp_path / "study.html")
    assert loaded.models == models
    assert "laplace" in (tmp_path / "study.html").read_text("utf-8")


def test_an_option_costs_the_weighted_mean_of_the_members_prices(data):
    fit = bv.Pool(CONSTANT, (3, 1)).fit(data, seed=1)
    price = bv.pricing.price(fit, spot=100, strike=100, days=9, units="percent").iloc[0]
    expected = [0.75, 0.25] @ (100 * (2 * stats.norm.cdf(np.array([0.03, 0.09]) / 2) - 1))
    assert price["call"] == pytest.approx(expected, abs=4 * price["std_error"])


def test_a_warning_names_its_member(data):
    methods = {"A": {"method": "gibbs", "draws": 10, "tune": 10, "chains": 1}}
    with pytest.warns(bv.ConvergenceWarning, match="Pool by default: A: "):
        fit = bv.Pool({"A": bv.ARFIMA(), "H": bv.HAR()}).fit(data, methods=methods, seed=1)
    assert not fit.converged


def test_a_pool_of_measures_needs_no_returns(data):
    fit = bv.Pool([bv.HAR(), bv.ARFIMA()]).fit(data["rv"], "fastest")
    alone = [member.forecast(3).variance for member in fit.process.members.values()]
    assert_allclose(fit.forecast(3).variance, np.mean(alone, axis=0))
    with pytest.raises(bv.DataError, match="without returns"):
        fit.forecast().value_at_risk()


def test_weights_may_come_in_any_form():
    forms = [(2, 1), np.array([2, 1]), {"b": 1, "a": 2}, pd.Series({"b": 1, "a": 2})]
    assert len({bv.Pool({"a": bv.HAR(), "b": bv.SV()}, weights) for weights in forms}) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": {}}, "got none"),
        ({"models": [bv.HAR, bv.SV]}, "the class HAR"),
        ({"models": [bv.HAR(), bv.HAR()]}, "listed twice"),
        ({"weights": (1, 2)}, "for each of REGARCH, HAR, GARCH"),
        ({"weights": {"HAR": 1}}, "for each of"),
        ({"weights": 1}, "for each of"),
        ({"weights": (1, 0, 1)}, "weight of HAR"),
        ({"weights": (1, 1, np.nan)}, "weight of GARCH"),
        ({"fixed": {"HAR.const": 0}}, "to a member"),
    ],
)
def test_bad_pools_are_refused(options, message):
    with pytest.raises(bv.DataError, match=message):
        bv.Pool(**{"models": MEMBERS} | options)


@pytest.mark.parametrize(
    ("methods", "message"),
    [("qml", "must map"), ({"har": "ols"}, "'HAR'"), ({"HAR": {"draws": 5}}, "not take draws")],
)
def test_bad_methods_are_refused_before_any_fit(data, methods, message):
    with pytest.raises(bv.DataError, match=message):
        bv.Pool(MEMBERS).fit(data, methods=methods)


def test_a_members_conflict_with_its_priors_shows(data, monkeypatch):
    monkeypatch.setattr(bv.HAR.process, "conflicts", lambda self: ["It conflicts."])
    with pytest.warns(bv.ConvergenceWarning, match="HAR: It conflicts."):
        bv.Pool(MEMBERS).fit(data, "fastest")
