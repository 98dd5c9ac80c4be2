import io
import sys

import pytest

import bayesvol as bv

pytestmark = pytest.mark.filterwarnings("ignore::bayesvol.errors.ConvergenceWarning")
PARAMS = {"mu": 0.0, "phi": 0.9, "sigma": 0.3, "rho": -0.4, "xi": -0.4, "sigma_u": 0.3}


@pytest.fixture(scope="module")
def data():
    return bv.RSV().simulate(PARAMS, 160, seed=1).rename(columns={"rv": "分散"})


def test_results_are_plain_ascii(data):
    fit = bv.SV().fit(data["returns"], "transport", draws=50, chains=2, seed=1)
    backtest = bv.backtest(bv.GARCH(), data["returns"], window=158, proxy="returns", seed=1)
    assert all(repr(result).isascii() for result in (fit, fit.forecast(2), backtest))


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", r"\u5206\u6563"), ("utf-8", "分散")])
def test_a_users_own_names_print_to_any_stream(data, monkeypatch, encoding, name):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(bv.HAR(measure="分散").fit(data), flush=True)
    assert name in stream.buffer.getvalue().decode(encoding)
