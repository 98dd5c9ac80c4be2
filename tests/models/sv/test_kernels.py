"""The numerical building blocks, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesvol.models.sv import tridiagonal, vector_math
from bayesvol.models.sv.expansion import inverse_volatility


def test_exp_matches_the_library():
    h = np.random.default_rng(1).uniform(-1400, 1400, 100_000)
    assert_allclose(inverse_volatility(h), np.exp(-h / 2), rtol=1e-13)
    assert np.isnan(vector_math.exp(np.nan))


def test_log_matches_the_library():
    rng = np.random.default_rng(1)
    values = np.r_[10 ** rng.uniform(-300, 300, 2000), 1 + rng.normal(0, 1e-4, 2000)]
    assert_allclose([vector_math.log(x) for x in values], np.log(values), rtol=1e-13)
    assert vector_math.sum_log(values) == pytest.approx(np.log(values).sum(), rel=1e-13)


@pytest.mark.parametrize("bad", [0.0, -1.0, np.inf, np.nan])
def test_a_log_out_of_range_is_nan(bad):
    assert np.isnan(vector_math.log(bad))
    assert np.isnan(vector_math.sum_log(np.array([1.0, bad, 2.0])))


@pytest.mark.parametrize("knots", [[], [0, 3, 4, 7]])
def test_a_tridiagonal_gaussian_matches_dense_algebra(knots):
    rng, knots = np.random.default_rng(1), np.array(knots, np.int64)
    diagonal, linear, given = rng.uniform(2, 3, 8), rng.normal(size=8), rng.normal(size=8)
    beside = np.append(rng.uniform(-1, 1, 7), 0)
    precision = np.diag(diagonal) + np.diag(beside[:-1], 1) + np.diag(beside[:-1], -1)
    free = np.setdiff1d(np.arange(8), knots)
    covariance = np.linalg.inv(precision[np.ix_(free, free)])
    mean = covariance @ (linear[free] - precision[np.ix_(free, knots)] @ given[knots])

    quadratic = tridiagonal.Quadratic(diagonal, beside, linear)
    gaussian = tridiagonal.factor(tridiagonal.pinned(quadratic, knots, given))
    exponent = linear @ given - given @ precision @ given / 2
    assert tridiagonal.terms_at(quadratic, given).sum() == pytest.approx(exponent)
    centre = tridiagonal.colour(gaussian, np.zeros(8))
    root = np.array([tridiagonal.colour(gaussian, z) - centre for z in np.eye(8)[free]])[:, free]
    assert_allclose(centre[free], mean)
    assert_allclose(centre[knots], given[knots])
    assert_allclose(root.T @ root, covariance, atol=1e-12)
    assert_allclose(tridiagonal.colour(gaussian, tridiagonal.whiten(gaussian, given)), given)
