"""A fit's draws, and ArviZ's leave-one-out, in the model that `to_pymc` gives."""

import numpy as np
import pytest
from scipy import special, stats

import bayesvol as bv
from bayesvol.priors import Gamma, LogitNormal
from bayesvol.results.groups import groups_for_pymc
from bayesvol.results.outcome import Chains
from bayesvol.runtime import compat
from tests.catalogue import CATALOGUE

TRUTH = {"mu": 0.2, "phi": 0.9, "sigma": 0.5, "rho": -0.5, "xi": -0.3, "sigma_u": 0.3}
MODELS = [
    *(entry.model for entry in CATALOGUE if hasattr(entry.model, "to_pymc")),
    bv.GARCHX(leverage=True, mean="ar1", errors="skew-t", mean_regressors=["x"]),
    bv.GARCH(leverage=True, fixed={"beta": 0.8}),
    bv.RGARCH(variance_regressors=["x"], fixed={"phi": 1.0}),
    bv.EGARCH(errors="t", priors={"nu": Gamma(2, 0.1)}),
    bv.ARFIMA(priors={"d": LogitNormal(0, 1)}, variance_regressors=["x"]),
]


@pytest.fixture(scope="module")
def pm():
    compat.arviz()
    import pymc

    return pymc


@pytest.fixture(scope="module")
def data():
    days = bv.RSV().simulate(TRUTH, 200, seed=1)
    return days.assign(x=np.random.default_rng(1).normal(3, 2, len(days)))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_pymc_derives_the_parameters_from_the_variables_in_idata(model, data):
    from pytensor import function

    graph, daily = model.to_pymc(data), model._validated(data)
    table = model.table(daily)
    draws = {name: x[None] for name, x in table.draw_prior(20, np.random.default_rng(1)).items()}
    posterior = groups_for_pymc(Chains(params=draws, tune=0, seconds=0), daily, table)["posterior"]
    free = [variable for variable in graph.free_RVs if variable.ndim == 0]
    assert set(posterior) == {*draws, *(variable.name for variable in free)}
    derive = function(free, [graph[name] for name in draws], mode="FAST_COMPILE")
    found = [derive(*(posterior[x.name].values[0, i] for x in free)) for i in range(20)]
    np.testing.assert_allclose(np.transpose(found), np.vstack(list(draws.values())), 1e-7, 1e-10)


@pytest.mark.filterwarnings("ignore::bayesvol.errors.ConvergenceWarning")
def test_the_posterior_predictive_of_a_fit_has_its_parameters(pm, data):
    fit = bv.RSV().fit(data, "transport", draws=100, chains=2, seed=1)
    with fit.model.to_pymc(data):
        drawn = pm.sample_posterior_predictive(
            fit.idata,
            var_names=["phi", "sigma", "h", "log_measure"],
            random_seed=1,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )["posterior_predictive"]
    p = {name: x.values[..., None] for name, x in fit.posterior.items()}
    for name in ("phi", "sigma"):
        np.testing.assert_allclose(drawn[name], fit.posterior[name])
    h = drawn["h"].values
    shocks = (h[..., 1:] - p["mu"] - p["phi"] * (h[..., :-1] - p["mu"])) / p["sigma"]
    noise = (drawn["log_measure"].values - p["xi"] - h) / p["sigma_u"]
    for values in (shocks, noise):
        assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3


def test_loo_takes_the_days_whose_density_no_parameter_moves(pm, data):
    returns = data["returns"].mask((np.arange(len(data)) - 50) // 4 == 0, 0.0)
    with bv.GARCH().to_pymc(returns):
        idata = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    loo = compat.arviz().loo(idata, pointwise=True)
    by_day = (loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).values
    first = stats.norm.logpdf(returns.iloc[0], scale=np.sqrt(np.mean(returns**2)))
    assert by_day[[0, 52, 53]] == pytest.approx([first, 0, 0], abs=1e-6)
    assert loo.pareto_k.values[[0, 52, 53]].max() < 0.5
    terms = idata["log_likelihood"]["returns"].values.reshape(1_000, -1)
    unsmoothed = np.log(1_000) - special.logsumexp(-terms, axis=0)
    assert by_day.sum() == pytest.approx(unsmoothed.sum(), abs=0.3)
