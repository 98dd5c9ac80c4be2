"""The 1% VaR of symmetric and skewed errors on the panel: python -m benchmarks.tail_risk [models]

It reads the folder that BAYESVOL_REFERENCE_DATA names.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesvol as bv
from benchmarks.common import show
from benchmarks.panel import INDICES, STOCKS, WINDOW, panel, scored

LEVEL = 0.01
MODELS = {
    "regarch-t": (bv.REGARCH, "t", 21),
    "regarch-skew-t": (bv.REGARCH, "skew-t", 21),
    "rsv-t": (partial(bv.RSV, factors=1), "t", 63),
    "rsv-gh-skew-t": (partial(bv.RSV, factors=1), "gh-skew-t", 63),
}
"""The family, its errors, and the days between refits."""


def figures(result):
    """Means are over all the markets' days, and tests are by market."""
    tests = pd.concat([result.select(asset=asset).risk(LEVEL) for asset in result.assets])
    days, failed = tests["days"], result.problems["failed"]
    return {
        "refit": result.refit,
        "Days": f"{days.sum():,}",
        "Breached": f"{tests['breaches'].sum() / days.sum():.2%}",
        "By market": f"{tests['rate'].min():.2%} to {tests['rate'].max():.2%}",
        "Pass Kupiec": int((tests["kupiec_p"] >= 0.05).sum()),
        "Pass the ES test": int((tests["mcneil_frey_p"] >= 0.05).sum()),
        "FZ0 loss": f"{np.average(tests['fz0_loss'], weights=days):.4f}",
        "Failed, flagged": f"{failed.sum():,}, {(~failed).sum():,}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(MODELS)}; all by default")
    parser.add_argument("--stocks", action="store_true", help="the stocks, in place of the indices")
    parser.add_argument("--checkpoint", type=Path, help="a folder that keeps finished work")
    parser.add_argument("--cores", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.models) - set(MODELS):
        parser.error(f"the models are {', '.join(MODELS)}; got {', '.join(unknown)}")
    group, files = ("stocks", STOCKS) if arguments.stocks else ("indices", INDICES)
    markets, rows = {name: scored(data) for name, data in panel(files).items()}, {}
    warnings.simplefilter("ignore", bv.ConvergenceWarning)  # the table counts them
    for name in arguments.models or MODELS:
        family, errors, refit = MODELS[name]
        model = family(errors=errors)
        result = bv.backtest(
            model,
            markets,
            window=WINDOW,
            refit=refit,
            levels=LEVEL,
            seed=1,
            cores=arguments.cores,
            checkpoint=arguments.checkpoint and arguments.checkpoint / f"{group}-{name}",
        )
        rows[repr(model)] = figures(result)
    show(f"The 1% VaR of {len(markets)} {group}", pd.DataFrame(rows).T.rename_axis("Model"))


if __name__ == "__main__":
    main()
