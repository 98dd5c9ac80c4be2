import numpy as np
import pytest
from scipy import special, stats

import bayesvol as bv
from bayesvol.models.arfima.filter import Dynamics, errors_of
from bayesvol.models.arfima.gibbs import series, sums_of
from bayesvol.priors import Beta, InverseGamma, Normal


@pytest.mark.parametrize("days", [50, 20_000])
def test_the_series_give_the_sum_of_squares_to_rounding_error(days):
    rng = np.random.default_rng(1)
    x = np.log(bv.ARFIMA().simulate({"d": 0.6, "mu": 0, "sigma": 0.5}, days, seed=1).rv.to_numpy())
    x[rng.integers(days, size=20)] = np.nan
    sums, mu = sums_of(x), 0.7
    coefficients = sums.aa - 2 * mu * sums.ab + mu**2 * sums.bb

    def squares(d):
        return np.sum(errors_of(Dynamics(d, mu, 0.0, 0.0), x) ** 2)

    for d in (1e-6, 0.2, 0.55, 1 - 1e-6):
        value, slope, curvature = series(coefficients, d)
        above, below = squares(d + 1e-4), squares(d - 1e-4)
        assert value == pytest.approx(squares(d), rel=1e-11)
        assert slope == pytest.approx((above - below) / 2e-4, rel=1e-5)
        assert curvature == pytest.approx((above - 2 * squares(d) + below) / 1e-8, rel=1e-4)


@pytest.mark.parametrize("d", [0.001, 0.4, 0.97])
@pytest.mark.parametrize("beta", [False, True], ids=["logit-normal", "beta"])
def test_the_posterior_matches_quadrature(d, beta):
    rv = bv.ARFIMA().simulate({"d": d, "mu": -1, "sigma": 0.5}, 80, seed=2).rv
    priors = {"mu": Normal(-0.5, 0.4), "sigma_squared": InverseGamma(3, 0.5)}
    model = bv.ARFIMA(priors=priors | ({"d": Beta(2, 3)} if beta else {}))
    table = model.fit(rv, "gibbs", seed=1).summary()

    # sigma² integrates out in closed form, which leaves a grid over logit d and mu.
    logits, mus, x = np.linspace(-9, 9, 300), np.linspace(-3, 1.5, 400), np.log(rv.to_numpy())
    ds, k, scales = special.expit(logits), np.arange(80), []
    for value in ds:
        weights = special.binom(value, k) * (-1.0) ** k
        errors = np.convolve(weights, x)[:80] - mus[:, None] * weights.cumsum()
        scales.append(0.5 + (errors**2).sum(axis=1) / 2)
    scales, shape = np.array(scales), 3 + 80 / 2
    on_d = stats.beta.pdf(ds, 2, 3) * ds * (1 - ds) if beta else stats.norm.pdf(logits, 0, 1.5)
    mass = on_d[:, None] * stats.norm.pdf(mus, -0.5, 0.4) * scales**-shape
    mass /= mass.sum()
    sigmas = np.sqrt(scales) * special.gamma(shape - 0.5) / special.gamma(shape)
    for name, values in {"d": ds[:, None], "mu": mus, "sigma": sigmas}.items():
        row, mean = table.loc[name], np.sum(mass * values)
        assert row["mean"] == pytest.approx(mean, abs=4 * row.sd / np.sqrt(row.ess_bulk))
        if name != "sigma":
            sd = np.sqrt(np.sum(mass * (values - mean) ** 2))
            assert row.sd == pytest.approx(sd, rel=4 / np.sqrt(row.ess_tail))
    assert table.inefficiency.max() < 3
