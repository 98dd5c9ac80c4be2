"""The marginal likelihood, against likelihoods and priors that are written out anew here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayesvol as bv
from bayesvol.priors import Beta, HalfNormal, InverseGamma, LogitNormal, Normal
from bayesvol.results.posterior import PosteriorDensity

pytestmark = pytest.mark.filterwarnings(
    "ignore:.* by (transport|gibbs).*:bayesvol.ConvergenceWarning"
)

GARCH = bv.GARCH(priors={"omega": HalfNormal(0.7)})
SV_TRUTH = {"mu": 0.2, "phi": 0.9, "sigma": 0.35, "rho": -0.5}
SV_PRIORS = {
    "mu": Normal(0, 0.7),
    "phi": Beta(40, 3),
    "sigma_squared": InverseGamma(8, 0.9),
    "rho": Beta(6, 10),
}


def midpoints(lower, upper, count):
    return lower + (upper - lower) * (np.arange(count) + 0.5) / count


def agrees(found, value, error=0.0):
    return abs(found["log_value"] - value) < 4 * np.hypot(found["std_error"], error)


@pytest.fixture(scope="module")
def returns():
    return GARCH.simulate({"omega": 0.3, "alpha": 0.3, "beta": 0.5}, 200, seed=1)["returns"]


@pytest.fixture(scope="module")
def garch_quadrature(returns):
    """The prior of (alpha, beta) is flat on a triangle, and so 2 × total in these coordinates."""
    omega, total, share = np.meshgrid(midpoints(0, 2, 70), midpoints(0, 1, 70), midpoints(0, 1, 50))
    log_density = stats.halfnorm(scale=0.7).logpdf(omega) + np.log(2 * total)
    variance = np.mean(returns**2)
    for y in returns:
        log_density -= (np.log(2 * np.pi * variance) + y**2 / variance) / 2
        variance = omega + total * share * y**2 + total * (1 - share) * variance
    return special.logsumexp(log_density) + np.log(2 / omega.size)


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_garch_matches_quadrature(returns, garch_quadrature, method):
    found = GARCH.fit(returns, method, seed=1).marginal_likelihood(seed=1)
    assert list(found.index) == ["log_value", "std_error"]
    assert found["std_error"] < 0.02
    assert agrees(found, garch_quadrature)


@pytest.mark.parametrize("method", ["laplace", "gibbs"])
def test_arfima_matches_quadrature(method):
    priors = {"d": LogitNormal(0, 1.5), "mu": Normal(0, 1), "sigma_squared": InverseGamma(3, 1)}
    model, n = bv.ARFIMA(priors=priors), 150
    rv = model.simulate({"d": 0.4, "mu": -0.5, "sigma": 0.6}, n, seed=2)["rv"]
    x, mus, terms = np.log(rv.to_numpy()), midpoints(-5, 5, 400), []
    for logit in midpoints(-6, 6, 200):
        weights = np.cumprod([1, *((np.arange(n - 1) - special.expit(logit)) / np.arange(1, n))])
        squares = np.sum((np.convolve(x, weights)[:n] - np.outer(mus, weights.cumsum())) ** 2, 1)
        # sigma² integrates out in closed form.
        constant = special.gammaln(3 + n / 2) - special.gammaln(3) - n / 2 * np.log(2 * np.pi)
        prior = stats.norm(0, 1.5).logpdf(logit) + stats.norm.logpdf(mus)
        terms.append(prior + constant - (3 + n / 2) * np.log(1 + squares / 2))
    quadrature = special.logsumexp(terms) + np.log(12 * 10 / np.size(terms))
    assert agrees(model.fit(rv, method, seed=1).marginal_likelihood(seed=1), quadrature)


def grid_filter(p, data):
    """Each day's log density of the return, and of the log measure given that return too."""
    spread = p["sigma"] / np.sqrt(1 - p["phi"] ** 2)
    h = p["mu"] + np.linspace(-4.5, 4.5, 61)
    weights, terms = special.softmax(-(((h - p["mu"]) / spread) ** 2) / 2), []
    for y, x in zip(data["returns"], np.log(data["rv"]), strict=True):
        eps, factors = y * np.exp(-h / 2), [np.ones_like(h)] * 2
        if y:
            factors[0] = np.exp(-(eps**2 + h) / 2) / np.sqrt(2 * np.pi)
        if "xi" in p and not np.isnan(x):
            u = (x - p["xi"] - h) / p["sigma_u"]
            factors[1] = np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi) / p["sigma_u"]
        for factor in factors:
            terms.append(np.log(weights @ factor))
            weights = weights * factor / (weights @ factor)
        centre = p["mu"] + p["phi"] * (h - p["mu"]) + p["sigma"] * p["rho"] * eps
        variance = p["sigma"] ** 2 * (1 - p["rho"] ** 2 * bool(y))
        weights = np.exp(-((h[:, None] - centre) ** 2) / (2 * variance)) @ weights
        weights /= weights.sum()
    return np.reshape(terms, (-1, 2)).T


@pytest.fixture(scope="module")
def days():
    data = bv.RSV().simulate(SV_TRUTH | {"xi": -0.3, "sigma_u": 0.45}, 100, seed=3)
    data.iloc[40, 0], data.iloc[60, 1] = 0.0, np.nan
    return data[["returns", "rv"]]


@pytest.mark.filterwarnings("ignore::bayesvol.DataWarning")
@pytest.mark.parametrize("realized", [False, True])
@pytest.mark.slow
def test_sv_and_rsv_match_gelfand_and_dey_on_a_grid_filter(days, realized):
    of_measure = {"xi": Normal(0, 0.5), "sigma_u_squared": InverseGamma(8, 1.5)}
    model = bv.RSV(priors=SV_PRIORS | of_measure) if realized else bv.SV(priors=SV_PRIORS)
    fit = model.fit(days, "transport", draws=2_000, chains=2, seed=1)
    draws = fit.posterior.to_dataframe()
    some = draws[::10]
    log_prior = (
        stats.norm(0, 0.7).logpdf(some["mu"])
        + stats.beta(40, 3, -1, 2).logpdf(some["phi"])
        + stats.beta(6, 10, -1, 2).logpdf(some["rho"])
        + stats.invgamma(8, scale=0.9).logpdf(some["sigma"] ** 2)
        + np.log(2 * some["sigma"])
    )
    if realized:
        log_prior += stats.norm(0, 0.5).logpdf(some["xi"]) + np.log(2 * some["sigma_u"])
        log_prior += stats.invgamma(8, scale=1.5).logpdf(some["sigma_u"] ** 2)
    log_joint = log_prior + [grid_filter(p, days).sum() for _, p in some.iterrows()]
    # The posterior mean of density / joint is one over the marginal, for a density with thin tails.
    normal = stats.multivariate_normal(draws.mean(), draws.cov())
    distances = 2 * (normal.logpdf(draws.mean()) - normal.logpdf(some))
    inside = distances < stats.chi2(draws.shape[1]).ppf(0.7)
    ratios = inside / 0.7 * np.exp(normal.logpdf(some) - (log_joint - log_joint.max()))
    value, error = log_joint.max() - np.log(ratios.mean()), ratios.sem() / ratios.mean()
    assert error < 0.06
    assert agrees(fit.marginal_likelihood(seed=1, draws=2_000), value, error)


@pytest.mark.filterwarnings("ignore::bayesvol.DataWarning")
def test_the_particle_terms_are_those_of_the_grid_filter(days):
    truth, count = SV_TRUTH | {"xi": -0.3, "sigma_u": 0.45}, 400
    process = bv.RSV(fixed=truth).fit(days, seed=1).process
    terms = process.estimate_pointwise(process.spread(count), np.random.default_rng(1))
    assert [np.flatnonzero(np.isnan(x[0])).tolist() for x in terms.values()] == [[40], [60]]
    expected = grid_filter(truth, days)
    for found, values in zip(terms.values(), expected, strict=True):
        # The log of one day's estimate is biased by about its variance.
        margin = 4.5 * found.std(axis=0) / count**0.5 + 2 * found.var(axis=0) + 1e-3
        assert not (abs(found.mean(axis=0) - values) > margin).any()
    looking_ahead = process.estimate_loglikelihood(process.spread(count), np.random.default_rng(2))
    for totals in (np.nansum(list(terms.values()), axis=(0, 2)), looking_ahead):
        ratios = np.exp(totals - expected.sum())
        assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


def test_a_jump_in_the_measure_leaves_it_precise():
    truth = SV_TRUTH | {"sigma": 0.15, "xi": -0.3, "sigma_u": 0.45}
    data = bv.RSV().simulate(truth, 100, seed=3)[["returns", "rv"]]
    data.iloc[50:53, 1] *= 15
    found = bv.RSV(fixed=truth).fit(data).marginal_likelihood(seed=1)
    assert found["std_error"] < 0.03
    assert agrees(found, grid_filter(truth, data).sum())


@pytest.mark.parametrize("shapes", [{"nu": 6}, {"nu": 8, "skew": -0.6}], ids=str)
def test_the_lattice_leaves_heavy_tails_unbiased(shapes):
    truth = SV_TRUTH | shapes
    model = bv.SV(errors="gh-skew-t" if "skew" in shapes else "t", fixed=truth)
    data = model.simulate({}, 100, seed=4)
    plain = [model.loglikelihood(data, truth, particles=4_000, seed=seed) for seed in range(12)]
    found = model.fit(data).marginal_likelihood(seed=1, draws=1_000)
    assert agrees(found, np.mean(plain), stats.sem(plain))


@pytest.mark.parametrize(
    ("model", "method"), [(GARCH, "laplace"), (bv.SV(errors="t"), "transport")], ids=["GARCH", "SV"]
)
@pytest.mark.slow
def test_the_standard_error_is_the_spread_over_30_seeds(returns, model, method):
    fit = model.fit(returns[:120], method, seed=1)
    values, errors = np.transpose([fit.marginal_likelihood(seed=x, draws=256) for x in range(30)])
    lower, upper = stats.chi2(29).interval(0.999)
    assert lower < 29 * values.var(ddof=1) / np.mean(errors**2) < upper


def test_it_is_in_the_units_of_the_returns(returns):
    one, other = (
        bv.EGARCH(errors="t").fit(x, "laplace", seed=1).marginal_likelihood()
        for x in (returns, returns / 100)
    )
    assert agrees(other, one["log_value"] + len(returns) * np.log(100), one["std_error"])


def test_with_all_fixed_it_is_the_likelihood(returns):
    fit = bv.GARCH(fixed={"omega": 0.3, "alpha": 0.3, "beta": 0.5}).fit(returns)
    assert fit.marginal_likelihood().tolist() == pytest.approx([fit.loglikelihood, 0], abs=1e-9)


def test_an_update_or_a_file_changes_nothing(returns, tmp_path):
    fit = bv.SV().fit(returns[:190], "transport", seed=1)
    bv.save(fit, tmp_path / "fit.nc")
    before = fit.marginal_likelihood()
    assert bv.load(tmp_path / "fit.nc").marginal_likelihood().equals(before)
    assert agrees(fit.update(returns).marginal_likelihood(), *before)


def test_draws_of_another_posterior_are_only_a_start(returns):
    fit, truth = (bv.GARCH().fit(x, "laplace", seed=1) for x in (returns, 2 * returns))
    chains = PosteriorDensity(fit.process, "laplace", np.random.default_rng(1)).chains
    astray = bv.Fit(replace(truth.process, outcome=chains), "nuts", 1, {})
    assert agrees(astray.marginal_likelihood(), *truth.marginal_likelihood())


def test_a_fit_that_did_not_converge_has_none(returns):
    process = bv.GARCH().fit(returns, "laplace", seed=1).process
    covariance = process.outcome.covariance
    for change in ({"gave_up": True}, *({"covariance": x * covariance} for x in (np.nan, 1e12))):
        broken = replace(process, outcome=replace(process.outcome, **change))
        with pytest.raises(bv.DataError, match=r"did not converge|too poor"):
            bv.Fit(broken, "laplace", 1, {}).marginal_likelihood()


def test_long_work_shows_progress(returns, capsys):
    GARCH.fit(returns, "laplace", seed=1).marginal_likelihood(progress=True)
    assert "The likelihood of GARCH" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (bv.GARCH(), "qml", "by qml uses no priors.*method='nuts'"),
        (bv.Arch(), None, "no posterior of its own"),
        (bv.Pool([bv.GARCH(), bv.EGARCH()]), "fastest", "no posterior of its own"),
    ],
)
def test_a_fit_without_a_posterior_is_refused(returns, model, method, message):
    fit = model.fit(returns, method)
    for ask in (fit.marginal_likelihood, fit.to_idata):
        with pytest.raises(bv.DataError, match=message):
            ask()
