import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import bayesvol as bv
from bayesvol.inference.likelihood import daily_terms
from bayesvol.models.garch import linear_recursion, log_recursion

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
    rng, count = np.random.default_rng(1), len(recursion.Coefficients._fields)
    vector, x = rng.uniform(0.05, 0.2, count), rng.lognormal(size=60)
    e, drift = rng.normal(0, 0.5, 60), rng.uniform(0, 0.2, 60)
    x[[0, 20, 21, 59]], e[30] = np.nan, 0.0
    if recursion is linear_recursion:
        vector[1] = 40 + 1e-5  # the days behind the first variance, which has no gradient
    weights = rng.normal(size=(3, 60))

    def total(at):
        return np.sum(weights * recursion.filter_days(*np.split(at, [count, count + 60]), x))

    expected = approx_fprime(np.r_[vector, e, drift], total, 1e-7, centered=True)
    path = recursion.filter_days(vector, e, drift, x)
    found = np.concatenate(recursion.filter_pullback(vector, e, drift, x, *path, *weights))
    assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


def test_the_gradient_of_the_search_matches_finite_differences(model, simulated, truth):
    process = model.process.unfitted(model, model._validated(simulated(model, 300, gaps=True)))
    names, point = list(truth(model)), np.array(list(truth(model).values()))
    inputs, total = process.exact_gradient()

    def by_name(at):
        return dict(zip(names, at, strict=True))

    def terms(at):
        return daily_terms(process, by_name(at)).sum()

    value, gradient = total(np.array(inputs(by_name(point)), float))
    slopes = approx_fprime(point, lambda at: np.array(inputs(by_name(at))), 1e-6, centered=True)
    assert value == pytest.approx(terms(point))
    expected = approx_fprime(point, terms, 1e-6, centered=True)
    assert_allclose(gradient @ slopes, expected, rtol=1e-5, atol=1e-5)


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
@pytest.mark.filterwarnings("ignore:The day's high is over four times")  # one day in 500,000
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


@pytest.mark.filterwarnings("ignore:.*as an unadjusted")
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
