import numpy as np
import pytest
from scipy import stats

import bayesvol as bv

PARAMS = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}


def both(data, family=bv.GARCH):
    return [family(errors=errors).fit(data, "qml") for errors in ("normal", "t")]


@pytest.fixture(scope="module")
def data():
    return bv.GARCH(errors="t").simulate(PARAMS | {"nu": 10}, 1000, seed=1)


def test_the_p_value_is_half_that_of_a_chi_square(data):
    normal, t = both(data)
    result = bv.likelihood_ratio_test(normal, t)
    assert result["statistic"] == pytest.approx(2 * (t.loglikelihood - normal.loglikelihood))
    assert result["p_value"] == pytest.approx(stats.chi2.sf(result["statistic"], 1) / 2, 1e-9, 0)
    assert result["p_value"] < 0.01


@pytest.mark.slow
def test_the_null_law_on_normal_data():
    samples = (bv.GARCH().simulate(PARAMS, 2000, seed=seed) for seed in range(150))
    statistic, p_value = np.transpose([bv.likelihood_ratio_test(*both(data)) for data in samples])
    assert stats.binomtest(np.sum(p_value < 0.1), 150, 0.1).pvalue > 1e-3
    assert stats.binomtest(np.sum(statistic == 0), 150, 0.5).pvalue > 1e-3
    assert (p_value[statistic == 0] == 1).all()


def test_the_published_egarch_fits(market):
    result = bv.likelihood_ratio_test(*both(market("nikkei225").iloc[:1000], bv.EGARCH))
    assert result["statistic"] == pytest.approx(2 * (1553.17 - 1518.02), abs=0.02)


def test_fits_that_cannot_be_compared_are_refused(data):
    normal, t = both(data)
    for pair, message in [
        ((t, normal), "The normal fit comes first"),
        ((normal, t.model), "use method='qml'"),
        ((normal, both(data, bv.EGARCH)[1]), "differ only in their errors"),
        ((normal, both(data.iloc[1:])[1]), "same days"),
        ((normal, both(data / 100)[1]), "same units"),
    ]:
        with pytest.raises(bv.DataError, match=message):
            bv.likelihood_ratio_test(*pair)


def test_a_failed_fit_is_refused():
    with pytest.warns(bv.ConvergenceWarning):
        fits = both(np.random.default_rng(1).permutation(np.repeat([-1.0, 1.0], 200)))
    with pytest.raises(bv.DataError, match="did not reach its maximum"):
        bv.likelihood_ratio_test(*fits)
