"""Real example data, from the Yahoo Finance prices that the ``arch`` package ships."""

from importlib import import_module

import numpy as np
import pandas as pd

from bayesvol.measures import parkinson

__all__ = ["nasdaq", "sp500"]


def sp500() -> pd.DataFrame:
    """The S&P 500, 1999 to 2018: percent log ``returns`` and the ``parkinson`` daily range."""
    return _from_arch("sp500")


def nasdaq() -> pd.DataFrame:
    """The NASDAQ Composite, 1999 to 2018: percent log ``returns`` and the ``parkinson`` range."""
    return _from_arch("nasdaq")


def _from_arch(name: str) -> pd.DataFrame:
    prices = import_module(f"arch.data.{name}").load().rename_axis("date")
    returns = 100 * np.log(prices["Adj Close"]).diff()
    ranges = parkinson(prices["High"], prices["Low"])
    return pd.DataFrame({"returns": returns, "parkinson": ranges}).iloc[1:]
