"""The panel of 18 markets on which forecasts are compared, and the day that divides it."""

import pandas as pd

from benchmarks.common import market

INDICES = (
    *("nikkei225_long", "sp500", "djia", "ftse100", "dax", "stoxx50"),
    *(f"markets/index_{name}" for name in ("bell", "ftmib", "nifty50", "oseax", "rut", "ssmi")),
)
STOCKS = tuple(f"markets/stock_{name}" for name in ("axp", "csco", "hd", "intc", "jpm", "mrk"))
LAST_LEARNED = pd.Timestamp("2010-05-31")
"""Models and priors are chosen on days up to this one, and scored only on later days."""
WINDOW = 1000


def panel(files=INDICES + STOCKS):
    """Each market's ``returns`` and ``rv``, by a short name."""
    return {short_name(file): market(file)[["returns", "rv"]] for file in files}


def short_name(file):
    return file.removesuffix("_long").rpartition("_")[2]


def scored(data):
    """The days from one window before the first that is scored."""
    return data.iloc[max(len(data[:LAST_LEARNED]) - WINDOW, 0) :]
