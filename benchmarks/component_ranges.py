"""Does a daily range that uses the open forecast better than Parkinson's? Days to 2010-05-31 only.

    python -m benchmarks.component_ranges

Each measure gets priors centred on its own estimates from the other index. Its forecasts are
scaled to the target by the window's ratio of the two.
"""

from importlib import import_module

import numpy as np
import pandas as pd

from bayesvol.models.component import learned
from benchmarks.common import market, show
from benchmarks.component_priors import HORIZONS, START, WIDE, XI, Cell, Form, Window, sums
from benchmarks.panel import LAST_LEARNED

FORM = Form(*learned.HALF_LIVES, learned.Z_BOUND, learned.W_BOUND)
SD = np.array([sd for *_, sd in learned.PRIORS.values()])


def measures(name):
    prices = import_module(f"arch.data.{name}").load()[:LAST_LEARNED]
    opens, high, low, close = (100 * np.log(prices[k]) for k in ("Open", "High", "Low", "Close"))
    gap, parkinson = (opens - close.shift()) ** 2, (high - low) ** 2 / np.log(16)
    garman_klass = (high - low) ** 2 / 2 - (np.log(4) - 1) * (close - opens) ** 2
    columns = {
        "returns": close.diff(),
        "Parkinson": parkinson,
        "Parkinson and the gap": parkinson + gap,
        "Garman-Klass": garman_klass,
        "Garman-Klass and the gap": garman_klass + gap,
    }
    return pd.DataFrame(columns).iloc[1:]


def qlike(data, other, target):
    centre = Window("", other, len(other)).mode(FORM, START, WIDE)
    centre[[0, XI]] = 0
    losses = []
    for year in range(2003, 2011):
        cell = Cell("", data, year)
        first = np.argmax(data.index.year == year) - cell.fitted
        proxy = target.reindex(data.index).to_numpy()[first:]
        scale = np.nanmean(proxy[: cell.fitted]) / np.exp(cell.x[: cell.fitted]).mean()
        forecast = scale * cell.target / cell.ratios(cell.mode(FORM, centre, SD), FORM)
        losses.append(np.log(forecast) + sums(proxy[cell.ahead]) / forecast)
    return pd.Series(np.nanmean(np.vstack(losses), axis=0), HORIZONS)


def main():
    sp500, nasdaq = measures("sp500"), measures("nasdaq")
    cases = {
        "S&P 500, 5-minute RV": (sp500, nasdaq, market("sp500")["rv"]),
        "S&P 500, squared returns": (sp500, nasdaq, sp500["returns"] ** 2),
        "NASDAQ, squared returns": (nasdaq, sp500, nasdaq["returns"] ** 2),
    }
    rows = {}
    for case, (*indices, target) in cases.items():
        scores = {
            name: qlike(*(frame.assign(rv=frame[name]) for frame in indices), target)
            for name in sp500.columns[1:]
        }
        rows |= {(case, k): v - scores["Parkinson"] for k, v in scores.items() if k != "Parkinson"}
    table = pd.DataFrame(rows).T.round(4).rename_axis(["Target", "Measure"])
    show("QLIKE less that with Parkinson's range, by horizon", table)


if __name__ == "__main__":
    main()
