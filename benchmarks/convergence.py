"""Default transport fits of every market series, in windows of 1,000 days: do they converge?"""

import argparse
import warnings

import pandas as pd

import bayesvol as bv
from benchmarks.common import data_folder, market, show
from benchmarks.panel import WINDOW, panel, short_name

MODELS = {
    "SV": bv.SV(),
    "SV-t": bv.SV(errors="t"),
    "RSV-t": bv.RSV(errors="t", factors=1),
    "SV-t, two factors": bv.SV(errors="t", factors=2),
    "RSV-t, two factors": bv.RSV(errors="t", factors=2),
}


def windows():
    """Those that do not overlap, counted back from each series' end."""
    hard = sorted(path.stem for path in data_folder().glob("markets/hard_*.csv"))
    series = panel() | {short_name(name): market(f"markets/{name}") for name in hard}
    series |= {"nikkei225 of the paper": market("nikkei225")[["returns", "rv"]]}
    series |= {"gbpusd": pd.read_csv(data_folder() / "gbpusd.csv")[["returns"]]}
    for name, data in series.items():
        for end in range(len(data), min(WINDOW, len(data)) - 1, -WINDOW):
            yield name, data[max(end - WINDOW, 0) : end]


def fits(models, seeds, every=1):
    for number, (name, data) in list(enumerate(windows()))[::every]:
        for label in models:
            for seed in range(seeds if "rv" in data or label.startswith("SV") else 0):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", bv.BayesvolWarning)
                    fit = MODELS[label].fit(data, "transport", seed=100 * number + seed)
                table = fit.summary()
                yield {
                    "Model": label,
                    "series": f"{name} to {data.index[-1]}".removesuffix(" 00:00:00"),
                    "converged": fit.converged,
                    "inefficiency": table["inefficiency"].max(),
                    "speed": table["ess_bulk"].min() / fit.process.outcome.seconds,
                }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seeds", type=int, default=2)
    given = parser.parse_args()
    table = pd.DataFrame(fits(given.models, given.seeds))
    groups = table.groupby("Model", sort=False)
    columns = {
        "Fits": groups.size(),
        "Converged": groups["converged"].sum(),
        "Median inefficiency": groups["inefficiency"].median().round(1),
        "Worst": groups["inefficiency"].max().round(1),
        "Where": table["series"][groups["inefficiency"].idxmax()].to_numpy(),
        "Median effective draws a second": groups["speed"].median().round(-1).astype(int),
    }
    show("Default transport fits, by their slowest parameter", pd.DataFrame(columns))


if __name__ == "__main__":
    main()
