import numpy as np
import pandas as pd
import pytest
from scipy import signal


@pytest.fixture(scope="session")
def simulated():
    """Make days of percent returns and of a measure that sees 60% of their variance."""

    def make(days=200, seed=0):
        shocks = np.random.default_rng(seed).normal(size=(days, 3))
        variance = np.exp(signal.lfilter([0.25], [1, -0.95], shocks[:, 0]))
        columns = {
            "returns": np.sqrt(variance) * shocks[:, 1],
            "rv": 0.6 * variance * np.exp(0.3 * shocks[:, 2]),
        }
        return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=days, name="date"))

    return make


@pytest.fixture(scope="session")
def assert_same_backtest():
    """Check that two results hold the very same numbers, dates and problems."""

    def check(found, expected):
        assert list(found._records) == list(expected._records)
        for key, record in expected._records.items():
            assert found._records[key].identical(record)

    return check
