import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvol as bv
from bayesvol.models.arfima.filter import dynamics_of, errors_of

PLAIN = {"d": 0.45, "mu": -0.5, "sigma": 0.5}
CASES = [
    pytest.param(bv.ARFIMA(), PLAIN, id="0d0"),
    pytest.param(bv.ARFIMA(ar=1), PLAIN | {"d": 0.6, "ar1": -0.3}, id="1d0"),
    pytest.param(bv.ARFIMA(ma=1), PLAIN | {"ma1": 0.3}, id="0d1"),
]
BOTH = bv.ARFIMA(ar=1, ma=1), PLAIN | {"d": 0.3, "ar1": -0.5, "ma1": -0.3}
pytestmark = pytest.mark.filterwarnings("ignore:'rv' is missing")


def simulated(model, params, days, seed=1):
    data = model.simulate(params, days, seed=seed)
    data.loc[data.index[[0, 40, 41, -1]], "rv"] = np.nan
    return data


def test_reference_estimates(market, reference):
    fit = bv.ARFIMA().fit(market("sp500").loc["2005":"2012"], "qml")
    expected, table = reference["sp500_2005_2012"]["ARFIMA"], fit.summary()
    for name, row in expected["params"].items():
        assert table.loc[name, list(row)].round(4).to_dict() == row
    assert round(fit.loglikelihood, 3) == expected["loglikelihood"]


@pytest.mark.parametrize(
    ("model", "params"),
    [
        *CASES,
        pytest.param(*BOTH, id="1d1"),
        pytest.param(bv.ARFIMA(ar=1), PLAIN | {"d": 0.1, "ar1": 0.93}, id="second peak"),
    ],
)
def test_qml_recovers_its_parameters(model, params):
    table = model.fit(simulated(model, params, 4000), "qml").summary()
    assert ((table.estimate - pd.Series(params)) / table.std_error).abs().max() < 3.5
    if model == bv.ARFIMA():  # the information of d is π²/6 a day
        assert table.std_error["d"] == pytest.approx(np.sqrt(6 / np.pi**2 / 4000), rel=0.1)


@pytest.mark.parametrize("method", ["qml", "gibbs"])
def test_units_do_not_matter(method):
    data = simulated(bv.ARFIMA(), PLAIN, 300)
    decimal = (data / 1e4).assign(returns=data.returns / 100)
    one, other = (bv.ARFIMA().fit(x, method, seed=1) for x in (data, decimal))
    assert np.allclose(one.params - other.params, [0, np.log(1e4), 0], atol=1e-6)
    assert np.allclose(one.forecast(3).value_at_risk(), 100 * other.forecast(3).value_at_risk())


def test_white_noise_puts_d_on_its_bound():
    rv = np.exp(np.diff(np.random.default_rng(1).normal(size=300)))
    fit = bv.ARFIMA().fit(rv, "qml")
    assert fit.params["d"] < 1e-3
    assert np.isnan(fit.summary().p_value["d"])
    assert fit.params["sigma"] == pytest.approx(np.log(rv).std(), rel=1e-3)


def test_forecasts_match_a_simulation_of_the_equation():
    model, params = BOTH
    data = model.simulate(params, 150, seed=4)
    fit, paths, horizon = model.fit(data, "qml"), 40_000, 12
    d, mu, sigma, ar1, ma1 = fit.params
    weights = np.cumprod([1, *((k - 1 - d) / k for k in range(1, 150 + horizon))])
    rng, z = np.random.default_rng(1), np.empty((150 + horizon, paths))
    z[:150] = np.log(data.rv.to_numpy())[:, None] - mu
    differenced, error, on_eve = 0.0, 0.0, []
    for t in range(len(z)):
        past = weights[t:0:-1] @ z[:t]
        predicted = ar1 * differenced + ma1 * error - past
        if t >= 150:
            z[t] = predicted + sigma * rng.standard_normal(paths)
            on_eve.append(mu + predicted + sigma**2 / 2)
        differenced, error = z[t] + past, z[t] - predicted

    factor = data.returns.var(ddof=0) / data.rv.mean()
    measures, forecast = factor * np.exp(mu + z[150:]), fit.forecast(horizon, paths=paths, seed=1)
    assert (
        np.abs(forecast.variance - measures.mean(axis=1)) < 4 * measures.std(axis=1) / 200
    ).all()
    ours = np.log(forecast.draws.variance.to_numpy().T / factor)
    assert ours[0] == pytest.approx(on_eve[0])
    assert stats.ks_2samp(ours[-1], on_eve[-1]).pvalue > 0.001
    assert stats.ks_2samp(ours.sum(axis=0), np.sum(on_eve, axis=0)).pvalue > 0.001


@pytest.mark.parametrize("method", ["qml", "gibbs"])
def test_volatility_is_the_forecast_of_the_day_before(method):
    data = simulated(bv.ARFIMA(), PLAIN, 300)
    fit = bv.ARFIMA().fit(data[:280], method, seed=1)
    variance = fit.update(data[280:]).volatility().variance
    assert variance.iloc[280] == pytest.approx(fit.forecast().variance[1])
    assert variance.iloc[299] == pytest.approx(fit.update(data[280:299]).forecast().variance[1])
    assert fit.forecast(30, paths=100).variance[1] == pytest.approx(fit.forecast().variance[1])


def test_bad_options_are_refused():
    with pytest.raises(bv.DataError, match="ar must be at most 1"):
        bv.ARFIMA(ar=2)
    with pytest.raises(bv.DataError, match="'d', 'mu', 'sigma_squared'; got 'ar1'"):
        bv.ARFIMA(priors={"ar1": bv.priors.Beta(2, 2)})
    with pytest.raises(bv.DataError, match="use 'nuts' or 'qml'"):
        bv.ARFIMA(ma=1).fit(simulated(bv.ARFIMA(), PLAIN, 100), "gibbs")


@pytest.mark.slow
@pytest.mark.parametrize(("model", "params"), CASES)
def test_nuts_sits_on_qml_and_agrees_with_gibbs(model, params):
    data = simulated(model, params, 2000)
    fit = model.fit(data, seed=1)
    table = fit.summary()
    assert not fit.idata.sample_stats["diverging"].any()
    assert ((table["mean"] - model.fit(data, "qml").params) / table.sd).abs().max() < 0.4
    assert ((table["mean"] - pd.Series(params)) / table.sd).abs().max() < 3.5
    if "gibbs" in model.methods:
        other = model.fit(data, "gibbs", seed=1).summary()
        error = np.sqrt(1 / table.ess_bulk + 1 / other.ess_bulk)
        assert ((table["mean"] - other["mean"]).abs() < 4 * error * table.sd).all()
        assert (np.log(table.sd / other.sd).abs() < 4 / np.sqrt(table.ess_tail)).all()


def test_the_gradient_of_the_graph_matches_finite_differences():
    graph = BOTH[0].to_pymc(simulated(*BOTH, 100))
    logp, gradient = graph.compile_logp(), graph.compile_dlogp()
    point = {name: value + 0.2 for name, value in graph.initial_point().items()}
    names = [variable.name for variable in graph.value_vars]
    differences = [
        (logp(point | {name: point[name] + 1e-5}) - logp(point | {name: point[name] - 1e-5})) / 2e-5
        for name in names
    ]
    assert gradient(point) == pytest.approx(differences, rel=1e-5)


@pytest.mark.slow
def test_the_pymc_model_generates_what_its_likelihood_describes():
    import pymc as pm

    model = bv.ARFIMA(ar=1)
    data = simulated(model, PLAIN | {"ar1": 0.2}, 100)
    with model.to_pymc(data):
        prior = pm.sample_prior_predictive(100, random_seed=1)
        posterior = pm.sample(100, tune=200, chains=1, random_seed=1, progressbar=False)
        predictive = pm.sample_posterior_predictive(posterior, random_seed=1, progressbar=False)
    for params, generated in [
        (prior.prior, prior.prior_predictive),
        (posterior.posterior, predictive.posterior_predictive),
    ]:
        standard = []
        for draw in range(100):
            values = {name: float(params[name][0, draw]) for name in model.parameters}
            x = generated["log_measure"][0, draw].to_series().reindex(data.index).to_numpy()
            errors = errors_of(dynamics_of(values), x.copy())
            standard.extend(errors[data.rv.notna()] / values["sigma"])
        assert stats.kstest(standard, "norm").pvalue > 0.001
