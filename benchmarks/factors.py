"""One factor against two on the panel's stocks, from June 2010, through ``bv.backtest``.

    python -m benchmarks.factors [qlike] [returns] [priors] [--indices] [--checkpoint FOLDER]

Windows have 1,000 days, and are refitted on every 21st for ``qlike`` and otherwise on every 63rd.
The part ``priors`` compares priors for two factors, and so sees only the days up to May 2010.
"""

import argparse
import warnings

import pandas as pd

import bayesvol as bv
from bayesvol.priors import Beta
from benchmarks.common import show
from benchmarks.component_study import backtests, ratios, scored_panel, show_ratios
from benchmarks.panel import INDICES, LAST_LEARNED, STOCKS, panel

MODELS = {"One factor": bv.RSV(errors="t", factors=1), "Two factors": bv.RSV(errors="t", factors=2)}
MIXING = {"Two, and lam in the measure": bv.RSV(errors="t", factors=2, measure_mixing=True)}
PRIORS = {
    "phi near 0.98": {"phi": Beta(500, 5)},
    "phi near 0.996": {"phi": Beta(2000, 4)},
    "phi_2 near 0.3": {"phi_2_relative": Beta(13, 7)},
    "Wide": {"phi": Beta(20, 1.5), "phi_2_relative": Beta(1, 1)},
}


def qlike(files, options):
    results = backtests(MODELS | {"HAR": bv.HAR()}, scored_panel(files), options)
    for name in MODELS:
        show_ratios(f"RSV-t, {name.lower()}: QLIKE's excess over HAR's", results, model=name)


def returns(files, options):
    """Is the variance of close-to-close returns too low, and does the 1% VaR hold?"""
    settings = {"horizon": 1, "levels": 0.01, "proxy": "returns", "scale_proxy": True}
    settings["refit"] = 63
    rows, series = {}, scored_panel(files)
    for name, result in backtests(MODELS | MIXING, series, options, **settings).items():
        daily = result.forecasts.rdiv(result.proxy, axis="index")
        columns = {"Squared return over variance": daily.mean()}
        columns["Sum over sum"] = result.proxy.sum() / result.forecasts.sum()
        risk = result.risk(0.01)
        columns |= {"Breached, %": 100 * risk["rate"], "Pass Kupiec": risk["kupiec_p"] > 0.05}
        rows[name] = pd.DataFrame(columns).astype(float)
    table = pd.concat(rows, names=["Series", "Model"])
    means = pd.concat({"Mean": table.groupby("Model").mean()}, names=["Series"])
    show("The next day's return", pd.concat([table, means]).round(2))


def priors(files, options):
    models = {name: bv.RSV(errors="t", factors=2, priors=x) for name, x in PRIORS.items()}
    early = {name: data[:LAST_LEARNED] for name, data in panel(files).items()}
    results = backtests(models | {"Default": MODELS["Two factors"]}, early, options, refit=63)
    rows = {name: ratios(results, name, against="Default").mean() for name in PRIORS}
    table = pd.DataFrame(rows).T.rename_axis("Priors")
    show("QLIKE's excess over that with the default priors", table.round(3))


def main():
    parts = {part.__name__: part for part in (qlike, returns, priors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--indices", action="store_true", help="in place of the stocks")
    parser.add_argument("--checkpoint", help="a folder that keeps finished work")
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bv.BayesvolWarning)  # the tables count the problems
    files = INDICES if options.indices else STOCKS
    for name in options.parts:
        parts[name](files, argparse.Namespace(part=name, **vars(options)))


if __name__ == "__main__":
    main()
