import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvol as bv
from benchmarks.risk_tests import rejection_rates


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


def shortfall_p_values(law, level, days, samples, gap=1.0):
    """Each sample is a model. All lose 1 a day, so a shock sets the scale of its forecasts."""
    var = law.isf(level)
    shortfall = var + gap * (law.expect(lb=var) / level - var)
    losses = law.rvs((days, samples), random_state=np.random.default_rng(0))
    scales = 1 / np.maximum(losses, 0.5)
    table = bv.risk_tests(
        -np.ones(days), var * scales, level, expected_shortfall=shortfall * scales
    )
    return table["mcneil_frey_p"]


@pytest.mark.parametrize("law", [stats.norm(), stats.t(5)], ids=["normal", "t"])
def test_the_shortfall_test_holds_its_size(law):
    # 1,000 samples have a standard error of 0.7 points.
    assert 0.028 < np.mean(shortfall_p_values(law, 0.05, 400, 1000) < 0.05) < 0.072


def test_the_shortfall_test_rejects_only_a_shortfall_that_is_too_small():
    # 50 exponential excesses of twice the stated mean are 3.5 standard errors out.
    assert np.mean(shortfall_p_values(stats.t(5), 0.05, 1000, 50, gap=0.5) < 0.05) > 0.9
    assert shortfall_p_values(stats.t(5), 0.05, 1000, 50, gap=2.0).min() > 0.05


def test_the_shortfall_statistic_is_the_root_of_a_gamma_deviance():
    excess = np.random.default_rng(0).exponential(0.7, 30)
    returns = np.zeros(300)
    returns[:90:3] = returns[1:90:3] = -2 - excess  # overlapping breaches count as one
    row = bv.risk_tests(
        returns, np.full(300, 2.0), 0.05, expected_shortfall=np.full(300, 2.5), horizon=2
    ).iloc[0]
    shape = excess.mean() ** 2 / excess.var(ddof=1)
    free, null = (stats.gamma.logpdf(excess, shape, scale=x / shape) for x in (excess.mean(), 0.5))
    root = np.sqrt(2 * np.sum(free - null))
    np.testing.assert_allclose(row[["mcneil_frey", "mcneil_frey_p"]], [root, stats.t.sf(root, 29)])


@pytest.mark.parametrize(("breaches", "p_value"), [(0, np.nan), (2, np.nan), (3, 0.0)])
def test_the_shortfall_test_with_few_breaches_and_no_room_beyond_the_var(breaches, p_value):
    returns, var = with_breaches(100, range(breaches))
    table = bv.risk_tests(returns, var, 0.05, expected_shortfall=var)
    np.testing.assert_equal(table["mcneil_frey_p"].iloc[0], p_value)


def test_over_several_days_no_start_decides_the_verdict():
    rows = [
        bv.risk_tests(*with_breaches(1000, np.arange(50, 950, 30) + shift), 0.01, horizon=10)
        for shift in range(10)
    ]
    assert rows[0].iloc[0][["days", "breaches"]].tolist() == [1000, 30]
    for row in rows:
        pd.testing.assert_frame_equal(row, rows[0])


@pytest.mark.parametrize("freedom", [1e6, 4], ids=["normal", "t"])
def test_the_tests_hold_their_size_on_overlapping_returns(freedom):
    rates = rejection_rates(freedom, 2_000, level=0.05, samples=400)
    margin = 3 * np.sqrt(0.05 * 0.95 / 400)
    np.testing.assert_allclose(rates[["kupiec_p", "mcneil_frey_p"]], 0.05, atol=margin)
    assert (rates[["independence_p", "christoffersen_p"]] < 0.05 + margin).all()


@pytest.mark.parametrize("factor", [0.01, 100, 1e-4])
def test_returns_in_other_units_are_refused(factor):
    returns = factor * np.random.default_rng(1).standard_normal(500)
    with pytest.raises(bv.DataError, match=r"different units.*factor of 100"):
        bv.risk_tests(returns, np.full(500, 2.326), 0.01)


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
