"""Score ComponentREGARCH on the panel, from June 2010, through ``bv.backtest``.

    python -m benchmarks.component_study [part ...] [--checkpoint FOLDER] [--plot FILE]

Windows have 1,000 days and are refitted on every 21st. The priors saw none of the scored days.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import bayesvol as bv
from benchmarks.common import market, show
from benchmarks.panel import INDICES, LAST_LEARNED, STOCKS, WINDOW, panel, scored, short_name

HORIZONS = (1, 5, 22)
GROUPS = {short_name(file): "Indices" if file in INDICES else "Stocks" for file in INDICES + STOCKS}
MODELS = {"Component": bv.ComponentREGARCH(), "HAR": bv.HAR()}
SETTINGS = {"refit": 21, "horizon": HORIZONS, "scale_proxy": False, "levels": (), "seed": 1}


def backtests(models, series, options, **settings):
    """One backtest for each series, by name."""
    results = {}
    for name, data in series.items():
        window = max(len(data[:LAST_LEARNED]), WINDOW) if settings.get("expanding") else WINDOW
        chosen = SETTINGS | {"window": window, "cores": options.cores} | settings
        if options.checkpoint:
            chosen["checkpoint"] = f"{options.checkpoint}/{options.part}-{name}"
        results[name] = bv.backtest(models, data, progress=False, **chosen)
    return results


def excess(result, without=slice(0)):
    """By model and horizon, QLIKE above its minimum, on all days but a slice."""
    columns = {}
    for horizon in HORIZONS:
        part = result.select(horizon=horizon)
        forecasts = part.forecasts
        if list(forecasts) == list(MODELS):  # a pool's variance is the mean of its members'
            forecasts["Pool"] = (2 * forecasts["Component"] + forecasts["HAR"]) / 3
        ratio = forecasts.rdiv(part.proxy, axis="index").dropna()
        ratio = ratio.drop(ratio[without].index)
        columns[horizon] = (ratio - np.log(ratio) - 1).mean()
    return pd.DataFrame(columns)


def ratios(results, model="Component", against="HAR", without=slice(0)):
    tables = {name: excess(result, without) for name, result in results.items()}
    rows = {name: table.loc[model] / table.loc[against] for name, table in tables.items()}
    return pd.DataFrame(rows).T.rename_axis("Series")


def show_ratios(title, results, **models):
    table = ratios(results, **models)
    summary = table.groupby(GROUPS).mean()
    summary.loc["Worst series"] = table.max()
    problems = pd.concat(result.problems for result in results.values())
    problems = problems[~problems["reason"].str.startswith("Few simulated paths")]
    counts = problems.groupby(["model", problems["reason"].str[:40]]).size().to_dict()
    show(title, pd.concat([table, summary]).round(3), f"Problems: {counts or 'none'}.")
    return table


def scored_panel(files=INDICES + STOCKS):
    return {name: scored(data) for name, data in panel(files).items()}


def qlike(options):
    results = backtests(MODELS, scored_panel(), options)
    table = show_ratios("QLIKE's excess over HAR's", results)
    show_ratios("The same of a pool, with two parts to HAR's one", results, model="Pool")
    show_ratios("Without the crash", results, without=slice("2020-01-15", "2020-03-31"))
    peaks, wins = {}, dict.fromkeys(HORIZONS, 0)
    for name, result in results.items():
        for horizon in HORIZONS:
            part = result.select(horizon=horizon)
            peaks[name, horizon] = part.forecasts["Component"].max() / part.proxy.max()
            lead = table.loc[name, horizon] < 1
            wins[horizon] += bool(lead and part.mcs(size=0.05).loc["HAR", "p_value"] < 0.05)
    print(f"The largest forecast over the largest outcome is at most {max(peaks.values()):.2f}.")
    print(f"By horizon, series on which the 95% confidence set drops HAR: {wins}\n", flush=True)
    if options.plot:
        plot(table, options.plot)


def plot(table, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(8, 4.2), sharex=True, sharey=True, layout="tight")
    order = table.mean(axis=1).sort_values().index
    order = sorted(order, key=GROUPS.get)
    for axis, horizon in zip(axes, HORIZONS, strict=True):
        values = table.loc[order, horizon]
        colours = ["C0" if GROUPS[name] == "Indices" else "C1" for name in order]
        axis.hlines(values.index.str.upper(), values, 1, colours, linewidth=1)
        axis.scatter(values, values.index.str.upper(), c=colours, zorder=3)
        axis.axvline(1, color="0.3", linewidth=1)
        axis.set_title(f"{horizon} day{'s' * (horizon > 1)}")
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].invert_yaxis()
    axes[1].set_xlabel("QLIKE's excess as a ratio to HAR's; indices in blue, stocks in orange")
    figure.savefig(path, dpi=110)


def scaled(options):
    results = backtests(MODELS, scored_panel(), options, scale_proxy=True)
    show_ratios("With the default scale_proxy", results)


def risk(options):
    models = {"Component": bv.ComponentREGARCH(errors="skew-t")}
    results = backtests(models, scored_panel(), options, horizon=(1, 10), levels=0.01)
    for horizon in (1, 10):
        tests = pd.concat({k: x.select(horizon=horizon).risk(0.01) for k, x in results.items()})
        by_model = tests.groupby(level=1)
        summary = {
            "Mean rate": by_model["rate"].mean().map("{:.2%}".format),
            "Mean loss over ES": by_model["shortfall_ratio"].mean().round(2),
        }
        for test in ("kupiec", "christoffersen", "mcneil_frey"):
            p_values = by_model[f"{test}_p"]
            passed = p_values.agg(lambda p: (p > 0.05).sum()).astype(int).astype(str)
            summary[f"Pass {test}"] = passed + " of " + p_values.count().astype(str)
        ours = tests.xs("Component", level=1)
        failed = ours.loc[ours["kupiec_p"] <= 0.05, "rate"].round(4).to_dict()
        show(f"The {horizon}-day VaR at 1%", pd.DataFrame(summary), f"Fail Kupiec's test: {failed}")


def prices(options):
    """From highs, lows and closes alone; the 5-minute RV only scores."""
    data = scored(bv.datasets.sp500().join(market("sp500")["rv"]))
    models = {
        "Component": bv.ComponentREGARCH(measure="parkinson"),
        "GJR-GARCH-t": bv.GARCH(errors="t", leverage=True),
        "HAR": bv.HAR(measure="parkinson"),
    }
    results = backtests(models, {"sp500": data}, options, scale_proxy=True)
    rows = {name: ratios(results, against=name).iloc[0] for name in list(models)[1:]}
    show("From the S&P 500's daily prices", pd.DataFrame(rows).T.round(3).rename_axis("Against"))


def expanding(options):
    show_ratios("With expanding windows", backtests(MODELS, panel(), options, expanding=True))


def vix(options):
    """The American indices, with yesterday's log VIX."""
    logs = np.log(market("markets/vix"))
    series = scored_panel(("sp500", "djia", "markets/index_rut"))
    series = {k: x.join(logs.reindex(x.index, method="ffill")) for k, x in series.items()}
    models = MODELS | {
        "Component, VIX": bv.ComponentREGARCH(measure="rv", variance_regressors="vix"),
        "HAR, VIX": bv.HAR(variance_regressors="vix"),
    }
    results = backtests(models, series, options)
    rows = {name: ratios(results, model=name).mean() for name in models if name != "HAR"}
    show("With the VIX, against HAR without", pd.DataFrame(rows).T.round(3).rename_axis("Model"))


def nuts(options):
    """The year 2020 of an index and a stock, since a sampled window costs far more."""
    series = panel(("sp500", "markets/stock_jpm"))
    series = {k: x[:"2020"].iloc[len(x[:"2019"]) - WINDOW :] for k, x in series.items()}
    models = dict.fromkeys(("NUTS", "laplace"), MODELS["Component"])
    methods = {"NUTS": {"method": "nuts", "draws": 250, "tune": 250, "chains": 2}}
    results = backtests(models, series, options, methods=methods)
    show_ratios("NUTS over laplace, in 2020", results, model="NUTS", against="laplace")


def cost(options):
    """CPU time, as the least of three runs that take turns."""
    data, regarch = market("sp500")["2012":"2016"], bv.REGARCH(errors="t")
    windows = [data.iloc[first : first + WINDOW] for first in range(0, 250, 25)]
    component, days = MODELS["Component"], data.iloc[: WINDOW + 126]
    settings = {"horizon": HORIZONS, "seed": 1, "cores": 1, "progress": False}
    jobs = {
        "Fit, laplace": (lambda: [component.fit(x, "laplace") for x in windows], len(windows)),
        "Fit, REGARCH-t by qml": (lambda: [regarch.fit(x, "qml") for x in windows], len(windows)),
        "Window, refit=21": (lambda: bv.backtest(component, days, refit=21, **settings), 126),
        "Window, REGARCH-t with refit=1": (lambda: bv.backtest(regarch, days, **settings), 126),
    }
    least = dict.fromkeys(jobs, np.inf)
    for _ in range(3):
        for name, (job, count) in jobs.items():
            start = time.process_time()
            job()
            least[name] = min(least[name], 1e3 * (time.process_time() - start) / count)
    fit, qml, window, daily = least.values()
    table = pd.Series(least, name="CPU ms").round(1).rename_axis("Job")
    show("Cost", table, f"The ratios are {fit / qml:.2f} and {window / daily:.2f}.")


def main():
    every = qlike, scaled, risk, prices, cost, expanding, vix, nuts
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--checkpoint", help="a folder that keeps finished work")
    parser.add_argument("--plot", help="a file for the plot of the first table")
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bv.BayesvolWarning)  # the tables count the problems
    for name in options.parts:
        parts[name](argparse.Namespace(part=name, **vars(options)))


if __name__ == "__main__":
    main()
