import pytest

import bayesvol as bv
from bayesvol.evaluation.windows import Batch

MODELS = {"log": bv.HAR(), "root": bv.HAR(transform="sqrt")}
OPTIONS = {"window": 170, "levels": 0.05, "cores": 1}


@pytest.fixture
def batches(monkeypatch):
    """The batches that were run. Ctrl-C strikes the one that would make their count ``stop``."""

    class Log(list):
        stop = None

    log, run = Log(), Batch.run

    def logged(batch, report=None):
        if len(log) + 1 == log.stop:
            log.stop = None
            raise KeyboardInterrupt
        log.append(batch)
        return run(batch, report)

    monkeypatch.setattr(Batch, "run", logged)
    return log


def test_the_same_call_resumes_after_ctrl_c(simulated, tmp_path, batches, assert_same_backtest):
    data, batches.stop = simulated(), 3
    with pytest.raises(KeyboardInterrupt):
        bv.backtest(MODELS, data, checkpoint=tmp_path / "new" / "folder", **OPTIONS)
    resumed = bv.backtest(MODELS, data, checkpoint=tmp_path / "new" / "folder", **OPTIONS)
    assert len(batches) == 4
    assert_same_backtest(resumed, bv.backtest(MODELS, data, seed=resumed.seed, **OPTIONS))


@pytest.mark.parametrize("pattern", ["*.npz", "*.json"])
def test_a_damaged_file_is_a_miss(simulated, tmp_path, batches, assert_same_backtest, pattern):
    call = {"models": bv.HAR(), "data": simulated(171), "checkpoint": tmp_path, "seed": 1}
    first = bv.backtest(**call, **OPTIONS)
    whole = (damaged := next(tmp_path.glob(pattern))).read_bytes()
    places = range(0, len(whole), len(whole) // 12)
    flipped = [whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :] for i in places]
    for content in (b"", whole[:100], *flipped):
        damaged.write_bytes(content)
        assert_same_backtest(bv.backtest(**call, **OPTIONS), first)
    assert len(batches) == (3 + len(flipped) if pattern == "*.npz" else 1)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda data: {"data": data.assign(rv=data["rv"] * (1 + 1e-12))}, "data"),
        (lambda data: {"data": data.shift(1, freq="D")}, "data"),
        (lambda data: {"models": MODELS | {"log": bv.HAR(lags=(1, 5))}}, "models"),
        (lambda data: {"window": 171}, "window"),
        (lambda data: {"seed": 2}, "seed"),
        (lambda data: {"horizon": 2}, "horizons"),
    ],
)
def test_another_backtests_checkpoint_is_refused_and_kept(simulated, tmp_path, change, named):
    call = {"models": MODELS, "data": simulated(173), "seed": 1, "checkpoint": tmp_path, **OPTIONS}
    bv.backtest(**call)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(bv.DataError, match=f"made with other {named}\\."):
        bv.backtest(**call | change(call["data"]))
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_stray_batches_are_not_taken_without_their_manifest(simulated, tmp_path, batches):
    bv.backtest(MODELS, simulated(173), seed=1, checkpoint=tmp_path, **OPTIONS)
    (tmp_path / "bayesvol-checkpoint.json").unlink()
    bv.backtest(MODELS, simulated(173, seed=1), seed=1, checkpoint=tmp_path, **OPTIONS)
    assert len(batches) == 4


def test_a_file_is_not_a_checkpoint(simulated, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(bv.DataError, match="must be a folder"):
        bv.backtest(MODELS, simulated(), checkpoint=tmp_path / "notes", **OPTIONS)
