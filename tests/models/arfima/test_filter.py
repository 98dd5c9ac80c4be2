import numpy as np
import pytest
from scipy import special

from bayesvol.models.arfima.fft import convolve
from bayesvol.models.arfima.filter import Dynamics, errors_of, path_of
from bayesvol.models.arfima.qml import daily_likelihood

NAMES = ("d", "mu", "sigma", "ar1", "ma1")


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


def test_scores_match_finite_differences(x):
    point = np.array([0.6, 0.3, 0.8, 0.4, -0.3])
    differences = [
        daily_likelihood(NAMES, x, point + step)[0] - daily_likelihood(NAMES, x, point - step)[0]
        for step in 1e-5 * np.eye(5)
    ]
    scores = daily_likelihood(NAMES, x, point)[1]
    np.testing.assert_allclose(scores, np.transpose(differences) / 2e-5, atol=1e-6)
