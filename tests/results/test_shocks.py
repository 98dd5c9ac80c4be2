"""Future shocks, the law that is fitted when none is chosen, and runs that fail."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from arch.univariate import SkewStudent as ArchSkewStudent
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal, stats

import bayesvol as bv
from bayesvol.extend import Chains, Future, Method, Shocks
from bayesvol.parts.laws import GHSkewStudent, ScaledSkewStudent, SkewStudent, Student, fit_law

PROBABILITIES = np.array([1e-8, 1e-4, 0.01, 0.3, 0.5, 0.9, 0.9999])


@pytest.fixture(scope="module")
def data():
    return bv.datasets.sp500().tail(1000)


@pytest.mark.parametrize(
    "nu", [2.1, 5.0, 300.0, np.geomspace(2.1, 300, 7), np.geomspace(300, 2.1, 7)]
)
def test_quantiles_are_scipys(nu):
    expected = stats.t.ppf(PROBABILITIES, nu) * np.sqrt(1 - 2 / nu)
    assert_allclose(Student(nu).quantile(PROBABILITIES), expected, rtol=3e-5, atol=3e-5)


def test_skewed_quantiles_are_those_of_arch():
    expected = ArchSkewStudent().ppf(PROBABILITIES, [6.0, -0.3])
    assert_allclose(SkewStudent(6.0, -0.3).quantile(PROBABILITIES), expected, rtol=3e-5, atol=3e-5)


@pytest.mark.parametrize("law", [Student(5.0), GHSkewStudent(9.0, -1.2)], ids=repr)
def test_mixing_given_the_shock_has_the_joint_law(law):
    shocks = Shocks(law, Future(1), 50_000, np.random.default_rng(1))
    offset, variance = shocks.mixing()
    eps = ((shocks.values - offset) / np.sqrt(variance))[0]
    assert stats.kstest(eps, "norm").pvalue > 0.001
    assert stats.ks_2samp(variance[0], law.mixing(50_000, np.random.default_rng(2))[1])[1] > 0.001
    assert abs(stats.spearmanr(eps**2, variance[0]).statistic) < 4 / np.sqrt(50_000)


def test_the_fitted_law_is_the_maximum_of_archs_likelihood():
    shocks = 1.2 * SkewStudent(6.0, -0.2).draw(20_000, np.random.default_rng(1))

    def loss(point):
        return -ArchSkewStudent().loglikelihood(point[:2], shocks, np.full(20_000, point[2] ** 2))

    expected = optimize.minimize(loss, [6, -0.2, 1.2], method="Nelder-Mead").x
    assert_allclose([*fit_law(ScaledSkewStudent, shocks).shapes.values()], expected, rtol=3e-3)


@pytest.mark.parametrize("family", [bv.GARCH, bv.GARCHX, bv.EGARCH, bv.REGARCH, bv.RGARCH])
def test_unset_errors_change_the_risk_and_nothing_else(family, data):
    unset, normal = (family(errors=x).fit(data, "qml", seed=1) for x in (None, "normal"))
    assert unset.summary().equals(normal.summary())
    assert unset.forecast(10).variance.equals(normal.forecast(10).variance)
    nu, skew, scale = unset.process.fitted_law.shapes.values()
    sd = np.sqrt(unset.forecast().variance[1])
    expected = -sd * scale * ArchSkewStudent().ppf(0.01, [nu, skew])
    assert unset.forecast().value_at_risk(0.01)[1] == pytest.approx(expected)
    assert normal.forecast().value_at_risk(0.01)[1] == pytest.approx(-sd * stats.norm.ppf(0.01))
    assert "skewed t" in repr(unset.forecast())


def test_an_update_keeps_the_fitted_law(data, tmp_path):
    fit = bv.GARCH().fit(data[:900], "qml")
    bv.save(fit.update(data), tmp_path / "fit.nc")
    assert bv.load(tmp_path / "fit.nc").process.fitted_law.shapes == fit.process.fitted_law.shapes


def test_one_seed_gives_two_assets_independent_shocks_in_any_units(data):
    first, scaled, second = (
        bv.GARCH().fit(x, "qml", seed=1).forecast().draws["returns"][:, 0]
        for x in (data["returns"][:500], data["returns"][:500] / 100, data["returns"][500:])
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))
    assert_allclose(first, 100 * scaled, rtol=1e-3, atol=1e-4)


def sampler(phi):
    """A GARCH whose one method is a chain with this autocorrelation, around known values."""

    def run(model, data, run, *, draws=1_000, tune=100):
        noise = np.random.default_rng(run.seed).normal(size=(3, 4, draws))
        chains = 1 + 0.01 * np.sqrt(1 - phi**2) * signal.lfilter([1], [1, -phi], noise)
        params = dict(
            zip(("omega", "alpha", "beta"), chains * [[[0.1]], [[0.1]], [[0.8]]], strict=True)
        )
        return Chains(params=params, tune=tune, seconds=0.0)

    @dataclass(frozen=True, kw_only=True, repr=False)
    class Slow(bv.GARCH):
        def estimators(self):
            return (Method("chain", run),)

    return Slow()


def test_a_default_run_that_mixes_slowly_is_made_longer(data):
    fit = sampler(0.85).fit(data, seed=1)  # 4,000 draws are worth 320
    assert fit.converged
    assert fit.options["draws"] == 4_000


def test_a_default_run_that_still_fails_gives_draws_but_no_forecast(data):
    with pytest.warns(bv.ConvergenceWarning):
        fit = sampler(0.999).fit(data, seed=1)
    assert fit.posterior["beta"].shape == (4, 4_000)
    with pytest.raises(bv.DataError, match="did not converge"):
        fit.forecast()


def test_a_run_whose_length_was_set_only_warns(data):
    with pytest.warns(bv.ConvergenceWarning):
        fit = sampler(0.999).fit(data, seed=1, draws=1_000)
    assert fit.posterior["beta"].shape == (4, 1_000)
    assert fit.forecast().variance[1] > 0


def test_a_failed_search_is_stored_as_failed(data, tmp_path):
    fit = bv.GARCH().fit(data, "qml")
    process = replace(fit.process, outcome=replace(fit.process.outcome, gave_up=True))
    bv.save(bv.Fit(process, "qml", 1, {}), tmp_path / "fit.nc")
    assert_array_equal((loaded := bv.load(tmp_path / "fit.nc")).params, fit.params)
    with pytest.raises(bv.DataError, match="did not converge"):
        loaded.forecast()
