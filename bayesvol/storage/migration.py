"""Files of format versions 1 and 2, brought up to today's. No other code knows of them.

A file is rebuilt from today's declaration of its model, so it must state every option. These
versions left out some that were at their defaults, and cannot state those that came later.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesvol.measures.daily import hansen_lunde_factor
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
    "Arch": {"dist": "normal"},
    "Pool": {},
}
"""By family, what an old file means by each option that it does not state."""
_IGNORED_BY_ARCH = {
    "constant": ("p", "o", "q", "power"),
    "arch": ("o", "q", "power"),
    "harch": ("o", "q", "power"),
    "figarch": ("o",),
} | dict.fromkeys(("egarch", "aparch", "fiaparch", "ngarch"), ("power",))
"""By ``vol``, the options that had no effect, and are refused today."""


def migrated(kind: str, contents: Contents) -> Contents:
    """What today's `save` would have written of the same result."""
    header, groups = contents.header, dict(contents.groups)
    if kind == "Fit":
        return Contents(_fit(header, groups), groups)
    entries = [entry | {"model": _model(entry["model"])} for entry in header["models"]]
    return Contents({"refit": 1} | header | {"models": entries}, groups)


def _fit(header: dict[str, Any], groups: dict[str, xr.Dataset], prefix: str = "") -> dict[str, Any]:
    """The new header. ``groups`` is added to; this fit's own start with ``prefix``."""
    header = header | {"model": _model(header["model"]), "units": None, "last_close": None}
    for outcome in {"chains", "optimum"} & {*header}:
        header[outcome] = header[outcome] | {"gave_up": False}
    if "members" in header:
        header["members"] = {
            name: _fit(member, groups, f"{prefix}member_{i}_")
            for i, (name, member) in enumerate(header["members"].items())
        }
    days = groups[f"{prefix}observed_data"].isel(date=slice(header["fitted_days"]))
    if _our_family(header["model"]) in ("HAR", "ARFIMA") and "returns" in days:
        # These fits took the plain ratio of sums, and put no bound on the effect of a fall.
        factor = hansen_lunde_factor(days["returns"].to_numpy(), days[header["measure"]].to_numpy())
        carried = {"hansen_lunde": factor, "largest_fall": np.inf}
        groups[f"{prefix}carried"] = xr.Dataset({k: ("one", [x]) for k, x in carried.items()})
    return header


def _model(plain: Mapping[str, Any]) -> dict[str, Any]:
    family, options = _our_family(plain), dict(plain["options"])
    if family == "Pool":
        options["models"] = {name: _model(member) for name, member in options["models"].items()}
    if family == "Arch":
        for name in _IGNORED_BY_ARCH.get(options["vol"].lower(), ()):
            del options[name]
    return {"family": plain["family"], "options": _UNSTATED.get(family, {}) | options}


def _our_family(plain: Mapping[str, Any]) -> str:
    """A user's subclass means what the nearest family of ours does."""
    names = map(name_of, family_named(plain["family"]).__mro__)
    return next((name for name in names if name in _UNSTATED), "")


def old_checksum(header: str, groups: Mapping[str, xr.Dataset]) -> str:
    """The attribute ``checksum``: SHA-256 of the header, names, text attributes and values."""
    digest = hashlib.sha256(header.encode())
    for name, dataset in sorted(groups.items()):
        for key in sorted(map(str, dataset.variables)):
            variable = dataset.variables[key]
            labels = [name, key, *(f"{k}={v}" for k, v in sorted(variable.attrs.items()))]
            digest.update("\0".join(labels).encode())
            values = variable.to_numpy()
            if values.dtype.kind in "OU":
                digest.update("\0".join(values.ravel()).encode())
            else:
                digest.update(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
    return digest.hexdigest()
