"""The market data that benchmarks read, and the tables that they print."""

import os
import sys
from pathlib import Path

import pandas as pd


def data_folder():
    if not (folder := os.environ.get("BAYESVOL_REFERENCE_DATA")):
        sys.exit("Set BAYESVOL_REFERENCE_DATA to the folder of market data.")
    return Path(folder)


def market(name):
    return pd.read_csv(data_folder() / f"{name}.csv", index_col="date", parse_dates=True)


def show(title, table, *notes):
    """Print a table in Markdown, with its index as the first columns."""
    table = table.reset_index()
    print(f"### {title}\n")
    for row in (table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)):
        print(f"| {' | '.join(map(str, row))} |")
    print("", *([" ".join(notes), ""] if notes else []), sep="\n", flush=True)
