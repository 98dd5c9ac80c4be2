"""How long a user waits, beside the first release: python -m benchmarks.waiting [parts]

Each job is a whole process. It needs git, an idle machine, and BAYESVOL_REFERENCE_DATA.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd

import bayesvol as bv
from benchmarks import peers
from benchmarks.common import data_folder, show
from benchmarks.samplers import MODELS, SEEDS, theirs

RELEASE = "9757ead"
ROOT = Path(__file__).parents[1]
FIT = "bv.SV(errors='t').fit(bv.datasets.sp500()[-1000:], {!r}, seed=1).summary()"
READ = "data = pd.read_csv({!r}, index_col='date', parse_dates=True)[['returns', 'rv']]\n"
QUICK = "models = {'HAR': bv.HAR(), 'REGARCH': bv.REGARCH(errors='t')}\n"
SAMPLED = """
options = {"errors": "t", "priors": "watanabe-nakajima"}
models |= {"EGARCH": bv.EGARCH(errors="t"), "SV": bv.SV(**options), "RSV": bv.RSV(**options)}
"""
BACKTEST = "result = bv.backtest(models, data[:{}], window=1000, horizon={}, proxy='rv', seed=1)\n"
RATE = """
model = bv.SV(errors={!r}, priors="watanabe-nakajima")
model.fit(data[:1000], "transport", draws=100)
for seed in {}:
    started = time.process_time()
    fit = model.fit(data[:1000], "transport", draws=20_000, chains=1, seed=seed)
    print((time.process_time() - started) / fit.summary()["ess_bulk"].min())
"""
WINDOWS = {"nikkei225": "2016-09", "sp500": "2006", "dax": "2017"}
"""Files, each with where its 1,000 days start."""


class Tree:
    """A copy of the package, with caches of its own."""

    def __init__(self, source, folder):
        self.source, self.folder = source, folder
        self.empty_caches()

    def empty_caches(self):
        self.caches = tempfile.mkdtemp(dir=self.folder)

    def run(self, script):
        """The seconds that a process takes, and the numbers that it prints."""
        script = f"import time\nimport pandas as pd\nimport bayesvol as bv\n{script}"
        variables = {
            "PYTHONPATH": str(self.source),
            "NUMBA_CACHE_DIR": self.caches,
            "PYTENSOR_FLAGS": f"base_compiledir={self.caches}",
        }
        command, started = [sys.executable, "-W", "ignore", "-c", script], time.perf_counter()
        output = subprocess.check_output(command, env=os.environ | variables, cwd=self.folder)
        return time.perf_counter() - started, output.split()


def fits(tree, method):
    tree.empty_caches()
    for caches in ("empty", "warm"):
        yield f"SV-t by {method}, {caches} caches", tree.run(FIT.format(method))[0]


def demo(tree):
    tree.empty_caches()
    script = "import sys; from bayesvol.cli import main; sys.argv[1:] = ['demo']; main()"
    yield "The demo, empty caches", tree.run(script)[0]


def backtests(tree):
    read = READ.format(str(data_folder() / "nikkei225.csv"))
    jobs = {
        "HAR and REGARCH-t at 1, 5 and 22 days": (read + QUICK, (1, 5, 22)),
        "The five-model study": (read + QUICK + SAMPLED, 1),
    }
    for name, (models, horizon) in jobs.items():
        tree.run(models + BACKTEST.format(1022, horizon))  # to compile
        seconds, (least,) = tree.run(
            models
            + BACKTEST.format(None, horizon)
            + "print(result.select(horizon=1).effective_draws.fillna(400).min().min())"
        )
        assert float(least) >= 400
        yield name, seconds


def rates(tree):
    """The median CPU microseconds for an effective draw of the slowest parameter."""
    for file, start in WINDOWS.items():
        read = READ.format(str(data_folder() / f"{file}.csv")) + f"data = data[{start!r}:]"
        for name in ("SV", "SV-t"):
            _, times = tree.run(read + RATE.format(MODELS[name].errors, SEEDS))
            yield f"{name} on {file}, µs a draw", 1e6 * pd.Series(map(float, times)).median()


def with_stochvol(table):
    for file, start in WINDOWS.items():
        data = pd.read_csv(data_folder() / f"{file}.csv", index_col="date", parse_dates=True)
        for name in ("SV", "SV-t"):
            row, peer = f"{name} on {file}, µs a draw", theirs(MODELS[name], data[start:][:1000])
            table.loc[row, "stochvol over now"] = round(1e6 / peer.rate / table.loc[row, "Now"])
    return table


def main():
    parts = {method: partial(fits, method=method) for method in ("transport", "nuts")}
    parts |= {part.__name__: part for part in (demo, backtests, rates)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder, "release")
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "bayesvol"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=release, check=True)
        trees = {RELEASE: Tree(release, folder), "Now": Tree(Path(bv.__file__).parents[1], folder)}
        for name in parser.parse_args().parts:
            # In turns, job by job, since a machine's speed drifts.
            pairs = zip(*map(parts[name], trees.values()), strict=True)
            rows = {job: (old, new) for (job, old), (_, new) in pairs}
            table = pd.DataFrame(rows, list(trees)).T.rename_axis("Job")
            table["Share"] = table["Now"] / table[RELEASE]
            if name == "rates" and peers.has_stochvol():
                table = with_stochvol(table)
            show(f"On Python 3.{sys.version_info.minor}", table.round(2))


if __name__ == "__main__":
    main()
