import io

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def make_bars():
    """Open, high, low and close in cents, on a given index."""

    def make(index, seed=1, level=3000.0):
        rng = np.random.default_rng(seed)
        close = (level * np.exp(np.cumsum(rng.normal(0, 0.01, len(index))))).round(2)
        first = (np.append(level, close[:-1]) * rng.normal(1, 0.001, len(index))).round(2)
        high = (np.maximum(first, close) * rng.uniform(1.001, 1.01, len(index))).round(2)
        low = (np.minimum(first, close) * rng.uniform(0.99, 0.999, len(index))).round(2)
        return pd.DataFrame({"open": first, "high": high, "low": low, "close": close}, index)

    return make


@pytest.fixture
def days(make_bars):
    return make_bars(pd.bdate_range("2024-01-04", periods=45, name="date"))


@pytest.fixture
def minutes(make_bars):
    return make_bars(pd.date_range("2024-03-14 12:40", periods=45, freq="min", name="time"))


@pytest.fixture
def measured():
    """Percent returns and a matching variance."""
    rng = np.random.default_rng(2)
    rv = rng.lognormal(0, 0.5, 120)
    index = pd.DatetimeIndex(pd.bdate_range("2023-01-02", periods=120), name="date", freq=None)
    return pd.DataFrame({"returns": np.sqrt(rv) * rng.normal(size=120), "rv": rv}, index)


@pytest.fixture(scope="session")
def file():
    """Text or bytes as an open file."""
    return lambda content, encoding="utf-8": io.BytesIO(
        content.encode(encoding) if isinstance(content, str) else content
    )


@pytest.fixture(scope="session")
def spell():
    """Write bars by a template: t o h l c, a volume v, another price x, Unix time u, a count i."""

    def spell(bars, head, row):
        lines = [
            row.format(
                t=t,
                o=o,
                h=h,
                l=low,
                c=c,
                v=100 + 737 * i % 900,
                x=c + 9 * i,
                u=t.value // 10**9,
                i=i,
            )
            for i, (t, o, h, low, c) in enumerate(bars.itertuples())
        ]
        return "\n".join([head, *lines] if head else lines) + "\n"

    return spell


@pytest.fixture(scope="session")
def assert_daily():
    """Check a result against the bars that were written, by the textbook formulas."""

    def check(result, bars, *, ranges=True):
        assert list(result) == ["returns", "parkinson"][: 1 + ranges]
        assert result.index.name == "date"
        assert list(result.index) == list(bars.index[1:])
        returns = 100 * np.log(bars.close / bars.close.shift())
        np.testing.assert_allclose(result.returns, returns[1:], atol=1e-10)
        if ranges:
            parkinson = (100 * np.log(bars.high / bars.low)) ** 2 / np.log(16)
            np.testing.assert_allclose(result.parkinson, parkinson[1:])

    return check
