import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesvol as bv
from bayesvol.parts.marginals import Marginal
from bayesvol.priors import Beta, Dirichlet, Gamma, HalfNormal, InverseGamma, LogitNormal, Normal

MARGINALS = [
    Marginal(Normal(1, 2), -np.inf, np.inf),
    Marginal(HalfNormal(0.3), 0, np.inf),
    Marginal(Beta(20, 1.5), -1, 1),
    Marginal(LogitNormal(0.5, 1.5), 0, 1),
    Marginal(Gamma(2, 0.1, shift=2), 2, np.inf),
    Marginal(Gamma(2, 0.8), 2, np.inf),
    Marginal(InverseGamma(2.5, 0.025), 0, np.inf),
]


@pytest.mark.parametrize("marginal", MARGINALS, ids=lambda x: repr(x.prior))
def test_the_density_of_a_coordinate_is_that_of_the_draws(marginal):
    draws = marginal.draw(20_000, np.random.default_rng(1))

    def mass(z):
        return integrate.quad(lambda at: np.exp(marginal.log_density(at)), -40, z, points=[-3])[0]

    assert mass(25) == pytest.approx(1, abs=1e-7)
    for share in (0.1, 0.5, 0.9):
        z = marginal.coordinate(value := np.quantile(draws, share))
        assert marginal.value(z) == pytest.approx(value)
        assert mass(z) == pytest.approx(share, abs=4 * np.sqrt(0.25 / len(draws)))


@pytest.mark.parametrize(
    ("fixed", "room"),
    [({}, 1), ({"beta": 0.8}, 0.2), ({"alpha": 0.1}, 0.95), ({"theta": -0.1}, 0.95)],
)
def test_garchs_free_slopes_share_what_the_fixed_ones_leave(fixed, room):
    table = bv.GARCH(leverage=True, fixed=fixed, priors={"shares": Dirichlet(2)}).table()
    p = table.complete(table.draw_prior(20_000, np.random.default_rng(1)))
    assert min(p["alpha"].min(), (p["alpha"] + p["theta"]).min(), p["beta"].min()) >= 0
    slack = (1 - p["alpha"] - p["theta"] / 2 - p["beta"]) / room
    assert stats.kstest(slack, stats.beta(2, 2 * (3 - len(fixed))).cdf).pvalue > 1e-3


def test_the_start_of_the_shares_maps_back_to_itself():
    table = bv.GARCH(leverage=True).table()
    start = table.from_variables(table.starts({"alpha_share": 0.02, "theta_share": 0.07}))
    assert_allclose([start[x] for x in ("alpha", "theta", "beta")], [0.04, 0.1, 0.68], atol=1e-8)


def test_the_mode_and_its_curvature_match_a_second_derivation():
    """Of omega alone, on a grid of its log."""
    y = bv.datasets.sp500()["returns"].to_numpy()[-200:]
    model = bv.GARCH(fixed={"alpha": 0.1, "beta": 0.8}, priors={"omega": Gamma(8, 40)})
    z = np.linspace(-4, -1, 30_001)
    omega, variance = np.exp(z), np.mean(y**2)
    height = stats.gamma.logpdf(omega, 8, scale=1 / 40) + z
    for value in y:
        height += stats.norm.logpdf(value, scale=np.sqrt(variance))
        variance = omega + 0.1 * value**2 + 0.8 * variance
    top = height.argmax()
    sd = (-np.diff(height, 2)[top - 1]) ** -0.5 * (z[1] - z[0])
    row = model.fit(y, "laplace").summary().loc["omega"]
    assert_allclose(row[["estimate", "std_error"]].tolist(), omega[top] * np.array([1, sd]), 1e-3)
    assert row["estimate"] == pytest.approx(
        special.softmax(height) @ omega, abs=0.2 * row["std_error"]
    )


@pytest.mark.parametrize("family", [bv.GARCHX, bv.REGARCH, bv.RGARCH, bv.ARFIMA])
def test_the_mode_does_not_depend_on_units(family):
    data, model = bv.datasets.sp500()[-700:], family(errors="skew-t")
    percent, decimal = (model.fit(x, "laplace") for x in (data, data / [100, 1e4]))
    assert_allclose(decimal.forecast(5).variance * 1e4, percent.forecast(5).variance, rtol=1e-4)
    assert not hasattr(percent, "loglikelihood")


def test_a_backtest_of_a_garch_with_priors_uses_them():
    data, tight = bv.datasets.sp500()[-303:], bv.GARCH(priors={"omega": Gamma(1e4, 2e4)})
    result = bv.backtest(tight, data, window=300, cores=1)
    fit = tight.fit(data[:300], "laplace")
    assert list(result.methods.values()) == ["laplace"]
    assert fit.params["omega"] == pytest.approx(0.5, abs=0.02)
    assert result.forecasts.iloc[0, 0] == pytest.approx(fit.forecast().variance[1])
