"""One factor against two on the panel's stocks, from June 2010, through ``bv.backtest``.

    python -m benchmarks.factors [qlike] [returns] [--indices] [--checkpoint FOLDER]

Windows have 1,000 days and are refitted on every 21st or, for the returns, every 63rd.
"""

import argparse
import warnings

import pandas as pd

import bayesvol as bv
from benchmarks.common import show
from benchmarks.component_study import backtests, scored_panel, show_ratios
from benchmarks.panel import INDICES, STOCKS

MODELS = {"One factor": bv.RSV(errors="t"), "Two factors": bv.RSV(errors="t", factors=2)}
MIXING = {"Two, and lam in the measure": bv.RSV(errors="t", factors=2, measure_mixing=True)}


def qlike(series, options):
    results = backtests(MODELS | {"HAR": bv.HAR()}, series, options)
    for name in MODELS:
        show_ratios(f"RSV-t, {name.lower()}: QLIKE's excess over HAR's", results, model=name)


def returns(series, options):
    """Is the variance of close-to-close returns too low, and does the 1% VaR hold?"""
    settings = {"horizon": 1, "levels": 0.01, "proxy": "returns", "scale_proxy": True}
    settings["refit"] = 63
    rows = {}
    for name, result in backtests(MODELS | MIXING, series, options, **settings).items():
        ratios = result.forecasts.rdiv(result.proxy, axis="index")
        columns = {"Squared return over variance": ratios.mean()}
        columns["Sum over sum"] = result.proxy.sum() / result.forecasts.sum()
        risk = result.risk(0.01)
        columns |= {"Breached, %": 100 * risk["rate"], "Pass Kupiec": risk["kupiec_p"] > 0.05}
        rows[name] = pd.DataFrame(columns).astype(float)
    table = pd.concat(rows, names=["Series", "Model"])
    means = pd.concat({"Mean": table.groupby("Model").mean()}, names=["Series"])
    show("The next day's return", pd.concat([table, means]).round(2))


def main():
    parts = {part.__name__: part for part in (qlike, returns)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--indices", action="store_true", help="in place of the stocks")
    parser.add_argument("--checkpoint", help="a folder that keeps finished work")
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bv.BayesvolWarning)  # the tables count the problems
    series = scored_panel(INDICES if options.indices else STOCKS)
    for name in options.parts:
        parts[name](series, argparse.Namespace(part=name, **vars(options)))


if __name__ == "__main__":
    main()
