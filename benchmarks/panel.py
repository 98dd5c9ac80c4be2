"""The markets on which forecasts are compared, and the days that divide their histories.

The panel is 18 markets with a realized variance. The bars are daily prices of markets of all kinds.
"""

from functools import cache

import numpy as np
import pandas as pd

from bayesvol.measures.daily import parkinson
from benchmarks.common import data_folder, market

INDICES = (
    *("nikkei225_long", "sp500", "djia", "ftse100", "dax", "stoxx50"),
    *(f"markets/index_{name}" for name in ("bell", "ftmib", "nifty50", "oseax", "rut", "ssmi")),
)
STOCKS = tuple(f"markets/stock_{name}" for name in ("axp", "csco", "hd", "intc", "jpm", "mrk"))
LAST_LEARNED = pd.Timestamp("2010-05-31")
"""Models other than the component ones are chosen up to this day, and scored on later days."""
WINDOW = 1000


def panel(files=INDICES + STOCKS):
    """Each market's ``returns`` and ``rv``, by a short name."""
    return {short_name(file): market(file)[["returns", "rv"]] for file in files}


def short_name(file):
    return file.removesuffix("_long").rpartition("_")[2]


def scored(data):
    """The days from one window before the first that is scored."""
    return data.iloc[max(len(data[:LAST_LEARNED]) - WINDOW, 0) :]


def last_learned(name):
    """The component models learn from days up to this one, and are scored on later days."""
    return pd.Timestamp("2020-12-31" if name.startswith("crypto") else "2016-12-31")


def class_of(name):
    """The class of a market of `bars`, such as ``bond``."""
    return name.partition("_")[0]


@cache
def bars():
    """By ``<class>_<name>``, the returns and Parkinson's range of each ordinary market.

    Stocks whose days of earnings are known have those in the column ``earnings``.
    """
    markets, events = {}, market("events/earnings")["symbol"]
    for path in sorted((data_folder() / "bars").glob("*.csv.gz")):
        if class_of(name := path.name.removesuffix(".csv.gz")) == "hard":
            continue
        prices = pd.read_csv(path, index_col="date", parse_dates=True)
        returns = 100 * np.log(prices["close"]).diff()
        data = pd.DataFrame({"returns": returns, "parkinson": parkinson(prices.high, prices.low)})
        if class_of(name) == "stock":
            data["earnings"] = data.index.isin(events.index[events == name.partition("_")[2]]) * 1.0
        markets[name] = data[1:]
    return markets
