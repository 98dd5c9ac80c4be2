import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bayesvol as bv
from bayesvol.models.garch import density, linear_recursion, log_recursion
from bayesvol.models.garch.estimation import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore:'rv' is missing or zero")


def test_a_fit_follows_the_models_equations(model, simulated, plain):
    data = simulated(model, 600, gaps=True)
    fit = model.fit(data, "qml")
    expected, size = plain(model, fit.params.to_dict(), data), len(fit.params)
    assert fit.loglikelihood == pytest.approx(expected.terms.sum(), abs=1e-8)
    assert fit.aic == pytest.approx(2 * size - 2 * expected.terms.sum())
    assert fit.bic == pytest.approx(size * np.log(600) - 2 * expected.terms.sum())
    assert_allclose(fit.volatility()["variance"], expected.variance[:-1])
    assert_allclose(fit.residuals()["standardized"], expected.eps, atol=1e-10)
    assert fit.forecast().variance[1] == pytest.approx(expected.variance[-1])


def test_a_simulation_follows_the_models_equations(model, simulated, plain, truth):
    data = simulated(model, 1000)
    filtered = plain(model, truth(model), data)
    # By then the filter has forgotten its first day.
    assert_allclose(data["true_variance"][400:], filtered.variance[400:-1], rtol=1e-6)


@pytest.mark.parametrize("recursion", [log_recursion, linear_recursion])
def test_a_filters_pullback_matches_finite_differences(recursion):
    rng = np.random.default_rng(1)
    vector, y, x = rng.uniform(0.05, 0.2, 10), rng.normal(0, 0.5, 60), rng.lognormal(size=60)
    x[[0, 20, 21, 59]] = np.nan
    weights = rng.normal(size=(3, 60))
    expected = approx_fprime(
        vector, lambda at: np.sum(weights * recursion.filter_days(at, y, x)), centered=True
    )
    path = recursion.filter_days(vector, y, x)
    assert_allclose(recursion.filter_pullback(vector, y, x, *path, *weights), expected, rtol=1e-6)


@pytest.mark.parametrize("nu", [2.1, 7.0, 200.0])
def test_the_t_densitys_pullback_matches_finite_differences(nu):
    h, eps, weights = np.random.default_rng(2).normal(size=(3, 20))
    expected = approx_fprime(
        np.r_[nu, h, eps],
        lambda at: weights @ density.return_terms(at[0], at[1:21], at[21:]),
        centered=True,
    )
    terms = density.return_terms(nu, h, eps)
    found = np.hstack(density.return_terms_pullback(nu, h, eps, terms, weights))
    assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


def test_the_gradient_of_the_search_matches_finite_differences(model, simulated):
    likelihood = Likelihood(model, model._validated(simulated(model, 300, gaps=True)))
    point = likelihood.starts()[0] + 0.005
    value, gradient = likelihood.total(point)
    expected = approx_fprime(point, lambda at: likelihood.terms(at).sum(), 1e-6, centered=True)
    assert value == pytest.approx(likelihood.terms(point).sum())
    assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "model", [bv.RGARCH(errors="t"), bv.GARCHX(mean="ar1", leverage=True)], ids=repr
)
def test_the_sandwich_survives_the_change_of_coordinates(model, simulated, plain):
    data = simulated(model, 700, seed=2)
    fit = model.fit(data, "qml")

    def terms(at):
        return plain(model, dict(zip(model.parameters, at, strict=True)), data).terms

    point = fit.params.to_numpy()
    scores = approx_fprime(point, terms, centered=True)
    bread = np.linalg.inv(approx_hess(point, lambda at: terms(at).sum()))
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert_allclose(fit.summary()["std_error"], expected, rtol=2e-3)


def test_qml_recovers_the_parameters(model, simulated, truth):
    fit = model.fit(simulated(model, 20_000), "qml")
    miss = fit.params.to_numpy() - list(truth(model).values())
    assert miss @ np.linalg.solve(fit.covariance, miss) < stats.chi2.isf(1e-3, len(miss))


@pytest.mark.slow
@pytest.mark.parametrize("model", [bv.REGARCH(errors="t"), bv.GARCH(leverage=True)], ids=repr)
def test_intervals_cover_the_truth(model, simulated, truth):
    true = np.array(list(truth(model).values()))
    tables = [model.fit(simulated(model, 5000, seed=s), "qml").summary() for s in range(100)]
    covered = np.mean([(table.lower < true) & (true < table.upper) for table in tables], axis=0)
    assert covered.min() >= stats.binom.ppf(1e-4, 100, 0.95) / 100


def test_persistence_and_the_news_impact_curve(model, simulated, advance):
    fit = model.fit(simulated(model, 1000), "qml")
    p, ratio = fit.params.to_dict(), fit.statistics.get("measure_ratio", 0.0)
    if isinstance(model, bv.RGARCH):
        persistence = p["beta"] + p["gamma"] * p["phi"]
        typical = np.exp((p["omega"] + p["gamma"] * p["xi"]) / (1 - persistence))
    elif "alpha" in p:
        persistence = p["alpha"] + p.get("theta", 0) / 2 + p["beta"] + p.get("gamma", 0) * ratio
        typical = p["omega"] / (1 - persistence)
    else:
        persistence, typical = p["beta"], np.exp(p["omega"])
    shocks = np.array([-3.0, 0.0, 0.5, 2.0])
    assert fit.statistics["persistence"] == pytest.approx(persistence)
    expected = advance(model, p, typical, shocks, rv=ratio * typical)[0]
    assert_allclose(fit.news_impact(shocks), expected)


def test_garch_stays_stationary_when_the_variance_trends():
    returns = np.random.default_rng(1).normal(size=1000) * np.exp(np.linspace(0, 6, 1000))
    fit = bv.GARCH().fit(returns, "qml")
    assert fit.statistics["persistence"] == pytest.approx(0.9999)


def test_only_the_first_two_zeros_of_a_run_have_a_term(simulated, plain):
    model = bv.GARCH(errors="t")
    data = simulated(model, 1000)
    data.iloc[300:320, 0] = 0.0
    fit = model.fit(data, "qml")
    terms = plain(model, fit.params.to_dict(), data).terms
    assert fit.loglikelihood == pytest.approx(terms.sum() - terms[302:320].sum())


def test_a_search_that_finds_no_maximum_says_so():
    returns = np.random.default_rng(1).permutation(np.repeat([-1.0, 1.0], 200))
    with pytest.warns(bv.ConvergenceWarning, match="no strict maximum"):
        fit = bv.GARCH().fit(returns, "qml")
    assert not fit.converged
    assert fit.summary()["std_error"].isna().all()


def test_tails_too_heavy_for_a_variance_are_flagged():
    returns = np.random.default_rng(1).standard_t(1.5, 1000)
    with pytest.warns(bv.ConvergenceWarning, match="nu ran down to 2"):
        assert not bv.GARCH(errors="t").fit(returns, "qml").converged


@pytest.mark.filterwarnings("ignore::bayesvol.DataWarning")
def test_a_variance_that_ignores_the_measure_is_flagged(simulated):
    data = simulated(bv.RGARCH(), 1000)
    data["returns"] = np.random.default_rng(2).normal(size=1000)
    with pytest.warns(bv.ConvergenceWarning, match="phi ran away"):
        assert not bv.RGARCH().fit(data, "qml").converged


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (bv.GARCH(), {"beta": 0.95}, r"alpha \+ beta must be below 1"),
        (bv.GARCH(leverage=True), {"theta": -0.2}, r"alpha \+ theta must not be negative"),
        (bv.GARCHX(), {"gamma": -0.1}, "gamma must not be negative"),
        (bv.RGARCH(), {"beta": 0.7}, "persistence must lie inside"),
        (bv.EGARCH(errors="t"), {"nu": 2.0}, "nu must be a finite number above 2"),
    ],
)
def test_impossible_parameters_are_refused(model, change, message, truth):
    with pytest.raises(bv.DataError, match=message):
        model.simulate(truth(model) | change, 100, seed=1)
