import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvol as bv


def with_breaches(days, breaches):
    returns = np.zeros(days)
    returns[list(breaches)] = -3.0
    return returns, np.full(days, 2.0)


@pytest.mark.parametrize("count", [0, 1, 7, 250])
def test_kupiec_is_the_binomial_likelihood_ratio(count):
    row = bv.risk_tests(*with_breaches(250, range(count)), 0.01).iloc[0]
    at_rate, at_level = stats.binom.logpmf(count, 250, [count / 250, 0.01])
    assert row["breaches"] == count
    assert row["kupiec"] == pytest.approx(2 * (at_rate - at_level))
    assert row.notna().all()


def test_no_breach_in_250_days():
    row = bv.risk_tests(*with_breaches(250, []), 0.01).iloc[0]
    assert row["kupiec"] == pytest.approx(5.025, abs=5e-4)
    assert row["independence"] == 0


def test_arrays_are_matched_in_the_order_given():
    loss = np.linspace(1, 5, 100)
    returns = pd.Series(0.1 - loss, pd.bdate_range("2020-01-01", periods=100)[::-1])
    for pair in [
        (returns, loss),
        (returns.to_numpy(), pd.Series(loss, returns.index)),
        (returns.set_axis(range(50, 150)), {"model": loss}),
    ]:
        assert bv.risk_tests(*pair, 0.01).iloc[0][["days", "breaches"]].tolist() == [100, 0]


def test_independence_is_the_g_test_of_the_transitions():
    row = bv.risk_tests(*with_breaches(200, [10, 11, 12, 50, 90, 91]), 0.05).iloc[0]
    g = stats.chi2_contingency([[190, 3], [3, 3]], correction=False, lambda_="log-likelihood")
    assert row["independence"] == pytest.approx(g.statistic)
    assert row["christoffersen_p"] == pytest.approx(stats.chi2.sf(g.statistic + row["kupiec"], 2))


def test_the_losses_have_their_normal_means_and_are_least_at_the_truth():
    days, level = 100_000, 0.025
    returns = stats.norm.ppf((np.arange(days) + 0.5) / days)
    var = -stats.norm.ppf(level)
    shortfall = stats.norm.pdf(var) / level
    scales = pd.DataFrame({"true": np.ones(days), "low": 0.9, "high": 1.1})
    table = bv.risk_tests(returns, var * scales, level, expected_shortfall=shortfall * scales)
    np.testing.assert_allclose(
        table.loc["true", ["rate", "quantile_loss", "fz0_loss", "shortfall_ratio"]],
        [level, stats.norm.pdf(var), np.log(shortfall), 1],
        rtol=1e-4,
    )
    assert table["quantile_loss"].idxmin() == table["fz0_loss"].idxmin() == "true"


def test_overlapping_returns_are_counted_once():
    returns, var = with_breaches(100, range(20, 25))
    row = bv.risk_tests(returns, var, 0.05, horizon=5).iloc[0]
    assert (row["days"], row["breaches"]) == (20, 1)
    assert row["quantile_loss"] == pytest.approx((5 * 0.95 * 1 + 95 * 0.05 * 2) / 100)


def test_series_are_matched_by_date_and_gaps_are_counted():
    days = pd.bdate_range("2020-01-01", periods=100)
    returns = pd.Series(with_breaches(100, [3, 60])[0], days)
    var = pd.Series(2.0, days[50:], name="mine")
    var.iloc[0] = np.nan
    with pytest.warns(bv.DataWarning, match="Left out 1 of 50"):
        table = bv.risk_tests(returns[::-1], var, 0.05)
    assert table.loc["mine", ["days", "breaches"]].tolist() == [49, 1]
    assert table.attrs == {"days": 49, "left_out": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"level": 0.99}, r"pass 0\.01"),
        ({"value_at_risk": np.full(50, -2.0)}, "change its sign"),
        ({"expected_shortfall": np.ones(50)}, "at least the value at risk"),
        ({"returns": np.zeros(49)}, "has 49 days"),
        ({"returns": np.zeros((50, 2))}, "one column"),
        ({"returns": [0.0], "value_at_risk": [1.0]}, "at least 2 days"),
    ],
)
def test_bad_input_is_refused(change, message):
    good = {"returns": np.zeros(50), "value_at_risk": np.full(50, 2.0), "level": 0.01}
    with pytest.raises(bv.DataError, match=message):
        bv.risk_tests(**good | change)
