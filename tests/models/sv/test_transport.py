import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import bayesvol as bv
from bayesvol.models.sv.transport import proposal
from bayesvol.priors import Beta, Gamma, InverseGamma, Normal
from benchmarks.calibration import (
    coupled,
    extended,
    name_of,
    ranks,
    two_factors,
    uniformity,
    variants,
)

SVT = bv.SV(errors="t")
HARD = {
    "nu = 3": (SVT, {"nu": 3.0}),
    "nu = 4": (SVT, {"nu": 4.0}),
    "a crash, normal errors": (bv.SV(), {"sigma": 0.1}),
    "a crash, t errors": (SVT, {"sigma": 0.1}),
    "a crash, measured": (bv.RSV(), {"sigma": 0.1}),
    "white noise": (SVT, {"sigma": 1e-6, "nu": 1e6}),
    "phi = 0.998": (SVT, {"phi": 0.998, "sigma": 0.1}),
    "rho = -0.95": (bv.SV(), {"rho": -0.95}),
    "50 days": (SVT, {"days": 50}),
    "scattered zeros": (SVT, {}),
    "a run of zeros": (bv.SV(), {}),
}
INDICES = ["sp500", "djia", "ftse100", "dax", "stoxx50"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [*variants(), *extended(), *two_factors(), *coupled()], ids=name_of
)
def test_ranks_are_calibrated(model):
    p_values = uniformity(ranks(model, 100, days=100, thin=6))
    assert p_values.min() > 0.001 / len(p_values), p_values


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*returns are zero:bayesvol.DataWarning")
@pytest.mark.parametrize("case", HARD)
def test_it_agrees_with_nuts_on_a_hard_series(case, simulated):
    model, changes = HARD[case]
    data = simulated(model, **{"days": 500} | changes)
    if "crash" in case:
        data.iloc[250, 0] = -25.0
    if "zeros" in case:
        data.iloc[slice(200, 250) if "run" in case else slice(0, None, 10), 0] = 0.0
    # 50 days leave rho free to near ±1, where NUTS needs the small steps that its warning asks for.
    careful = {"draws": 1500, "target_accept": 0.995 if case == "50 days" else 0.95}
    methods = {"nuts": careful, "transport": {}}
    comparison = bv.compare_samplers(model, data, methods, seed=1)
    assert comparison.agree, comparison


@pytest.mark.slow
def test_it_agrees_with_nuts_on_a_whole_index(market):
    methods = {"nuts": {"draws": 800, "tune": 200}, "transport": {"draws": 1000, "tune": 500}}
    data = market("nikkei225_long")
    comparison = bv.compare_samplers(bv.RSV(errors="t"), data, methods, chains=2, seed=1)
    assert comparison.agree, comparison


@pytest.mark.slow
@pytest.mark.parametrize("index", INDICES)
def test_it_converges_on_every_other_index(index, market):
    options = {"draws": 1000, "tune": 500, "chains": 2, "seed": 1}
    assert bv.RSV(errors="t").fit(market(index), "transport", **options).converged


@pytest.mark.filterwarnings("ignore:.*One factor forgets:bayesvol.ConvergenceWarning")
@pytest.mark.parametrize("model", [SVT, bv.RSV(errors="t", factors=1, measure="rv")], ids=repr)
@pytest.mark.parametrize("stock", ["vz", "mmm"])
def test_a_default_fit_of_a_hard_stock_converges(stock, model, market):
    fit = model.fit(market(f"markets/hard_{stock}"), "transport", seed=1)
    assert fit.converged
    assert fit.summary()["inefficiency"].max() < 15


def test_the_proposal_straightens_a_bent_and_skewed_law():
    rng = np.random.default_rng(1)
    first, second = rng.standard_normal((2, 4000))
    u = np.column_stack([np.hypot(1, first) + 0.2 * second, 0 * first, np.exp(0.2 * first)])
    fitted = proposal.fitted(
        np.array([2, 0]), np.array([0, 0, 0.5]), u.mean(0), np.cov(u.T), u, 4000
    )
    positions = np.array([proposal.position_of(row, fitted) for row in u])
    assert abs(stats.skew(positions)).max() < abs(stats.skew(u[:, [2, 0]])).min() / 2

    def mapped(position):
        return proposal.u_at(position, fitted, 3)

    assert_allclose(mapped(positions[0])[0], u[0])
    slopes = (
        approx_fprime(x, lambda y: mapped(y)[0][[2, 0]], centered=True) for x in positions[:5]
    )
    gaps = [
        np.log(abs(np.linalg.det(x))) - mapped(y)[1]
        for x, y in zip(slopes, positions, strict=False)
    ]
    assert np.ptp(gaps) < 1e-6


def test_the_proposal_reaches_a_small_mode_that_the_moments_hide():
    u = np.random.default_rng(1).standard_normal((4000, 1))
    u[:20], u[20:40] = -8, 8
    fitted = proposal.fitted(np.array([0]), np.zeros(1), u.mean(0), u.var(0)[None], u, 4000)
    assert abs(proposal.position_of(u[0], fitted)[0]) < 8 / u.std() / 1.5


@pytest.mark.slow
@pytest.mark.parametrize("family", [bv.SV, bv.RSV])
def test_it_agrees_with_nuts_with_a_skew_a_mean_and_regressors(family, full, market):
    data = market("nikkei225_long")[-750:]
    fear = np.log(market("markets/vix").iloc[:, 0]).reindex(data.index, method="ffill")
    data = data.assign(fear=fear, meeting=1.0 * (data.index.weekday == 0))
    methods = {"nuts": {"draws": 1500, "target_accept": 0.9}, "transport": {"draws": 3000}}
    comparison = bv.compare_samplers(full(family), data, methods, chains=2, seed=1)
    assert comparison.agree, comparison


def test_it_agrees_with_gibbs_under_every_family_of_prior(simulated):
    priors = {
        "mu": Normal(0.5, 0.3),
        "phi": Beta(5, 5),
        "sigma_squared": Gamma(2, 10),
        "rho": Beta(8, 2),
        "xi": Normal(-1, 0.1),
        "sigma_u_squared": InverseGamma(10, 5),
        "nu": Gamma(3, 0.5),
    }
    model = bv.RSV(errors="t", priors=priors)
    methods = {"gibbs": {"draws": 20_000}, "transport": {}}
    assert bv.compare_samplers(model, simulated(model, 100), methods, seed=1).agree


def test_a_warm_start_is_short_and_gives_the_same_posterior(simulated, mean_and_error):
    model = bv.RSV(errors="t")
    data = simulated(model, 520)
    earlier = model.fit(data[:500], "transport", seed=1)
    warm = model.fit(data[20:], "transport", start=earlier, seed=2)
    cold = model.fit(data[20:], "transport", seed=3)
    assert "after 100," in repr(warm)
    for name in model.parameters:
        (one, a), (other, b) = (mean_and_error(fit.posterior[name]) for fit in (warm, cold))
        assert one == pytest.approx(other, abs=4 * np.hypot(a, b)), name


def test_a_chain_that_mixes_badly_warns(simulated):
    model = bv.SV()
    earlier = model.fit(simulated(model, 1000, phi=0.99, sigma=0.1, rho=0.6), "transport", seed=1)
    data = simulated(model, 1000, phi=0.7, sigma=0.7, rho=-0.6) / 100
    with pytest.warns(bv.ConvergenceWarning):
        model.fit(data, "transport", start=earlier, tune=0, draws=300, seed=1)


def test_a_start_must_fit_the_model(simulated):
    data = simulated(bv.SV())
    earlier = bv.SV().fit(data, "transport", seed=1)
    with pytest.raises(bv.DataError, match="other parameters"):
        SVT.fit(data, "transport", start=earlier)
    with pytest.raises(bv.DataError, match="earlier fit"):
        bv.SV().fit(data, "transport", start=earlier.params)
