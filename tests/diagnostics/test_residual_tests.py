import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayesvol as bv
from bayesvol.diagnostics.residuals import residual_tests

TRUTH = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}


def test_each_statistic_matches_statsmodels():
    fit = bv.GARCH(errors="t").fit(bv.datasets.sp500().tail(800), "qml")
    found, residuals = fit.residual_tests(lags=7), fit.residuals()
    z, shocks = residuals["standardized"].to_numpy(), fit.data["returns"].to_numpy()[:-1]
    signs = np.column_stack([shocks < 0, np.minimum(shocks, 0), np.maximum(shocks, 0)])
    bias = sm.OLS(z[1:] ** 2, sm.add_constant(signs)).fit()
    scores = stats.norm.ppf(residuals["pit"])
    ar1 = sm.OLS(scores[1:], sm.add_constant(scores[:-1])).fit()
    moments = sm.tsa.acovf(stats.chi2.ppf((stats.rankdata(z**2) - 0.5) / 800, 1) - 1, nlag=7)
    expected = [
        sm.stats.acorr_ljungbox(z, [7])["lb_stat"].item(),
        800 * np.sum((moments[1:] / moments[0]) ** 2),
        *bias.tvalues[1:] ** 2,
        3 * bias.fvalue,
        2 * (ar1.llf - stats.norm.logpdf(scores[1:]).sum()),
    ]
    np.testing.assert_allclose(found["statistic"], expected, rtol=1e-8)
    np.testing.assert_allclose(found["p_value"], stats.chi2.sf(expected, [7, 7, 1, 1, 1, 3, 3]))


def test_a_true_model_is_rejected_at_about_the_nominal_rate():
    model, count = bv.GARCH(fixed=TRUTH), 300
    samples = (model.simulate({}, 600, seed=seed) for seed in range(count))
    rates = pd.DataFrame(model.fit(x).residual_tests()["p_value"] < 0.05 for x in samples).mean()
    assert rates.to_numpy() == pytest.approx(0.05, abs=3.5 * np.sqrt(0.05 * 0.95 / count))


def test_li_mak_has_the_same_law_under_heavy_tails():
    pit = np.random.default_rng(1).random(500)
    normal, heavy = (
        residual_tests(pd.DataFrame({"standardized": law.ppf(pit), "variance": 1, "pit": pit}), 10)
        for law in (stats.norm(), stats.t(5, scale=0.6**0.5))
    )
    assert heavy.loc["li_mak", "statistic"] == pytest.approx(normal.loc["li_mak", "statistic"])


@pytest.mark.parametrize(
    ("source", "changes", "test"),
    [
        (bv.GARCH(mean="ar1"), {"mu": 0, "ar1": 0.3}, "ljung_box"),
        (bv.GARCH(), {"omega": 0.3, "alpha": 0.6, "beta": 0.1}, "li_mak"),
        (
            bv.GARCH(leverage=True),
            {"omega": 0.3, "alpha": 0, "theta": 0.8, "beta": 0.3},
            "joint_bias",
        ),
        (bv.GARCH(), {"omega": 0.005}, "berkowitz"),
    ],
)
def test_each_fault_is_found(source, changes, test):
    data = source.simulate(TRUTH | changes, 1_500, seed=1)
    assert bv.GARCH(fixed=TRUTH).fit(data).residual_tests().loc[test, "p_value"] < 1e-3


@pytest.mark.parametrize(("lags", "message"), [(0, "at least 1"), (60, "need 125 days; got 100")])
def test_bad_lags_are_refused(lags, message):
    fit = bv.GARCH(fixed=TRUTH).fit(bv.datasets.sp500().tail(100))
    with pytest.raises(bv.DataError, match=message):
        fit.residual_tests(lags=lags)
