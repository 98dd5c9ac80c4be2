"""The GH skew t, against its Bessel density and adaptive quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesvol as bv
from bayesvol.parts.laws import GHSkewStudent, Student
from bayesvol.results.law import ReturnLaw

shapes = pytest.mark.parametrize(
    ("nu", "skew"), [(5.0, -0.4), (8.0, 0.02), (12.0, -1.5), (30.0, 3.0), (80.0, -0.5)]
)


def bessel_density(z, nu, skew):
    """Of x = skew g + sqrt(g) N(0, 1), in closed form, brought to mean zero and variance one."""
    mean = nu / (nu - 2)
    sd, order = np.sqrt(2 * skew**2 * mean**2 / (nu - 4) + mean), (nu + 1) / 2
    x = skew * mean + sd * z
    radius = np.sqrt(nu + x**2)
    log = nu / 2 * np.log(nu / 2) - special.gammaln(nu / 2) + order * np.log(abs(skew) / radius)
    bessel = special.kve(order, abs(skew) * radius) * np.sqrt(2 / np.pi)
    return sd * bessel * np.exp(log + skew * x - abs(skew) * radius)


def integral(function, upper=np.inf):
    """The heavy tail falls as a low power, so this works on the inverse sinh of z."""
    edges = np.linspace(-20, min(np.arcsinh(upper), 20), 21)
    return sum(
        integrate.quad(lambda s: function(np.sinh(s)) * np.cosh(s), *ends, epsabs=1e-14)[0]
        for ends in pairwise(edges)
    )


@shapes
def test_the_density_is_the_closed_form(nu, skew):
    z = np.linspace(-12, 12, 49)
    expected = np.log(bessel_density(z, nu, skew))
    assert_allclose(GHSkewStudent(nu, skew).log_density(z), expected, atol=1e-7)


@shapes
def test_it_integrates_to_one_with_mean_zero_and_variance_one(nu, skew):
    law = GHSkewStudent(nu, skew)
    moments = [integral(lambda z, k=k: z**k * np.exp(law.log_density(z))) for k in range(3)]
    # With nu = 5, about 1e-4 of the variance lies beyond the limits of the quadrature.
    assert_allclose(moments, [1, 0, 1], atol=1e-4 if nu == 5 else 1e-7)
    lower = integral(lambda z: z**2 * bessel_density(z, nu, skew), 0.0)
    assert law.lower_variance() == pytest.approx(lower, abs=1e-4 if nu == 5 else 1e-7)


@shapes
@pytest.mark.parametrize("level", [0.001, 0.01, 0.4])
def test_value_at_risk_and_expected_shortfall_match_quadrature(nu, skew, level):
    law = ReturnLaw(0.0, np.ones(1), GHSkewStudent(nu, skew))
    quantile = law.quantile(level)
    mass = integral(lambda z: bessel_density(z, nu, skew), quantile)
    tail = integral(lambda z: z * bessel_density(z, nu, skew), quantile)
    assert mass == pytest.approx(level, rel=1e-6)
    assert law.errors.partial_mean(quantile) == pytest.approx(tail, rel=1e-6)


@shapes
def test_the_upper_half_matches_quadrature(nu, skew):
    law = GHSkewStudent(nu, skew)
    expected = [integral(lambda z, k=k: z**k * bessel_density(z, nu, skew), 1.3) for k in (0, 1)]
    assert_allclose([law.cdf(1.3), law.partial_mean(1.3)], expected, rtol=1e-6)


@pytest.mark.parametrize("nu", [4.01, 9.0, 1e4])
def test_without_a_skew_it_is_the_t(nu):
    z, law, t = np.linspace(-20, 20, 41), GHSkewStudent(nu, 0.0), Student(nu)
    for name in ("log_density", "cdf", "partial_mean"):
        assert_allclose(getattr(law, name)(z), getattr(t, name)(z), rtol=1e-7, err_msg=name)


@shapes
def test_draws_follow_the_cdf(nu, skew):
    law = GHSkewStudent(nu, skew)
    assert stats.kstest(law.draw(20_000, np.random.default_rng(1)), law.cdf).pvalue > 0.001


def test_shapes_broadcast_and_extreme_shocks_are_handled():
    law = GHSkewStudent(np.array([[6.0], [20.0]]), np.array([[-1.0], [1.0]]))
    z = np.array([-np.inf, -1e9, np.nan, 1e9, np.inf])
    assert_allclose(law.cdf(z), [[0, 0, np.nan, 1, 1]] * 2, atol=1e-15)
    assert (law.log_density(z[[1, 3]]) < -60).all()


def test_asking_for_the_wrong_skewed_law_names_the_right_one():
    with pytest.raises(bv.DataError, match="use errors='gh-skew-t'"):
        bv.SV(errors="skew-t")
    with pytest.raises(bv.DataError, match="use errors='skew-t'"):
        bv.GARCH(errors="gh-skew-t")
