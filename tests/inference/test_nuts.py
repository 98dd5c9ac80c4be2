import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np
import pytest

import bayesvol as bv
from bayesvol import extend
from bayesvol.inference import nuts

TRUTH = {"mu": 0.2, "phi": 0.95, "sigma": 0.25, "rho": -0.5}

pytestmark = pytest.mark.slow


def test_new_data_in_other_units_compiles_nothing(monkeypatch):
    first = bv.SV().fit(bv.SV().simulate(TRUTH, 300, seed=1), seed=1)
    monkeypatch.setattr("bayesvol.inference.density.Density.__init__", None)
    known = len(nuts._compiled)
    second = bv.SV().fit(bv.SV().simulate(TRUTH | {"mu": -9}, 400, seed=2), seed=1)
    assert len(nuts._compiled) == known
    for fit, mu in ((first, 0.2), (second, -9)):
        assert abs(fit.params["mu"] - mu) < 4 * fit.summary().loc["mu", "sd"]


def test_a_run_that_nutpie_could_not_hold_is_refused():
    with pytest.raises(bv.DataError, match=r"unknowns.*40\.3 GB"):
        bv.SV().fit(bv.datasets.sp500(), draws=1_000_000)


def test_divergences_warn():
    with pytest.warns(bv.ConvergenceWarning, match="draws diverged.*target_accept"):
        fit = bv.SV().fit(bv.SV().simulate(TRUTH, 300, seed=1), target_accept=0.05, seed=1)
    assert fit.idata["sample_stats"]["diverging"].any()


DRAWS = """
import bayesvol as bv
for method in ("nuts", "transport"):
    fit = bv.SV().fit(bv.datasets.sp500()[-200:], method, draws=30, tune=30, chains=1, seed=1)
    print(fit.posterior["mu"].values.tolist())
"""


def test_one_seed_gives_the_same_draws_from_an_empty_cache_and_a_warm_one(tmp_path):
    caches = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    command = [sys.executable, "-c", DRAWS]
    cold, warm = (subprocess.check_output(command, env=os.environ | caches) for _ in range(2))
    assert cold == warm
    assert cold.count(b",") == 2 * 29


def test_nutpies_own_compiler_takes_over_if_the_internals_change(monkeypatch):
    model, data = bv.SV(), bv.SV().simulate(TRUTH, 100, seed=1)
    expected = model.fit(data, "transport", seed=1)
    monkeypatch.setitem(sys.modules, "bayesvol.inference.density", None)  # importing it fails
    with pytest.warns(bv.BayesvolWarning, match="nutpie's own compiler"):
        fit = model.fit(data, seed=1, target_accept=0.95)
    ours, theirs = fit.summary(), expected.summary()
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in (ours, theirs)))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * error).all()
    paths, last = fit.idata["latent"]["h"], fit.idata["last_state"]["last_h"]
    assert np.array_equal(paths[..., -1], last.sel(draw=paths["draw"]))


def test_an_error_while_sampling_is_not_blamed_on_the_compiler(monkeypatch):
    monkeypatch.setattr(nuts, "_run", lambda *_, **__: 1 / 0)
    monkeypatch.setitem(sys.modules, "bayesvol.inference.plain_nuts", None)
    with pytest.raises(ZeroDivisionError):
        bv.SV().fit(bv.SV().simulate(TRUTH, 100, seed=1), seed=1)


@dataclass(frozen=True, kw_only=True, repr=False)
class Recording(extend.BayesianModel):
    record: str = ""

    process = bv.GARCH.process

    def declare(self, moments):
        return [extend.Parameter("level", (-np.inf, np.inf), bv.priors.Normal(0, 1), start=0.0)]

    def generate(self, params, days, rng):
        raise NotImplementedError

    def declare_graph(self, graph, data):
        import pymc as pm

        level, y = graph.parameters()["level"], graph.data("y", data.returns, "date")
        pm.Normal("returns", level, observed=y, dims="date")
        path = level * y
        if self.record == "a matrix":
            graph.paths["h"] = path[:, None] * path
        elif self.record == "a long path":
            graph.paths |= {"sound": path, "h": pm.math.concatenate([path, path])}
        elif self.record == "a vector as the state":
            graph.state["h"] = path
        else:
            pm.Normal("h", shape=(2, 2))


@pytest.mark.parametrize(
    "record", ["a matrix", "a long path", "a vector as the state", "a free matrix"]
)
def test_what_does_not_fit_the_room_for_a_draw_is_refused(record):
    with pytest.raises(bv.DataError, match=r"'h'.*must be a scalar"):
        Recording(record=record).fit(bv.datasets.sp500()[-100:], seed=1)


def test_a_folder_that_pytensor_cannot_make_is_named(tmp_path):
    (file := tmp_path / "file").touch()
    script = "import bayesvol as bv; bv.GARCH().fit(bv.datasets.sp500()[-200:], 'nuts')"
    variables = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={file}/folder"}
    run = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True)
    last = run.stderr.decode().splitlines()[-1]
    assert all(x in last for x in ("DataError", str(file), "PYTENSOR_FLAGS"))


def test_compiling_leaves_pytensor_as_it_was():
    from pytensor import scalar
    from pytensor.link.numba.dispatch import basic as backend

    from bayesvol.inference import machine_code

    def converted():
        node = scalar.exp(scalar.float64()).owner
        return backend.numba_funcify_and_cache_key(node.op, node=node)[0], backend._njit

    with machine_code._in_one_piece(), ThreadPoolExecutor(1) as executor:
        assert converted()[0] is machine_code._exp
        assert executor.submit(converted).result()[0] is not machine_code._exp
    exp, njit = converted()
    assert exp is not machine_code._exp
    assert njit is numba.njit
