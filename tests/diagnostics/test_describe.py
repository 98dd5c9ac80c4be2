import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf, acovf

import bayesvol as bv


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    rv = rng.lognormal(size=400)
    columns = {"close": 100.0, "returns": np.sqrt(rv) * rng.normal(size=400), "rv": rv, "n": 78}
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=400))


def test_published_return_statistics(market, reference):
    row = bv.describe(market("nikkei225")).loc["returns"].rename({"ljung_box": "ljung_box_10"})
    for name, value in reference["nikkei_all"]["published_returns"].items():
        if name != "source":
            assert round(row[name], 3) == value, name


def test_against_scipy_and_statsmodels(data):
    table = bv.describe(data, lags=5)
    assert list(table.index) == ["returns", "rv", "log_rv"]
    for name, x in {"returns": data.returns, "log_rv": np.log(data.rv)}.items():
        weights = x.var(ddof=0) ** 2 / (x.var(ddof=0) ** 2 + acovf((x - x.mean()) ** 2, nlag=5)[1:])
        q = 400 * 402 * np.sum(weights * acf(x, nlags=5)[1:] ** 2 / (400 - np.arange(1, 6)))
        expected = {
            "n": 400,
            "mean": x.mean(),
            "mean_se": stats.sem(x, ddof=0),
            "sd": x.std(ddof=0),
            "min": x.min(),
            "max": x.max(),
            "skewness": stats.skew(x),
            "skewness_se": np.sqrt(6 / 400),
            "kurtosis": stats.kurtosis(x, fisher=False),
            "kurtosis_se": np.sqrt(24 / 400),
            "ljung_box": q,
            "ljung_box_p": stats.chi2.sf(q, 5),
        }
        assert table.loc[name].to_dict() == pytest.approx(expected)


def test_ljung_box_keeps_its_size_when_volatility_clusters():
    rng, trials = np.random.default_rng(2), 300
    volatility = np.exp(1.5 * np.sin(np.arange(1000) / 40))
    samples = pd.DataFrame(volatility[:, None] * rng.normal(size=(1000, trials)))
    rejected = (bv.describe(samples).ljung_box_p < 0.05).mean()
    assert rejected == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / trials))


def test_each_series_leaves_out_its_own_missing_days(data):
    data.loc[data.index[0], "returns"] = np.nan
    data.loc[data.index[5:7], "rv"] = [0, np.nan]
    assert bv.describe(data).n.to_dict() == {"returns": 399, "rv": 398, "log_rv": 398}


def test_the_form_of_the_data_does_not_matter(data):
    table = bv.describe(data)
    shuffled = data.sample(frac=1, random_state=1).rename_axis("date").reset_index()
    pd.testing.assert_frame_equal(bv.describe(shuffled), table)
    pd.testing.assert_frame_equal(bv.describe(data.returns.to_numpy()), table.iloc[:1])
    pd.testing.assert_frame_equal(bv.describe(data.returns.rename("close")), table.iloc[:1])
    pd.testing.assert_frame_equal(bv.describe(data.rv), table.iloc[1:])


def test_a_constant_or_empty_column_spoils_no_other(data):
    table = bv.describe(data.assign(flat=0.1, empty=np.nan))
    assert table.loc["flat", "sd"] == 0
    assert table.loc["flat", ["skewness", "ljung_box"]].isna().all()
    assert table.loc["empty", "n"] == 0
    assert table.loc["returns"].notna().all()


def test_bad_input_is_named(data):
    with pytest.raises(bv.DataError, match="'rv' is infinite on 2020-01-01"):
        bv.describe(data.assign(rv=np.inf))
    with pytest.raises(bv.DataError, match="at least 12 days"):
        bv.describe(data[:5])
    with pytest.raises(bv.DataError, match="read_daily"):
        bv.describe(data[["close"]])
    with pytest.raises(bv.DataError, match="lags"):
        bv.describe(data, lags=0)
