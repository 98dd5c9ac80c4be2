"""Files of format versions 1 and 2, brought up to today's. No other code knows of them.

A file is rebuilt from today's declaration of its model, so it must state every option. These
versions left out some that were at their defaults, and cannot state those that came later.
"""

from collections.abc import Mapping
from typing import Any

from bayesvol.models.registry import family_named, name_of
from bayesvol.storage.contents import Contents

_SHARED = {"fixed": None, "mean": "zero", "mean_regressors": None, "variance_regressors": None}
_UNSTATED: dict[str, dict[str, Any]] = {
    "SV": _SHARED | {"errors": "normal", "factors": 1},
    "RSV": _SHARED | {"errors": "normal", "factors": 1, "measure_mixing": False},
    "GARCH": _SHARED | {"errors": "normal"},
    "GARCHX": _SHARED | {"errors": "normal"},
    "EGARCH": _SHARED | {"errors": "normal"},
    "RGARCH": _SHARED | {"errors": "normal"},
    "REGARCH": _SHARED | {"errors": "normal"},
    "HAR": {"fixed": None, "errors": "t", "variance_regressors": None},
    "ARFIMA": {"fixed": None, "errors": "t", "variance_regressors": None},
    "ComponentREGARCH": _SHARED | {"errors": "t"},
}
"""By family, what an old file means by each option that it does not state."""


def migrated(kind: str, contents: Contents) -> Contents:
    """What today's `save` would have written of the same result."""
    header, groups = contents.header, contents.groups
    if kind == "Fit":
        return Contents(_fit(header), groups)
    entries = [entry | {"model": _model(entry["model"])} for entry in header["models"]]
    return Contents({"refit": 1} | header | {"models": entries}, groups)


def _fit(header: dict[str, Any]) -> dict[str, Any]:
    header = header | {"model": _model(header["model"])}
    if "members" in header:
        header["members"] = {name: _fit(member) for name, member in header["members"].items()}
    return header


def _model(plain: Mapping[str, Any]) -> dict[str, Any]:
    """A user's subclass means what the nearest family of ours does."""
    family, options = family_named(plain["family"]), dict(plain["options"])
    ours = next((name for name in map(name_of, family.__mro__) if name in (*_UNSTATED, "Pool")), "")
    if ours == "Pool":
        options["models"] = {name: _model(member) for name, member in options["models"].items()}
    return {"family": plain["family"], "options": _UNSTATED.get(ours, {}) | options}
