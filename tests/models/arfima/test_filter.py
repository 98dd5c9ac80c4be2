import numpy as np
import pytest
from scipy import special

from bayesvol.models.arfima.fft import convolve
from bayesvol.models.arfima.filter import Dynamics, error_slopes, errors_of, path_of


@pytest.fixture(params=[(), (0, 7, 8, 9, 60, 119)], ids=["complete", "gaps"])
def x(request):
    x = np.random.default_rng(1).normal(size=120).cumsum() / 3
    x[list(request.param)] = np.nan
    return x


@pytest.mark.parametrize("length", [0, 1, 2, 3, 64, 65, 5000])
def test_convolution_matches_the_direct_sum(length):
    a, b = np.random.default_rng(length).normal(size=(2, length))
    expected = np.convolve(a, b)[:length] if length else []
    np.testing.assert_allclose(convolve(a, b), expected, atol=1e-11)


@pytest.mark.parametrize("d", [0.01, 0.45, 0.99])
def test_errors_follow_the_equation_day_by_day(x, d):
    mu, ar1, ma1 = 0.3, 0.6, -0.4
    binomial = special.binom(d, np.arange(len(x))) * (-1.0) ** np.arange(len(x))
    centred, errors, differenced = x - mu, np.zeros(len(x)), 0.0
    for t in range(len(x)):
        past = binomial[t:0:-1] @ centred[:t]
        predicted = ar1 * differenced + ma1 * errors[t - 1] - past
        if np.isnan(x[t]):
            centred[t] = predicted
        errors[t], differenced = centred[t] - predicted, centred[t] + past
    dynamics = Dynamics(d, mu, ar1, ma1)
    np.testing.assert_allclose(errors_of(dynamics, x), errors, atol=1e-11)
    np.testing.assert_allclose(path_of(dynamics, errors), mu + centred, atol=1e-11)


def test_the_errors_slopes_match_finite_differences(x):
    point = np.array([0.6, 0.3, 0.4, -0.3])
    differences = [
        errors_of(Dynamics(*point + step), x) - errors_of(Dynamics(*point - step), x)
        for step in 1e-5 * np.eye(4)
    ]
    slopes = error_slopes(Dynamics(*point), x, errors_of(Dynamics(*point), x))
    np.testing.assert_allclose(slopes, np.array(differences) / 2e-5, atol=1e-6)
