"""`Fit.to_idata` in ArviZ and PyMC. Each stack runs its own version of both."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special, stats

import bayesvol as bv
from bayesvol.diagnostics import sensitivity
from bayesvol.priors import Normal
from bayesvol.results.posterior import PosteriorDensity
from bayesvol.runtime import compat
from tests.catalogue import CATALOGUE

pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")

TRUTH = {"mu": 0.2, "phi": 0.9, "sigma": 0.3, "rho": -0.5, "xi": -0.3, "sigma_u": 0.4}
az = compat.arviz()
IS_NEW = not hasattr(az, "plot_dist_comparison")


def groups_of(idata):
    return {name.lstrip("/"): x for name, x in compat.groups_of(idata).items()}


@pytest.fixture(scope="module")
def data():
    days = bv.RSV().simulate(TRUTH, 150, seed=1)[["returns", "rv"]]
    days.iloc[70, 0] = 0.0
    return days


@pytest.fixture(scope="module")
def fits(data):
    return {
        "SV": bv.SV().fit(data, "transport", seed=1),
        "REGARCH": bv.REGARCH(errors="t").fit(data, "laplace", seed=1),
    }


@pytest.fixture(scope="module")
def idatas(fits):
    return {name: fit.to_idata(True, True, True) for name, fit in fits.items()}


@pytest.mark.parametrize(
    "model", [x.model for x in CATALOGUE if hasattr(x.model, "to_pymc")], ids=repr
)
@pytest.mark.filterwarnings("ignore:GARCHX.* exploded at")
def test_every_bayesian_model_gives_every_group(model):
    data = bv.RSV().simulate(TRUTH, 400, seed=1)[["returns", "rv"]]
    method = "laplace" if "laplace" in model.methods else "transport"
    fit = model.fit(data, method, seed=1, **{"draws": 100} if method == "transport" else {})
    groups = groups_of(fit.to_idata(True, True, True))
    draws = groups["posterior"]["draw"]
    for name in ("log_likelihood", "log_prior"):
        assert groups[name]["draw"].equals(draws)
    assert groups["posterior_predictive"]["draw"].equals(draws[::2])
    assert np.isfinite(groups["log_likelihood"].to_dataarray()).all()
    assert np.isfinite(groups["log_prior"].to_dataarray()).all()
    assert set(groups["prior"]) == set(groups["posterior"])
    assert set(groups["posterior_predictive"]) == set(groups["observed_data"])
    assert fit.marginal_likelihood(draws=1_000)["std_error"] < 0.15


def test_loo_and_compare_agree_with_compare_models(fits, idatas):
    ours, theirs = bv.compare_models(fits).table, az.compare(idatas)
    assert list(theirs.index) == list(ours.index)
    for name, idata in idatas.items():
        assert idata["log_likelihood"].sizes["date"] == 149
        loo = az.loo(idata)
        terms = idata["log_likelihood"]["returns"].values.reshape(-1, 149)
        # To first order elpd is a mean of the draws' sums; about 300 of them are effective.
        error = terms.sum(axis=1).std() * np.sqrt(2 / 300)
        assert (loo.elpd if IS_NEW else loo.elpd_loo) == pytest.approx(
            ours.loc[name, "elpd"], abs=4 * error
        )


@pytest.mark.parametrize("name", ["SV", "REGARCH"])
def test_arviz_plots_the_checks(idatas, name):
    idata = idatas[name]
    if IS_NEW:
        az.plot_ppc_dist(idata, num_samples=5, backend="matplotlib")
        az.plot_prior_posterior(idata, backend="matplotlib")
    else:
        az.plot_ppc(idata, num_pp_samples=5, mean=False, random_seed=1)
        az.plot_dist_comparison(idata, var_names=["mu" if name == "SV" else "beta"])
    figures = [pyplot.figure(number) for number in pyplot.get_fignums()[-2:]]
    assert [bool(figure.axes[0].lines) for figure in figures] == [True, True]
    pyplot.close("all")


def test_loo_pit_is_not_offered_for_whole_histories():
    fit = bv.GARCH().fit(bv.datasets.sp500().tail(150), "laplace", seed=1)
    idata = fit.to_idata(True, True)
    assert idata["log_likelihood"].sizes["date"] == idata["posterior_predictive"].sizes["date"]
    with pytest.raises(ValueError, match=r"draw|same shape"):
        az.loo_pit(idata, **{} if IS_NEW else {"y": "returns"})


def test_pymc_computes_the_same_likelihood_and_prior(fits, data):
    import pymc as pm

    fit = fits["REGARCH"]
    ours = groups_of(fit.to_idata(log_likelihood=True, prior=True))
    ours = {name: x.isel(draw=slice(3), missing_dims="ignore") for name, x in ours.items()}
    bare = compat.container({"posterior": ours["posterior"]})
    with fit.model.to_pymc(data):
        pm.compute_log_likelihood(bare, progressbar=False)
        pm.stats.compute_log_prior(bare, var_names=["sigma_u_squared"], progressbar=False)
    theirs = bare["log_likelihood"]
    returns = np.delete(theirs["returns"].values, 70, axis=-1)
    np.testing.assert_allclose(ours["log_likelihood"]["returns"], returns, atol=1e-6)
    measure = ours["log_likelihood_measure"]["log_measure"]
    np.testing.assert_allclose(measure, theirs["log_measure"], atol=1e-6)
    np.testing.assert_allclose(*(x["log_prior"]["sigma_u_squared"] for x in (ours, bare)))


def test_the_predictive_and_the_prior_have_their_laws(fits, idatas):
    idata = idatas["SV"]
    p = {name: idata["posterior"][name].values.ravel() for name in ("mu", "phi", "sigma")}
    first = idata["posterior_predictive"]["returns"].values[..., 0].ravel()
    # E log y² = mu + E log chi², draw by draw.
    gaps = (
        np.log(first**2)
        - idata["posterior"]["mu"].values[:, ::2].ravel()
        - special.digamma(0.5)
        - np.log(2)
    )
    assert gaps.mean() == pytest.approx(0, abs=4 * stats.sem(gaps))
    phi = idata["prior"]["phi"].values.ravel()
    assert stats.kstest(phi, stats.beta(20, 1.5, -1, 2).cdf).pvalue > 1e-3
    step = int(idata["posterior"]["draw"][1])
    assert step > 1
    assert np.array_equal(p["mu"], fits["SV"].posterior["mu"].values[:, ::step].ravel())


def test_without_options_it_is_idata(fits):
    ours, plain = (groups_of(x) for x in (fits["SV"].to_idata(), fits["SV"].idata))
    assert ours.keys() == plain.keys()
    assert all(ours[name].equals(plain[name]) for name in plain)


def test_the_draws_around_a_mode_are_from_the_posterior(data):
    """Without memory the log measure is normal, so its variance has an inverse gamma posterior."""
    model = bv.ARFIMA(fixed={"d": 1e-12, "mu": 0.0})
    fit, x = model.fit(data[:30], "laplace", seed=1), np.log(data["rv"][:30])
    law = stats.invgamma(2.5 + 15, scale=0.025 + x @ x / 2)
    draws = fit.to_idata()["posterior"]["sigma"].values ** 2
    assert stats.kstest(draws[:, ::3].ravel(), law.cdf).pvalue > 1e-3


def normal_draws(prior_sd):
    """The posterior is N(1, 1), and the prior N(0, prior_sd²)."""
    draws = 1 + special.ndtri((np.random.default_rng(1).permutation(4_000) + 0.5) / 4_000)
    return draws.reshape(4, -1), stats.norm(0, prior_sd).logpdf(draws).reshape(4, -1)


def test_the_sensitivity_is_that_of_the_exactly_scaled_posterior():
    grid, distances = np.linspace(-2.66, 4.66, 20_001), []  # the range of the draws
    for power in (0.99, 1.01):
        precision = 1 + (power - 1) / 2**2
        laws = stats.norm(1), stats.norm(1 / precision, precision**-0.5)
        by_side = []
        for p, q in ([law.cdf(grid) for law in laws], [law.sf(grid) for law in laws]):
            divergence = p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))
            by_side.append(np.sqrt(divergence.sum() / (p + q).sum()))
        distances.append(max(by_side) / abs(np.log2(power)))
    draws, log_prior = normal_draws(2)
    own = sensitivity.prior_sensitivity(draws, log_prior)
    assert own == pytest.approx(np.mean(distances), rel=0.03)
    if IS_NEW:
        from arviz_stats.base import array_stats

        weights = [special.softmax((power - 1) * log_prior) for power in (0.99, 1.01)]
        theirs = array_stats.power_scale_sense(draws, *weights, 0.99, 1.01)
        assert own == pytest.approx(theirs, rel=1e-4)


def test_a_report_names_the_parameter_that_a_prior_holds(data, tmp_path):
    fixed = {"d": 0.1, "sigma": 0.8}
    for sd, named in ((0.02, True), (10, False)):
        fit = bv.ARFIMA(priors={"mu": Normal(0.3, sd)}, fixed=fixed).fit(data, "laplace", seed=1)
        page = bv.report(fit, tmp_path / "fit.html").read_text("utf-8")
        assert ("The priors shape the posterior of mu." in page) == named
        assert "Sensitivity to the priors" in page
        assert "Li-Mak" in page


@pytest.mark.parametrize("seed", [8, 10])
def test_draws_around_a_mode_cover_a_long_tail(seed):
    """Persistence near one has one. With these seeds, a proposal that is not widened misses it."""
    fit = bv.GARCH(errors="t", leverage=True).fit(bv.datasets.sp500()["2013":"2014"], "laplace")
    draws = PosteriorDensity(fit.process, fit.method, np.random.default_rng(seed)).chains.params[
        "beta"
    ]
    assert len(np.unique(draws)) > draws.size / 2
