"""The speed of the SV samplers: python -m benchmarks.samplers [parts]

The data is the first 1,000 days of nikkei225.csv, in the folder that BAYESVOL_REFERENCE_DATA names.
A rate is the bulk effective draws a CPU second of the slowest parameter, on one core. It counts the
warm-up and the whole call of ``fit``, but not compilation.
"""

import argparse
import itertools
import subprocess
import sys
import time
import timeit
import warnings
from dataclasses import fields
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.diagnostics.ranks import bulk_ess
from bayesvol.models.sv.arrays import days_of
from bayesvol.models.sv.start import rough_path
from benchmarks import peers
from benchmarks.common import data_folder, market, show

PRESET = {"priors": "watanabe-nakajima"}
MODELS = {
    "SV": bv.SV(**PRESET),
    "SV-t": bv.SV(errors="t", **PRESET),
    "SV, no leverage": bv.SV(leverage=False, **PRESET),
    "RSV": bv.RSV(**PRESET),
    "RSV-t": bv.RSV(errors="t", **PRESET),
}
SEEDS = (1, 2, 3)
WINDOWS = {
    "nikkei225": "2013",
    "sp500": "2006",
    "ftse100": "2000",
    "dax": "2017",
    "markets/stock_jpm": "2010",
    "markets/hard_vz": "2021",
    "gbpusd": "1981",
}
"""Files, each with the year that its window of 1,000 days starts in."""


class Speed(NamedTuple):
    rate: float
    inefficiency: float
    sweep: float
    """Microseconds."""
    divergences: int = 0

    @classmethod
    def of(cls, draws, seconds, sweeps, divergences=0):
        arrays = [np.atleast_2d(values) for _, values in draws.items()]
        size = min(bulk_ess(values) for values in arrays)
        factor = max(map(bv.diagnostics.inefficiency, arrays))
        return cls(size / seconds, factor, 1e6 * seconds / sweeps, divergences)

    @classmethod
    def median(cls, runs):
        *figures, divergences = np.array(list(runs)).T
        return cls(*np.median(figures, axis=1), int(divergences.sum()))

    def __str__(self):
        rate, factor = self.rate, self.inefficiency
        return f"{rate:,.{int(rate < 100)}f} ({factor:.{int(factor < 20)}f})"


def ours(model, data, method, seeds=SEEDS, **options):
    def once(seed):
        started = time.process_time()
        fit = model.fit(data, method, seed=seed, cores=1, progress=False, **options)
        seconds, chains = time.process_time() - started, fit.process.outcome
        sweeps = chains.shape[0] * (chains.shape[1] + chains.tune)
        return Speed.of(chains.params, seconds, sweeps, np.sum(chains.stats.get("diverging", 0)))

    model.fit(data, method, draws=200, tune=10, chains=1, progress=False)  # compiles
    return Speed.median(map(once, seeds))


def theirs(model, data, seeds=SEEDS):
    settings = {
        "leverage": model.leverage,
        "errors": model.errors,
        "draws": 20_000,
        "burnin": 2_000,
    }
    runs = (peers.stochvol(data["returns"], seed=seed, **settings) for seed in seeds)
    return Speed.median(Speed.of(*run, sweeps=22_000) for run in runs)


def changed(model, family=None, **options):
    given = {field.name: getattr(model, field.name) for field in fields(model)}
    return (family or type(model))(**given | options)


def stochvol(data):
    """One chain of 20,000 draws each."""
    found, rows, one_chain = peers.has_stochvol(), {}, {"draws": 20_000, "chains": 1}
    for name, model in MODELS.items():
        gibbs, transport = (ours(model, data, m, **one_chain) for m in ("gibbs", "transport"))
        wide = ours(changed(model, priors=None), data, "transport", **one_chain)
        peer = theirs(model, data) if found and isinstance(model, bv.SV) else None
        rows[name] = {
            "stochvol": peer or "",
            "gibbs": gibbs,
            "transport": transport,
            "transport over stochvol": f"{transport.rate / peer.rate:.0f}" if peer else "",
            "transport over gibbs": f"{transport.rate / gibbs.rate:.0f}",
            "transport, default priors": wide,
            "µs a sweep: stochvol": f"{peer.sweep:.0f}" if peer else "",
            "µs: gibbs": f"{gibbs.sweep:.0f}",
            "µs: transport": f"{transport.sweep:.0f}",
        }
        rows[name] = {column: str(value) for column, value in rows[name].items()}
    note = "" if found else "R has no stochvol here, so compare with gibbs."
    show("Rates, and the largest inefficiency factor", by_row(rows, "Model"), note)


def windows(_):
    """The same race on other markets and years, with one seed."""
    if not peers.has_stochvol():
        print("R has no stochvol here, so there is nothing to compare on other windows.\n")
        return
    rows = {}
    for file, year in WINDOWS.items():
        data = pd.read_csv(data_folder() / f"{file}.csv", index_col="date")
        data = data.loc[data.index >= year, ["returns"]][:1000]
        row = rows[f"{file}, from {data.index[0]}"] = {}
        for name in ("SV", "SV-t", "SV, no leverage"):
            transport = ours(MODELS[name], data, "transport", SEEDS[:1], draws=20_000, chains=1)
            peer = theirs(MODELS[name], data, SEEDS[:1])
            row[name] = (
                f"{transport.rate / peer.rate:,.0f} ({transport.rate:,.0f} / {peer.rate:.1f})"
            )
    show("Times the rate of stochvol (transport's / stochvol's)", by_row(rows, "Window"))


def skewed(data):
    """``transport`` with and without a skew, under the default priors."""
    rows = {}
    for family in (bv.SV, bv.RSV):
        t, skew = (
            ours(family(errors=x), data, "transport", draws=10_000, chains=1)
            for x in ("t", "gh-skew-t")
        )
        rows[family.__name__] = {
            "t": str(t),
            "gh-skew-t": str(skew),
            "Ratio": f"{skew.rate / t.rate:.2f}",
        }
    show("Rates with a skew", by_row(rows, "Model"))


class _AsWritten:
    def declare_graph(self, graph, data):
        from pymc.logprob.transforms import LogTransform

        from bayesvol.models.sv.nuts.graph import declare

        class VectorLog(LogTransform):
            def log_jac_det(self, value, *inputs):
                return value.sum()

        declare(self, graph, data, (None, VectorLog()))
        y, has_y, *_ = days_of(self, data)
        graph.starts["h"], graph.shears = (rough_path(y, has_y, heavy_tails=False), 0.3), {}


class SVAsWritten(_AsWritten, bv.SV):
    pass


class RSVAsWritten(_AsWritten, bv.RSV):
    pass


def nuts(data):
    """Default settings, for the whitened path and for the path as written."""
    rows = {}
    for name, model in MODELS.items():
        if model.leverage:
            family = SVAsWritten if isinstance(model, bv.SV) else RSVAsWritten
            plain = ours(changed(model, family), data, "nuts", SEEDS[:1])
            whitened = ours(model, data, "nuts")
            rows[name] = {
                "As written": str(plain),
                "Whitened": str(whitened),
                "Ratio": f"{whitened.rate / plain.rate:.0f}",
                "Divergences, whitened": whitened.divergences,
            }
    show("NUTS", by_row(rows, "Model"))


def in_new_process(script, *arguments):
    # Linux hands a parent's peak memory down to its child, so a small shell stands between.
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-W", "ignore", "-c", script]
    command += map(str, arguments)
    output = subprocess.check_output(command, text=True)
    return [float(word) for word in output.split()]


LONG_FIT = """
import resource, sys
import bayesvol as bv
model = bv.RSV(errors="t", factors=int(sys.argv[2]))
params = dict(mu=0, phi=0.95, sigma=0.25, rho=-0.4, xi=-0.5, sigma_u=0.45, nu=10)
if model.factors == 2:
    params |= dict(phi=0.99, sigma=0.1, phi_2=0.6, sigma_2=0.3, rho_2=-0.2)
fit = model.fit(model.simulate(params, int(sys.argv[1]), seed=1), "transport", seed=1)
chains = fit.process.outcome
print(chains.seconds / 4 / (chains.tune + chains.shape[1]), fit.summary()["ess_bulk"].min())
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def scaling(_):
    """Default transport fits of simulated RSV-t, each in a process of its own."""
    rows = {}
    for factors, days in itertools.product((1, 2), (1_000, 10_000, 30_000)):
        sweep, size, memory = in_new_process(LONG_FIT, days, factors)
        rows[f"{factors}, {days:,}"] = {
            "ns a sweep and day": round(1e9 * sweep / days),
            "Least ESS": round(size),
            "Peak MB": round(memory),
        }
    show("Longer series", by_row(rows, "Factors, days"))


def daily(data):
    """A default transport fit with its summary, on all cores, against an update by one day."""
    rows = {}
    for name, model in MODELS.items():

        def refit(days=data, model=model):
            fit = model.fit(days, "transport", seed=1, progress=False)
            return fit, fit.summary()["ess_bulk"].min()

        update = partial(refit(data[:-1])[0].update, data[-1:])
        whole, step = (min(timeit.repeat(call, number=1, repeat=3)) for call in (refit, update))
        rows[name] = {
            "Fit, s": f"{whole:.2f}",
            "Least ESS": f"{refit()[1]:,.0f}",
            "Update, ms": f"{1e3 * step:.1f}",
            "Ratio": f"{whole / step:.0f}",
        }
    show("A refit and an update", by_row(rows, "Model"))


def by_row(rows, name):
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)


def main():
    every = stochvol, windows, skewed, nuts, scaling, daily
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}; got {', '.join(unknown)}")
    warnings.simplefilter("ignore", bv.BayesvolWarning)  # one chain, and one missing measure
    data = market("nikkei225")[:1000]
    for name in names:
        parts[name](data)


if __name__ == "__main__":
    main()
