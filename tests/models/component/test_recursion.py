"""The kernels, against the equations written out and against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesvol.inference.qml import jacobian
from bayesvol.models.component import recursion
from bayesvol.models.component.expectation import log_expected
from bayesvol.models.component.recursion import Coefficients

GAMMA, TAU = np.array([0.06, 0.12, 0.14]), np.array([-0.02, -0.06, -0.03])
PHI = np.array([0.3, 0.88, 0.995])
C = Coefficients(0.2, *GAMMA, *TAU, 0.2, 0.25, -0.4, -0.1, 0.3, -0.03, 0.5, *PHI, 5.0, 2.0)
VECTOR = np.array(C)


def simulated(days, seed=1):
    rng = np.random.default_rng(seed)
    eps, u, drift = rng.standard_t(8, days), *rng.normal(0, [[0.5], [0.1]], (2, days))
    y, x, h = recursion.generate(VECTOR, eps, drift, np.full(days, np.nan), u)
    return y, drift, x, (h, eps, u)


def test_the_filter_follows_the_equations():
    y, drift, x, _ = simulated(200)
    x[[0, 50, 51, 199]] = np.nan
    a, rows = np.array([0, 0, 0.5]), []
    for t in range(200):
        h = 0.2 + a.sum() + drift[t]
        eps, v = y[t] / np.exp(h / 2), x[t] + 0.4 - h
        z, w = eps / np.sqrt(1 + eps**2 / 25), v / np.sqrt(1 + v**2 / 4)
        size = (abs(z) if abs(z) > 0.05 else 0.025 + 10 * z**2) - 0.73
        u = v + 0.03 + 0.1 * z - 0.3 * size
        news = np.nan_to_num(w + 0.2 * (w**2 - 0.2)) + 0.25 * size
        a = PHI * a + GAMMA * news + TAU * z
        rows.append((h, eps, np.nan_to_num(u)))
    assert_allclose(recursion.filter_days(VECTOR, y, drift, x), np.transpose(rows), atol=1e-12)


def test_the_filter_inverts_the_simulation():
    y, drift, x, truth = simulated(500)
    assert_allclose(recursion.filter_days(VECTOR, y, drift, x), truth, atol=1e-10)


def test_the_reverse_pass_matches_differences():
    y, drift, x, _ = simulated(80)
    x[[0, 30, 79]] = np.nan
    weights = np.random.default_rng(2).standard_normal((3, 80))
    arguments = [VECTOR, y, drift]
    path = recursion.filter_days(*arguments, x)
    gradients = recursion.filter_pullback(*arguments, x, *path, *weights)
    for i, estimated in enumerate([slice(Coefficients._fields.index("phi_1")), ..., ...]):

        def total(values, i=i):
            moved = [*arguments[:i], values, *arguments[i + 1 :]]
            return [np.sum(weights * recursion.filter_days(*moved, x))]

        differences = jacobian(total, arguments[i])[0]
        assert_allclose(gradients[i][estimated], differences[estimated], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("gamma_3", [-0.3, -0.05, 0.02, 0.14, 0.5, 3.0])
def test_only_a_filter_that_forgets_its_start_has_a_likelihood(gamma_3):
    c, rng = C._replace(gamma_3=gamma_3, tau_3=0.0, curve=0.0), np.random.default_rng(3)
    eps, u, drift = rng.standard_normal(1000), 0.3 * rng.standard_normal(1000), np.zeros(1000)
    y, x, h = recursion.generate(np.array(c), eps, drift, drift, u)
    nudged = recursion.filter_components(np.array(c._replace(first=0.5 + 1e-6)), y, drift, x)[0]
    forgets = abs(nudged - h)[-100:].max() < 1e-6
    assert forgets == (0 < gamma_3 < 1)
    assert np.isfinite(recursion.filter_days(np.array(c), y, drift, x)).all() == forgets


def test_the_closed_form_is_the_mean_over_every_sequence_of_shocks():
    eps, v, a = np.array([-3.0, 0.2, 1.5]), np.array([1.8, -0.6, 0.1]), np.array([0.3, -0.2, 0.6])
    days = np.indices([3] * 6).reshape(6, -1)
    h = recursion.resample(VECTOR, a, eps, v, np.zeros(6), days)
    assert_allclose(np.exp(log_expected(C, a, eps, v, 6)), np.exp(h).mean(axis=1), rtol=1e-12)
