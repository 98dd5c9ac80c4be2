"""The numerical building blocks, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesvol.compiling import vector_math
from bayesvol.models.sv.approximation import block_tridiagonal, tridiagonal
from bayesvol.models.sv.approximation.expansion import inverse_volatility


def test_exp_matches_the_library():
    h = np.random.default_rng(1).uniform(-1400, 1400, 100_000)
    assert_allclose(inverse_volatility(h), np.exp(-h / 2), rtol=1e-13)
    assert np.isnan(vector_math.exp(np.nan))


def test_log_matches_the_library():
    rng = np.random.default_rng(1)
    values = np.r_[10 ** rng.uniform(-300, 300, 2000), 1 + rng.normal(0, 1e-4, 2000)]
    assert_allclose([vector_math.log(x) for x in values], np.log(values), rtol=1e-13)
    assert vector_math.sum_log(values) == pytest.approx(np.log(values).sum(), rel=1e-13)


def test_normals_are_box_and_mullers():
    found = vector_math.normals(20_001, np.random.default_rng(1))
    first, second = np.random.default_rng(1).random((2, 10_001))
    points = np.sqrt(-2 * np.log1p(-first)) * np.exp(2j * np.pi * (second - 0.5))
    assert_allclose(found, np.r_[points.real, points.imag][:-1], atol=1e-13)
    assert stats.kstest(found, "norm").pvalue > 0.001


@pytest.mark.parametrize("bad", [0.0, -1.0, np.inf, np.nan])
def test_a_log_out_of_range_is_nan(bad):
    assert np.isnan(vector_math.log(bad))
    assert np.isnan(vector_math.sum_log(np.array([1.0, bad, 2.0])))


@pytest.mark.parametrize("knots", [[], [0, 3, 4, 19]])
@pytest.mark.parametrize(("algebra", "width"), [(tridiagonal, 1), (block_tridiagonal, 2)])
def test_a_tridiagonal_gaussian_matches_dense_algebra(algebra, width, knots):
    rng, knots, days = np.random.default_rng(1), np.array(knots, np.int64), 20
    diagonal, beside = rng.uniform(-0.5, 0.5, (2, days, width, width))
    diagonal, beside[-1] = diagonal + diagonal.swapaxes(1, 2) + 4 * np.eye(width), 0
    by_day, given = rng.normal(size=(days, width)), rng.normal(size=width * days)
    precision = np.zeros((width, days, width, days))
    for t in range(days):
        precision[:, t, :, (t + 1) % days], precision[:, (t + 1) % days, :, t] = (
            beside[t],
            beside[t].T,
        )
        precision[:, t, :, t] = diagonal[t]
    precision, linear = precision.reshape(len(given), -1), by_day.T.ravel()
    held = np.isin(np.arange(len(given)) % days, knots)
    covariance = np.linalg.inv(precision[np.ix_(~held, ~held)])
    mean = covariance @ (linear[~held] - precision[np.ix_(~held, held)] @ given[held])

    quadratic = tridiagonal.Quadratic(diagonal.ravel(), beside.ravel(), by_day.ravel())
    gaussian = algebra.cholesky(algebra.pinned(quadratic, knots, given))
    exponent = linear @ given - given @ precision @ given / 2
    assert algebra.log_density_by_day(quadratic, given).sum() == pytest.approx(exponent)
    centre = algebra.colour(gaussian, 0 * given)
    root = np.array([algebra.colour(gaussian, z) - centre for z in np.eye(len(given))[~held]])
    assert_allclose(centre[~held], mean)
    assert_allclose(centre[held], given[held])
    assert_allclose((root.T @ root)[np.ix_(~held, ~held)], covariance, atol=1e-12)
    assert_allclose(algebra.colour(gaussian, algebra.whiten(gaussian, given)), given)
