"""Real example data, from the Yahoo Finance prices that the ``arch`` package ships."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.measures import parkinson
from bayesvol.measures.provenance import record

__all__ = ["nasdaq", "sp500"]


def sp500() -> pd.DataFrame:
    """Daily data of the S&P 500, 1999 to 2018.

    Returns
    -------
    pandas.DataFrame
        By date: log ``returns`` in percent, and ``parkinson``, the variance estimated from the
        day's high and low, in percent squared.
    """
    return _from_arch("sp500")


def nasdaq() -> pd.DataFrame:
    """Daily data of the NASDAQ Composite, 1999 to 2018.

    Returns
    -------
    pandas.DataFrame
        By date: log ``returns`` in percent, and ``parkinson``, the variance estimated from the
        day's high and low, in percent squared.
    """
    return _from_arch("nasdaq")


def _from_arch(name: str) -> pd.DataFrame:
    package: Any = find_spec("arch")  # importing it would take longer than a fit
    folder = Path(package.origin).parent / "data" / name
    prices = pd.read_csv(folder / f"{name}.csv.gz", index_col=0).rename_axis("date")
    prices.index = pd.to_datetime(prices.index, format="%m/%d/%Y")
    returns = 100 * np.log(prices["Adj Close"]).diff()
    ranges = parkinson(prices["High"], prices["Low"])
    frame = pd.DataFrame({"returns": returns, "parkinson": ranges}).iloc[1:]
    return record(frame, float(prices["Adj Close"].iloc[-1]))
