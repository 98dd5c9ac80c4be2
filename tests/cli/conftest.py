import io
import json
import shlex
from typing import NamedTuple

import pandas as pd
import pytest

import bayesvol as bv
from bayesvol.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def csv(self, index=0):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), index_col=index)

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def data(tmp_path, monkeypatch):
    """What days.csv holds, in a working folder of the test's own."""
    monkeypatch.chdir(tmp_path)
    truth = {"mu": 0, "phi": 0.9, "sigma": 0.3, "rho": -0.4, "xi": -0.3, "sigma_u": 0.4}
    days = bv.RSV().simulate(truth, 300, seed=1)[["returns", "rv"]]
    days.set_axis(pd.bdate_range("2021-01-04", periods=300, name="date")).to_csv("days.csv")
    return bv.read_daily("days.csv")


@pytest.fixture
def run(data, capsys):
    def command(line):
        return Outcome(main(shlex.split(line)), *capsys.readouterr())

    return command
