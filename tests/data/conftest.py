import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def walk():
    """Bars in cents of a random walk whose volatility, near 1% a row, is persistent."""

    def make(rows=400, seed=1, level=80.0, freq="B"):
        rng = np.random.default_rng(seed)
        log_variance = np.convolve(rng.normal(0, 0.2, rows + 99), 0.96 ** np.arange(100), "valid")
        steps = rng.normal(size=(rows, 40)) * 0.01 * np.sqrt(np.exp(log_variance) / 40)[:, None]
        path = (level * np.exp(steps.cumsum())).reshape(rows, 40)
        bars = {"Open": path[:, 0], "High": path.max(1), "Low": path.min(1), "Close": path[:, -1]}
        index = pd.date_range("2021-01-04", periods=rows, freq=freq, name="Date")
        return pd.DataFrame(bars, index).round(2)

    return make


@pytest.fixture
def bars(walk):
    return walk()
