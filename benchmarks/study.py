"""The forecast studies of docs/forecast-study.md: python -m benchmarks.study [parts]

All parts but ``size`` read the folder that BAYESVOL_REFERENCE_DATA names.
"""

import argparse
import json
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import bayesvol as bv
from bayesvol.evaluation.losses import qlike, squared_error
from benchmarks.common import data_folder, market, show

PRIORS = "watanabe-nakajima"
PERIODS = {
    "All days": (None, None, "all"),
    "Up to 2020-01-07": (None, "2020-01-07", "to_2020-01-07"),
    "From 2020-01-08": ("2020-01-08", None, "from_2020-01-08"),
    "From 2020-05-14": ("2020-05-14", None, None),
}
"""The first day, the last day, and the key of the published figures."""
INDICES = {
    "nikkei225_long": "Nikkei 225",
    "sp500": "S&P 500",
    "djia": "Dow Jones",
    "ftse100": "FTSE 100",
    "dax": "DAX",
    "stoxx50": "Euro Stoxx 50",
}
LEGEND = "A star marks the 90% model confidence set, and brackets hold its p-values."


def five_models():
    return {
        "EGARCHt": bv.EGARCH(errors="t"),
        "SVt": bv.SV(errors="t", priors=PRIORS),
        **measure_models("rv"),
    }


def measure_models(measure):
    return {
        "HAR": bv.HAR(measure=measure),
        "REGARCHt": bv.REGARCH(errors="t", measure=measure),
        "RSVt": bv.RSV(errors="t", factors=1, priors=PRIORS, measure=measure),
    }


def nifty_days():
    data = bv.realized_measures(bv.read_intraday(data_folder() / "nifty50_1min.csv.gz"))
    # A short session's variance is not that of a day, so it counts as missing.
    data.loc[data["short"], ["rv", "rr", "continuous", "jump"]] = np.nan
    return data


def checkpoint_name(study, windows):
    return f"{study}-first-{windows}" if windows else study


def scores(forecasts, proxy, horizon=1):
    """QLIKE and MSE with the confidence set, and the number of days behind them."""
    common = forecasts[forecasts.notna().all(axis=1) & proxy.notna()]
    columns = {}
    for name, loss, pattern in (("QLIKE", qlike, "{:.4f}"), ("MSE", squared_error, "{:.5g}")):
        losses = common.apply(loss, args=(proxy[common.index],))
        mcs = bv.model_confidence_set(losses, horizon=horizon, seed=1)
        stars = mcs["included"].map({True: "\\*", False: ""})
        columns[name] = losses.mean().map(pattern.format) + stars
        columns[name] += mcs["p_value"].map(" ({:.2f})".format)
    return pd.DataFrame(columns).rename_axis("Model"), len(common)


def side_by_side(tables):
    return pd.concat([x.add_suffix(f", {name}") for name, x in tables.items()], axis=1)


def problems(result):
    table = result.problems.drop_duplicates(["date", "model", "failed"])
    notes = []
    for failed, what in ((True, "Failed windows"), (False, "Windows flagged and kept")):
        counts = table.loc[table["failed"] == failed, "model"].value_counts().items()
        notes.append(f"{what}: {', '.join(f'{model} {n}' for model, n in counts) or 'none'}.")
    return " ".join(notes)


def rejection_rates(days, horizon, samples, seed):
    """How often each Giacomini-White test rejects a true hypothesis at 5%.

    The loss difference is a sum over the horizon of t(5) shocks with a clustered variance, so it
    overlaps as the losses of multi-day forecasts do, and nothing known at its start predicts it.
    """
    rng, rejected = np.random.default_rng(seed), []
    for _ in range(samples):
        log_variance = signal.lfilter([0.2], [1, -0.95], rng.normal(size=days + horizon + 99))[100:]
        shocks = np.exp(log_variance / 2) * rng.standard_t(5, len(log_variance))
        difference = np.convolve(shocks, np.ones(horizon), "valid")
        losses = np.column_stack([difference, np.zeros(days)])
        row = bv.giacomini_white(losses, horizon=horizon).iloc[0]
        rejected.append([row["p_value"] < 0.05, row["conditional_p_value"] < 0.05])
    return np.mean(rejected, axis=0)


class Study:
    def __init__(self, checkpoint, cores, windows):
        self.checkpoint, self.cores, self.windows = checkpoint, cores, windows

    def run(self, name, models, data, window=1000, **options):
        if self.windows:
            longest = max(options.get("horizon", [1]))  # a comparison needs 5 horizons of days
            data = data[: window + max(self.windows, 5 * longest) + longest - 1]
        folder = self.checkpoint and self.checkpoint / checkpoint_name(name, self.windows)
        return bv.backtest(
            models, data, window=window, seed=1, cores=self.cores, checkpoint=folder, **options
        )

    @cached_property
    def main_result(self):
        return self.run("nikkei", five_models(), market("nikkei225"), proxy="rv")

    def nikkei(self):
        result = self.main_result
        reference = json.loads((data_folder().parent / "reference.json").read_text())
        published = reference["nikkei_all"]["published_qlike"]
        for title, (first, last, key) in PERIODS.items():
            if len(forecasts := result.forecasts.loc[first:last]) < 20:
                continue  # a trial on a few windows does not reach this period
            table, days = scores(forecasts, result.proxy.loc[first:last])
            if key:
                table.insert(1, "Published QLIKE", pd.Series(published[key]).map("{:.4f}".format))
            counts = f"{days} days; {len(forecasts) - days} left out."
            show(f"Nikkei 225: {title.lower()}", table, counts, *([LEGEND] * (key == "all")))
        self.pairs("Nikkei 225", result)
        risk = result.risk(0.01)
        columns = ["breaches", "kupiec_p", "christoffersen_p", "quantile_loss", "fz0_loss"]
        table = risk[columns].assign(log_score=result.losses("log_score").mean()).round(4)
        least = result.effective_draws.min().dropna().items()
        show(
            "Nikkei 225: 1% value at risk, and the log score",
            table,
            f"{risk.attrs['days']} days. {problems(result)}",
            f"Fewest effective draws: {', '.join(f'{model} {n:.0f}' for model, n in least)}.",
        )

    def pairs(self, title, result):
        table = result.giacomini_white("qlike")
        show(f"{title}: Giacomini-White tests of QLIKE", table.map("{:.3f}".format))

    def rk(self):
        data = market("nikkei225")
        data = data.loc[: data["rk"].last_valid_index()]
        models = {f"{name} on rk": model for name, model in measure_models("rk").items()}
        result = self.run("rk", models, data, proxy="rk", levels=())
        forecasts = self.main_result.forecasts.join(result.forecasts, how="inner")
        proxies = {"rv": self.main_result.proxy[forecasts.index], "rk": result.proxy}
        scored = {f"proxy {name}": scores(forecasts, proxy) for name, proxy in proxies.items()}
        show(
            f"Nikkei 225 with the realized kernel, up to {forecasts.index[-1].date()}",
            side_by_side({name: table for name, (table, _) in scored.items()}),
            *(f"{days} days with {name}." for name, (_, days) in scored.items()),
            problems(result),
        )

    def nifty(self):
        data = nifty_days()
        models = {"HAR": bv.HAR(), "HAR-C": bv.HAR(jumps="C"), "HAR-CJ": bv.HAR(jumps="CJ")}
        result = self.run("nifty", models, data, window=500, proxy="rv", levels=())
        table, days = scores(result.forecasts, result.proxy)
        counts = f"{days} days; {len(result.forecasts) - days} left out."
        show("NIFTY 50, on a window of 500 days", table, counts, problems(result))
        self.pairs("NIFTY 50", result)

    def index(self, name):
        data = market(name)[-2000:]
        result = self.run(name, five_models(), data, horizon=(1, 5, 22), levels=())
        tables, days = {}, []
        for horizon in result.horizons:
            part = result.select(horizon=horizon)
            label = "1 day" if horizon == 1 else f"{horizon} days"
            tables[label], count = scores(part.forecasts, part.proxy, horizon)
            days.append(f"{count:,}")
        title = f"{INDICES[name]}, from {data.index[1000].date()}"
        show(title, side_by_side(tables), f"Days: {', '.join(days)}.", problems(result))

    def size(self):
        samples = self.windows or 5_000
        rows = {
            (days, horizon): rejection_rates(days, horizon, samples, seed=1)
            for days, horizon in [(250, 1), (1000, 1), (250, 5), (1000, 5), (1000, 22)]
        }
        table = pd.DataFrame(rows, ["Unconditional", "Conditional"]).T.map("{:.1%}".format)
        show(
            "How often a 5% Giacomini-White test rejects a true hypothesis",
            table.rename_axis(["Days", "Horizon"]),
            f"{samples:,} samples each; the standard error is {np.sqrt(0.0475 / samples):.1%}.",
        )


def main():
    names = ["nikkei", "rk", "nifty", *INDICES, "size"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--checkpoint", type=Path, help="a folder that keeps finished work")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--windows", type=int, help="a trial on this many windows, or samples")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(names):
        parser.error(f"the parts are {', '.join(names)}; got {', '.join(unknown)}")
    study = Study(arguments.checkpoint, arguments.cores, arguments.windows)
    for name in arguments.parts or names:
        (partial(study.index, name) if name in INDICES else getattr(study, name))()


if __name__ == "__main__":
    main()
