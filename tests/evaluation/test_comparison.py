import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayesvol as bv

BOTH = pytest.mark.parametrize("test", [bv.model_confidence_set, bv.giacomini_white])


def noise(days=400, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(days, 3)), columns=list("abc"))


def test_the_confidence_set_drops_only_the_worse_model():
    losses = noise()
    losses = losses - losses.mean() + [0.5, 0, 0.01]
    table = bv.model_confidence_set(losses, seed=1)
    assert list(table) == ["p_value", "included"]
    assert table["included"].to_dict() == {"a": False, "b": True, "c": True}
    assert table.loc["b", "p_value"] == 1
    pd.testing.assert_frame_equal(table, bv.model_confidence_set(losses, seed=1))


def test_the_confidence_set_of_two_models_is_a_t_test():
    losses = noise(2000)[["a", "b"]]
    losses = losses - losses.mean() + [0.05, 0]
    expected = stats.ttest_rel(losses["a"], losses["b"]).pvalue
    found = bv.model_confidence_set(losses, block=1, seed=1).loc["a", "p_value"]
    assert found == pytest.approx(expected, abs=4 * np.sqrt(expected * (1 - expected) / 5000))


@pytest.mark.parametrize("scale", [1e-160, 1e160])
def test_no_test_depends_on_units(scale):
    losses = noise()
    for test in (lambda x: bv.model_confidence_set(x, draws=500, seed=1), bv.giacomini_white):
        np.testing.assert_allclose(test(losses * scale)["p_value"], test(losses)["p_value"])


@pytest.mark.parametrize("size", [1e12, 9e257, 1.7e308])
def test_one_enormous_loss_puts_its_model_out_and_leaves_the_rest(size):
    losses = noise()
    wild = losses.assign(d=losses["a"].where(losses.index != 7, size))
    table = bv.model_confidence_set(wild, draws=500, seed=1)
    assert table.loc["d"].tolist() == [0, False]
    pd.testing.assert_frame_equal(table[:3], bv.model_confidence_set(losses, draws=500, seed=1))


def test_equal_losses_tie_and_a_constant_gap_loses():
    a = noise()["a"].round(2)
    losses = pd.DataFrame({"a": a, "twin": a, "worse": a + 1})
    assert bv.model_confidence_set(losses, seed=1)["p_value"].tolist() == [1, 1, 0]
    assert bv.model_confidence_set(losses[["a", "twin"]])["included"].all()
    table = bv.giacomini_white(losses)
    np.testing.assert_allclose(table["p_value"], [1, 0, 0], atol=1e-12)
    np.testing.assert_allclose(table["conditional_p_value"], [1, 0, 0], atol=1e-12)


def test_the_unconditional_test_matches_statsmodels():
    losses = noise()
    row = bv.giacomini_white(losses, horizon=5, lags=7).loc["a", "c"]
    ols = sm.OLS((losses["a"] - losses["c"]).to_numpy(), np.ones(len(losses)))
    fit = ols.fit(cov_type="HAC", cov_kwds={"maxlags": 7, "use_correction": False})
    np.testing.assert_allclose(
        row[["mean_difference", "statistic", "p_value"]],
        [fit.params[0], fit.tvalues[0], fit.pvalues[0]],
    )


def test_the_conditional_statistic_at_one_step_is_n_r_squared():
    losses = noise()
    d = (losses["a"] - losses["b"]).to_numpy()
    moments = np.column_stack([d[1:], d[:-1] * d[1:]])
    expected = len(moments) * sm.OLS(np.ones(len(moments)), moments).fit().rsquared
    row = bv.giacomini_white(losses).loc["a", "b"]
    assert row["conditional_statistic"] == pytest.approx(expected)
    assert row["conditional_p_value"] == pytest.approx(stats.chi2.sf(expected, 2))
    fitted = sm.OLS(d[1:], sm.add_constant(d[:-1])).fit().fittedvalues
    assert row["share_positive"] == np.mean(fitted > 0)


def test_the_conditional_statistic_at_five_steps_is_its_quadratic_form():
    losses = noise()
    d = (losses["a"] - losses["b"]).to_numpy()
    z = np.column_stack([d[5:], d[:-5] * d[5:]])
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(z))]))
    weights, overlap = np.maximum(1 - apart / 9, 0), np.maximum(1 - apart[100] / 5, 0)
    covariance = z.T @ weights @ z * overlap.sum() / (weights[100] @ overlap)
    expected = z.sum(axis=0) @ np.linalg.solve(covariance, z.sum(axis=0))
    found = bv.giacomini_white(losses, horizon=5).loc[("a", "b"), "conditional_statistic"]
    assert found == pytest.approx(expected)


def test_the_unconditional_test_at_five_steps_is_a_t_test_among_cosines():
    losses = noise()
    d = (losses["a"] - losses["b"]).to_numpy()
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, 22), np.arange(400) + 0.5) / 400)
    t = d.sum() / np.sqrt(np.mean((waves @ d) ** 2))
    row = bv.giacomini_white(losses, horizon=5).loc["a", "b"]
    np.testing.assert_allclose(row[["statistic", "p_value"]], [t, 2 * stats.t.sf(abs(t), 21)])


def test_only_the_conditional_test_sees_models_that_take_turns():
    losses = noise(1000)[["a", "b"]]
    losses["a"] += np.repeat([1.5, -1.5] * 5, 100)
    row = bv.giacomini_white(losses - losses.mean()).iloc[0]
    assert row["p_value"] > 0.99
    assert row["conditional_p_value"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 5, 22])
def test_the_size_of_both_tests(horizon):
    from benchmarks.study import rejection_rates

    # 2,000 samples have a standard error of half a point.
    for rate in rejection_rates(days=1000, horizon=horizon, samples=2000, seed=2):
        assert 0.03 < rate < 0.065


@BOTH
def test_a_day_with_a_nan_is_left_out_and_counted(test):
    losses, options = noise(), {"seed": 1} if test is bv.model_confidence_set else {}
    losses.loc[7, "b"] = np.nan
    with pytest.warns(bv.DataWarning, match="Left out 1 of 400 days.*row 7"):
        table = test(losses, **options)
    pd.testing.assert_frame_equal(table, test(losses.drop(7), **options))
    assert table.attrs == {"days": 399, "left_out": 1}


def test_arrays_mappings_and_newest_first_give_the_same():
    losses = noise().set_axis(pd.bdate_range("2020-01-01", periods=400))
    expected = bv.giacomini_white(losses).to_numpy()
    for form in (losses.to_numpy(), losses.to_dict("list"), losses[::-1]):
        np.testing.assert_array_equal(bv.giacomini_white(form), expected)


@BOTH
@pytest.mark.parametrize(
    ("losses", "message"),
    [
        (noise()[:1], "at least 10 days"),
        (noise()[["a"]], "at least 2 models"),
        (noise()["a"], "at least 2 models"),
        (noise().assign(b=np.inf), "'b' of losses is infinite"),
        (noise().assign(b="x"), "table of numbers"),
        (noise().assign(b=pd.Timestamp("2020-01-01")), "belong in the index"),
        (noise().set_axis(list("aab"), axis=1), "named 'a'"),
        (np.ones((20, 2, 2)), "table of numbers"),
        ("qlike", "must be a table"),
    ],
)
def test_bad_losses_are_refused(test, losses, message):
    with pytest.raises(bv.DataError, match=message):
        test(losses)


def test_bad_options_are_refused():
    with pytest.raises(bv.DataError, match=r"pass 0\.1"):
        bv.model_confidence_set(noise(), size=0.9)
    with pytest.raises(bv.DataError, match=r"lags .* at least 4"):
        bv.giacomini_white(noise(), horizon=5, lags=3)


@BOTH
def test_few_days_for_the_horizon_warn(test):
    with pytest.warns(bv.ForecastWarning, match="440 days or more"):
        test(noise(), horizon=22)
