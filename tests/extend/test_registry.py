"""A stored fit means one class, whatever else a program defines."""

import sys

import pytest

import bayesvol as bv
from bayesvol.models import registry
from bayesvol.storage.contents import Contents
from bayesvol.storage.migration import migrated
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


def test_a_subclass_in_an_old_file_keeps_the_defaults_of_its_family():
    family = bv.extend.register(namesake(), "mylab.HAR")
    old = Contents({"models": [{"model": {"family": "mylab.HAR", "options": {"lags": [5]}}}]}, {})
    plain = migrated("BacktestResult", old).header["models"][0]["model"]
    assert plain["options"]["errors"] == "t"
    assert type(from_plain(plain)) is family
