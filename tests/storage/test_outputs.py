"""An output replaces only our own file of the same kind."""

import shutil
from pathlib import Path

import pytest

import bayesvol as bv
from bayesvol.storage.outputs import REPORT, check_output
from tests.storage.write_files import path_of


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """By name: a file, and the kind of output that may replace it."""
    folder, fit = tmp_path_factory.mktemp("files"), bv.load(path_of("har"))
    bv.save(fit, folder / "fit")
    bv.save(bv.load(path_of("backtest")), folder / "study")
    bv.report(fit, folder / "report")
    bv.load(path_of("sampled")).idata.to_netcdf(folder / "arviz")
    fit.data.to_csv(folder / "prices")
    (folder / "page").write_text("<!DOCTYPE html><title>My notes on bayesvol</title>")
    kinds = {"fit": "Fit", "study": "BacktestResult", "report": REPORT}
    old = {path_of("pool"): "Fit", path_of("backtest"): "BacktestResult"}
    return {path: kinds.get(path.name) for path in folder.iterdir()} | old


@pytest.mark.parametrize("kind", ["Fit", "BacktestResult", REPORT])
def test_only_the_same_kind_is_replaced(files, kind, tmp_path):
    for path, own in files.items():
        target = shutil.copyfile(path, tmp_path / "out")
        if own == kind:
            assert check_output(target, kind) == target
        else:
            with pytest.raises(bv.DataError, match="it exists, and is not a"):
                check_output(target, kind)
        assert list(tmp_path.iterdir()) == [target]


def test_save_keeps_prices_and_read_only_fits_but_fills_an_empty_file(tmp_path):
    fit, prices, path = bv.load(path_of("har")), tmp_path / "prices.csv", tmp_path / "fit.nc"
    prices.write_text(text := "Date,Close\n2024-01-02,100\n")
    with pytest.raises(bv.DataError, match="not a stored fit"):
        bv.save(fit, prices)
    assert prices.read_text() == text
    path.touch()
    bv.save(fit, path)
    path.chmod(0o444)
    with pytest.raises(bv.DataError, match="read-only"):
        bv.save(fit, path)


@pytest.mark.parametrize(
    ("name", "kind"), [("a.PDF", REPORT), ("a.nc", REPORT), ("a.csv", "Fit"), ("a.html", "Fit")]
)
def test_a_name_that_promises_another_format_is_refused(name, kind, tmp_path):
    with pytest.raises(bv.DataError, match="end its name in"):
        check_output(tmp_path / name, kind)


def test_a_folder_that_cannot_be_written_to_is_tried_once(tmp_path, monkeypatch):
    def refuse(path, **_):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    tries = []
    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(bv.DataError, match=r"fit\.nc: Access is denied"):
        check_output(tmp_path / "fit.nc", "Fit")
    assert len(tries) == 1
