from itertools import pairwise

import numpy as np
import pytest
from arch.univariate import SkewStudent as ArchSkewStudent
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import bayesvol as bv
from bayesvol.adapters.ged import GeneralizedError
from bayesvol.parts.laws import Gaussian, SkewStudent, Student

COMPILED = [
    Gaussian(),
    *map(Student, (2.1, 7.0, 200.0)),
    *(SkewStudent(*x) for x in ((4.5, -0.6), (8.0, -0.15), (30.0, 0.9), (6.0, 0.0))),
]
LAWS = [law for law in COMPILED if getattr(law, "nu", 3) >= 3] + [GeneralizedError(1.3)]


def integral(law, power, upper=np.inf):
    def term(z):
        return z**power * np.exp(law.log_density(z))

    edges = [-np.inf, *(x for x in (-2.0, -1.0, 0.0, 1.0, 2.0) if x < upper), upper]
    return sum(integrate.quad(term, a, b)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_law_has_mass_one_mean_zero_and_variance_one(law):
    assert_allclose([integral(law, power) for power in range(3)], [1, 0, 1], atol=1e-7)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_partial_moments_match_quadrature(law):
    for z in (-6.0, -1.5, -0.05, 0.05, 2.5):
        expected = integral(law, 0, z), integral(law, 1, z)
        assert_allclose([law.cdf(z), law.partial_mean(z)], expected, rtol=1e-6, atol=1e-12)
    assert law.lower_variance() == pytest.approx(integral(law, 2, 0.0), rel=1e-6)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_draws_follow_the_law(law):
    assert stats.kstest(law.draw(50_000, np.random.default_rng(1)), law.cdf).pvalue > 1e-3


def test_the_skewed_t_is_archs():
    z, law = np.linspace(-8, 8, 33), SkewStudent(5.0, -0.3)
    terms = ArchSkewStudent().loglikelihood([5.0, -0.3], z, np.ones_like(z), individual=True)
    assert_allclose(law.log_density(z), terms)
    assert_allclose(law.cdf(z), ArchSkewStudent().cdf(z, [5.0, -0.3]), rtol=1e-9)


@pytest.mark.parametrize("law", COMPILED, ids=repr)
def test_the_kernels_give_the_density_and_its_gradient(law):
    z, weights = np.random.default_rng(2).normal(size=(2, 20))
    shapes, (terms, pullback) = np.array(list(law.shapes.values()), float), law.kernels
    assert_allclose(terms(shapes, z), law.log_density(z))

    def total(at):
        return weights @ type(law)(*at[:-20]).log_density(at[-20:])

    found = np.concatenate(pullback(shapes, z, terms(shapes, z), weights))
    expected = approx_fprime(np.r_[shapes, z], total, 1e-6, centered=True)
    assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_the_wrong_kind_of_law_is_refused():
    with pytest.raises(bv.DataError, match="does not take errors='skew-t'"):
        bv.SV(errors="skew-t")
    with pytest.raises(bv.DataError, match="Did you mean 'skew-t'"):
        bv.HAR(errors="skewt")


@pytest.mark.parametrize("nu", [2.001, 4.0, 30.0, 1000.0, np.linspace(2.1, 90, 1203)])
def test_the_t_cdf_is_scipys_far_into_both_tails(nu):
    z = np.append(np.linspace(-30, 30, 1200), [-np.inf, np.inf, np.nan])
    expected = stats.t.cdf(z * np.sqrt(nu / (nu - 2)), nu)
    assert_allclose(Student(nu).cdf(z), expected, rtol=1e-10, atol=1e-190)
