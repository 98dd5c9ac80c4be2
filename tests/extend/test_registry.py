"""A stored fit means one class, whatever else a program defines."""

import json
import sys

import h5netcdf
import pytest

import bayesvol as bv
from bayesvol.models import registry
from bayesvol.storage.models import from_plain, to_plain


@pytest.fixture(autouse=True)
def _nothing_registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture(scope="module")
def data():
    return bv.datasets.sp500()[-300:]


def namesake():
    class HAR(bv.HAR):
        def notes(self, data):
            return []

    return HAR


def test_a_namesake_does_not_take_over_a_stored_fit(data, tmp_path):
    bv.save(bv.HAR().fit(data), tmp_path / "stock.nc")
    family = bv.extend.register(namesake(), "mylab.HAR")
    bv.save(family().fit(data), tmp_path / "mine.nc")
    assert type(bv.load(tmp_path / "stock.nc").model) is bv.HAR
    assert type(bv.load(tmp_path / "mine.nc").model) is family


def test_an_unregistered_class_is_not_saved_and_the_old_file_stays(data, tmp_path):
    bv.save(bv.HAR().fit(data), path := tmp_path / "fit.nc")
    with pytest.raises(bv.DataError, match=r"bayesvol\.extend\.register\(HAR, 'mylab.HAR'\)"):
        bv.save(namesake()().fit(data), path)
    assert type(bv.load(path).model) is bv.HAR


def test_a_name_in_a_file_imports_nothing():
    with pytest.raises(bv.DataError, match=r"must be installed, or named with bayesvol\.extend"):
        from_plain({"family": "this.Model", "options": {}})
    assert "this" not in sys.modules


def test_a_subclass_stored_by_the_first_release_opens_once_it_is_registered():
    class Weekly(bv.HAR):
        pass

    stored = {"family": "Weekly", "options": to_plain(bv.HAR(lags=(5,)))["options"]}
    with pytest.raises(bv.DataError, match="register"):
        from_plain(stored)
    bv.extend.register(Weekly, "mylab.Weekly")
    assert from_plain(stored) == Weekly(lags=(5,))
    bv.extend.register(type("Weekly", (bv.HAR,), {}), "other.Weekly")
    with pytest.raises(bv.DataError, match=r"mylab\.Weekly or other\.Weekly"):
        from_plain(stored)


@pytest.mark.parametrize("name", ["HAR", "bayesvol.HAR", "my lab.HAR", 3])
def test_our_own_names_are_reserved(name):
    with pytest.raises(bv.DataError, match="must be dotted"):
        bv.extend.register(namesake(), name)


def test_a_name_stands_for_one_class_which_may_be_defined_again():
    bv.extend.register(namesake(), "mylab.HAR")
    again = bv.extend.register(namesake(), "mylab.HAR")
    assert registry.family_named("mylab.HAR") is again
    with pytest.raises(bv.DataError, match="already stands for"):
        bv.extend.register(bv.GARCH, "mylab.HAR")


@pytest.mark.parametrize(
    ("model", "method", "version"),
    [
        (bv.GARCH(errors="t", mean="ar1"), "qml", 1),
        (bv.HAR(errors="t"), "ols", 1),
        (bv.GARCH(), "laplace", 2),
        (bv.GARCH(errors="skew-t"), "qml", 2),
        (bv.EGARCH(mean="constant"), "qml", 2),
        (bv.HAR(errors="normal"), "ols", 2),
        (bv.HAR(fixed={"delta": 0}), "ols", 2),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::bayesvol.ConvergenceWarning")
def test_a_file_has_the_oldest_format_that_can_express_it(data, tmp_path, model, method, version):
    bv.save(model.fit(data, method), path := tmp_path / "fit.nc")
    with h5netcdf.File(path) as file:
        assert file.attrs["format_version"] == version
        options = json.loads(file.attrs["header"])["model"]["options"]
    assert "variance_regressors" not in options
    assert bv.load(path).model == model
