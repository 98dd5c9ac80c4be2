import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import psutil
import pytest

import bayesvol as bv
from bayesvol.evaluation.checkpoint import Checkpoint
from bayesvol.evaluation.windows import Batch
from bayesvol.inference import executors

MODELS = {"HAR": bv.HAR(), "RSV": bv.RSV(priors={"phi": bv.priors.Beta(20, 2)})}
OPTIONS = {"window": 170, "levels": 0.05, "seed": 1}

# No main guard, on purpose.
SCRIPT = """
import signal
import pandas as pd
import bayesvol as bv

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
data = pd.read_pickle("data.pickle")
result = bv.backtest({models}, data, window=170, levels=0.05, seed=1, cores=2, checkpoint="work")
bv.save(result, "result.nc")
"""


@pytest.fixture(scope="module")
def serial(simulated):
    return bv.backtest(MODELS, simulated(), cores=1, **OPTIONS)


@pytest.fixture(scope="module")
def long_serial(simulated):
    return bv.backtest(bv.HAR(), simulated(570), cores=1, **OPTIONS)


@pytest.fixture
def script(tmp_path):
    """Start a backtest as a user's script, in a process group of its own."""
    started = []

    def start(models, data, **environment):
        data.to_pickle(tmp_path / "data.pickle")
        (tmp_path / "script.py").write_text(SCRIPT.format(models=models))
        process = subprocess.Popen(
            [sys.executable, "script.py"],
            cwd=tmp_path,
            env=os.environ | environment,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def after_first_batch(monkeypatch):
    """Arrange a call for the moment when the first batch reaches the checkpoint."""
    actions, write = [], Checkpoint.write

    def write_and_act(*arguments):
        write(*arguments)
        if actions:
            actions.pop()()

    monkeypatch.setattr(Checkpoint, "write", write_and_act)
    return actions


def test_threads_give_the_serial_result(simulated, serial, assert_same_backtest):
    with ThreadPoolExecutor(2) as executor:
        assert_same_backtest(bv.backtest(MODELS, simulated(), executor=executor, **OPTIONS), serial)
        assert executor.submit(abs, -1).result() == 1  # it is the caller's to shut down


@pytest.mark.slow
def test_a_process_pool_gives_the_serial_result(simulated, serial, assert_same_backtest):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert_same_backtest(bv.backtest(MODELS, simulated(), executor=executor, **OPTIONS), serial)


@pytest.mark.slow
def test_two_workers_and_an_empty_compile_cache(simulated, script, tmp_path, assert_same_backtest):
    process = script("bv.REGARCH()", simulated(), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    errors = process.communicate(timeout=170)[1]
    assert (process.returncode, errors) == (0, "")
    assert any(path.is_file() for path in (tmp_path / "cache").rglob("*"))
    expected = bv.backtest(bv.REGARCH(), simulated(), cores=1, **OPTIONS)
    assert_same_backtest(bv.load(tmp_path / "result.nc"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_stopped_script_leaves_no_worker_and_resumes(
    simulated, long_serial, script, tmp_path, assert_same_backtest, how
):
    process, work = script("bv.HAR()", simulated(570)), tmp_path / "work"
    wait_until(lambda: list(work.glob("*.npz")))
    workers = psutil.Process(process.pid).children(recursive=True)
    if how == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    errors = process.communicate(timeout=60)[1]
    assert errors.count("Traceback") == (how == "ctrl-c")
    wait_until(lambda: all(map(has_ended, workers)), seconds=20)
    assert 0 < len(list(work.glob("*.npz"))) < 16
    resumed = bv.backtest(bv.HAR(), simulated(570), cores=1, checkpoint=work, **OPTIONS)
    assert_same_backtest(resumed, long_serial)


@pytest.mark.slow
def test_a_killed_worker_process_loses_no_finished_work(
    simulated, long_serial, tmp_path, after_first_batch, assert_same_backtest
):
    older = set(psutil.Process().children())

    def kill_a_worker():
        new = set(psutil.Process().children()) - older
        next(child for child in new if "LokyProcess" in " ".join(child.cmdline())).kill()

    after_first_batch.append(kill_a_worker)
    with pytest.raises(bv.DataError, match=r"workers stopped.*checkpoint="):
        bv.backtest(bv.HAR(), simulated(570), cores=2, checkpoint=tmp_path, **OPTIONS)
    assert list(tmp_path.glob("*.npz"))
    result = bv.backtest(bv.HAR(), simulated(570), cores=1, checkpoint=tmp_path, **OPTIONS)
    assert_same_backtest(result, long_serial)


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(
    simulated, tmp_path, after_first_batch, assert_same_backtest
):
    from distributed import Client, LocalCluster

    assets = {"a": simulated(370), "b": simulated(370, seed=1)}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path / "dask"),
    )
    with cluster, Client(cluster) as client:
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            busy = next(worker for worker, tasks in client.processing().items() if tasks)
            os.kill(pids[busy], signal.SIGKILL)

        after_first_batch.append(kill_a_busy_worker)
        result = bv.backtest(
            bv.HAR(), assets, executor=client, checkpoint=tmp_path / "work", **OPTIONS
        )
        assert len(set(pids) - set(client.nthreads())) == 1
    assert_same_backtest(result, bv.backtest(bv.HAR(), assets, cores=1, **OPTIONS))


def test_a_slim_container_exits_cleanly(simulated, script, tmp_path):
    (tmp_path / "psutil.py").write_text("raise ImportError")
    process = script("bv.HAR()", simulated(), PATH=str(tmp_path))  # and so no pgrep
    assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)
    assert len(bv.load(tmp_path / "result.nc").forecasts) == 30


@pytest.mark.parametrize("what", ["bayesvol._version.__version__", f"{executors.__name__}._SOURCE"])
def test_a_worker_with_another_version_is_refused(simulated, monkeypatch, what):
    class Elsewhere:
        def submit(self, *call):
            with monkeypatch.context() as patch, ThreadPoolExecutor(1) as worker:
                patch.setattr(what, "0.0.7")
                return worker.submit(*call)

    with pytest.raises(bv.DataError, match=r"A worker has bayesvol .*0\.0\.7.*same version"):
        bv.backtest(bv.HAR(), simulated(), executor=Elsewhere(), **OPTIONS)


def test_work_that_is_cancelled_goes_on_from_the_checkpoint(
    simulated, tmp_path, monkeypatch, assert_same_backtest
):
    class Failing:
        calls = 0

        def submit(self, function, *arguments):
            future, self.calls = Future(), self.calls + 1
            future.cancel() if self.calls == 3 else future.set_result(function(*arguments))
            return future

    call = {"models": bv.HAR(), "data": simulated(230), **OPTIONS}
    with pytest.raises(bv.DataError, match="executor was shut down"):
        bv.backtest(**call, executor=Failing(), checkpoint=tmp_path)
    runs, run = [], Batch.run
    monkeypatch.setattr(Batch, "run", lambda *call: runs.append(1) or run(*call))
    resumed = bv.backtest(**call, cores=1, checkpoint=tmp_path)
    assert len(runs) == 1
    assert_same_backtest(resumed, bv.backtest(**call, cores=1))
