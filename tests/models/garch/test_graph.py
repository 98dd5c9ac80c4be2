import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import bayesvol as bv

pytestmark = pytest.mark.filterwarnings("ignore:'rv' is missing or zero")

RICHEST = [bv.REGARCH(errors="t"), bv.GARCHX(errors="t", mean="ar1", leverage=True)]
ONE_OF_EACH = [*RICHEST, bv.EGARCH(), bv.RGARCH(), bv.GARCH()]


def interpreted():
    from pytensor.compile.mode import Mode

    return Mode(linker="py", optimizer=None)


@pytest.mark.parametrize("model", ONE_OF_EACH, ids=repr)
def test_the_graph_has_the_models_likelihood(model, simulated, plain):
    data = simulated(model, 120, gaps=True)
    built = model._graph(model._validated(data))
    graph = built.model
    point = {
        graph.rvs_to_values[free].name: np.asarray(built.starts[free.name][0] + 0.01)
        for free in graph.free_RVs
    }
    outputs = [graph.datalogp, *graph.replace_rvs_by_values([graph[n] for n in model.parameters])]
    evaluate = graph.compile_fn(outputs, inputs=graph.value_vars, mode=interpreted())
    logp, *values = evaluate(point)
    params = dict(zip(model.parameters, map(float, values), strict=True))
    assert logp == pytest.approx(plain(model, params, data).terms.sum())


@pytest.mark.parametrize("model", ONE_OF_EACH, ids=repr)
def test_the_compiled_gradient_matches_finite_differences(model, simulated):
    from bayesvol.inference.density import Density

    graph = model._graph(model._validated(simulated(model, 300, gaps=True)))
    density = Density(graph, model.parameters)
    memory, _ = density.memory(graph)

    def evaluate(point):
        gradient, logp = np.full(len(point), np.nan), np.empty(1)
        assert density(point.ctypes.data, gradient, logp, memory) == 0
        return logp[0], gradient

    point = np.array([graph.starts[free.name][0] + 0.01 for free in graph.model.free_RVs])
    expected = approx_fprime(point, lambda at: evaluate(at)[0], 1e-5, centered=True)
    assert_allclose(evaluate(point)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", ONE_OF_EACH, ids=repr)
def test_nuts_sits_on_the_qml_estimate(model, simulated, truth):
    data = simulated(model, 2000, gaps=True)
    fit, qml = model.fit(data, seed=1, cores=1), model.fit(data, "qml").summary()
    table = fit.summary()
    assert fit.idata.sample_stats["diverging"].sum() == 0
    # Skew moves a median off the mode by a share of an sd, and a mean half as far again. The next
    # test shows that the most skewed case is the true posterior.
    median = fit.posterior.median().to_pandas()
    assert_allclose((median - qml["estimate"]) / table["sd"], 0, atol=0.75)
    assert_allclose(table["sd"], qml["std_error"], rtol=0.35)
    assert_allclose((table["mean"] - list(truth(model).values())) / table["sd"], 0, atol=3.5)

    first, second = fit.forecast(10, seed=1), fit.forecast(10, seed=2)
    paths = first.draws["variance"]
    assert first.variance.equals(second.variance)
    assert (abs(paths.mean("draw") - first.variance) < 4 * paths.std("draw") / 100).all()


@pytest.mark.slow
def test_the_garch_posterior_matches_integration_on_a_grid(simulated):
    data = simulated(bv.GARCH(), 2000)
    y = data["returns"].to_numpy()
    axes = np.linspace(0.002, 0.4, 50), np.linspace(0.005, 0.2, 25), np.linspace(0.5, 0.97, 50)
    omega, alpha, beta = grid = np.array(np.meshgrid(*axes)).reshape(3, -1)
    variance, log_density = np.mean(y**2), stats.halfnorm.logpdf(omega, scale=y.var() / 2)
    for square in y**2:
        log_density -= (np.log(variance) + square / variance) / 2
        variance = omega + alpha * square + beta * variance
    weights = np.exp(log_density - log_density.max()) * (alpha + beta < 1)
    table = bv.GARCH().fit(data, seed=1).summary()
    errors = (table["mean"] - grid @ weights / weights.sum()) / table["sd"]
    assert_allclose(errors * np.sqrt(table["ess_bulk"]), 0, atol=4)


@pytest.mark.slow
@pytest.mark.parametrize("model", [bv.REGARCH(errors="t"), bv.RGARCH(), bv.GARCH()], ids=repr)
def test_nuts_sits_on_the_qml_estimate_of_a_real_index(model, market):
    data = market("sp500").loc["2005":"2012"]
    fit = model.fit(data, seed=1, cores=1)
    table = fit.summary()
    assert fit.idata.sample_stats["diverging"].sum() == 0
    assert_allclose((table["mean"] - model.fit(data, "qml").params) / table["sd"], 0, atol=0.75)


@pytest.mark.slow
def test_a_tight_prior_moves_the_posterior(simulated):
    model = bv.EGARCH(priors={"theta": bv.priors.Normal(0.05, 0.001)})
    fit = model.fit(simulated(model, 2000), seed=1, cores=1)
    assert fit.params["theta"] == pytest.approx(0.05, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("model", [*RICHEST, bv.RGARCH()], ids=repr)
def test_the_prior_predictive_draws_whole_histories_from_the_priors(model, simulated):
    import pymc as pm

    data = simulated(model, 150, gaps=True)
    with model.to_pymc(data):
        drawn = pm.sample_prior_predictive(1000, random_seed=1)
    expected = model.table(model._validated(data)).draw_prior(5000, np.random.default_rng(1))
    for name, draws in expected.items():
        assert stats.ks_2samp(drawn.prior[name].values.ravel(), draws).pvalue > 1e-4, name
    returns = drawn.prior_predictive["returns"]
    assert returns.indexes["date"].equals(data.index)
    assert np.isfinite(returns).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", RICHEST, ids=repr)
def test_pymcs_own_sampler_and_posterior_predictive(model, simulated, plain):
    import pymc as pm

    data = simulated(model, 500, gaps=True)
    with model.to_pymc(data):
        trace = pm.sample(300, tune=400, chains=1, random_seed=1, progressbar=False)
        drawn = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    posterior = {name: trace.posterior[name].values[0] for name in model.parameters}
    ours = model.fit(data, seed=1, cores=1, target_accept=0.95).summary()
    for name, draws in posterior.items():
        error = ours["sd"][name] * np.sqrt(bv.diagnostics.inefficiency(draws) / len(draws))
        assert draws.mean() == pytest.approx(ours["mean"][name], abs=4.5 * error), name

    # Filtering a drawn history, at the parameters that drew it, must give back the model's shocks.
    uniform = []
    for i in range(0, 300, 15):
        p = {name: draws[i] for name, draws in posterior.items()}
        history = data.assign(returns=drawn.posterior_predictive["returns"][0, i].to_series())
        if "sigma_u" in p:
            history["rv"] = np.exp(drawn.posterior_predictive["log_measure"][0, i].to_series())
        shocks = plain(model, p, history)
        uniform.append(stats.t.cdf(shocks.eps[150:] / np.sqrt(1 - 2 / p["nu"]), p["nu"]))
        if "sigma_u" in p:
            uniform.append(stats.norm.cdf(shocks.u[150:] / p["sigma_u"]))
    assert stats.kstest(np.concatenate(uniform), "uniform").pvalue > 1e-3
