"""`save` and `load`: the version of the format, and what makes a file one of ours."""

import json
import os
import platform
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from bayesvol._version import __version__
from bayesvol.errors import DataError
from bayesvol.results.fit import Fit
from bayesvol.storage import fits, netcdf
from bayesvol.storage.atomic import as_path, replacing
from bayesvol.storage.contents import Contents, Storable
from bayesvol.storage.dates import decode_dates, encode_dates
from bayesvol.storage.migration import migrated, old_checksum
from bayesvol.storage.outputs import check_output

FORMAT_VERSION = 3
_LIBRARIES = "numpy scipy pandas numba xarray arviz pymc pytensor nutpie arch h5netcdf"


def save(result: Fit | Storable, path: str | os.PathLike[str]) -> None:
    """Write a fit or a backtest result to one netCDF file, which xarray and ArviZ open too.

    It replaces only a stored result of the same kind, and in one step, so a write that fails
    leaves the old file whole. Any other file at ``path`` is refused.

    Parameters
    ----------
    result
        A `Fit`, a `MultivariateFit` or a `BacktestResult`. A model from outside the package must
        be registered.
    path
        The file, by convention ending in ``.nc``.

    Examples
    --------
    >>> fit = bv.GARCH().fit(bv.datasets.sp500().tail(500), "qml", seed=1)
    >>> bv.save(fit, "garch.nc")
    """
    if not isinstance(result, Fit | Storable):
        raise DataError(
            f"save takes a fit or a backtest result, and then a path; got {type(result).__name__}."
        )
    path = check_output(path, type(result).__name__)
    header, groups = fits.to_contents(result) if isinstance(result, Fit) else result._contents()
    groups = {name: encode_dates(group) for name, group in groups.items()}
    attributes = {
        "format": "bayesvol",
        "format_version": FORMAT_VERSION,
        "kind": type(result).__name__,
        "header": json.dumps(header, default=_numpy_as_json),
        "versions": json.dumps(versions()),
    }
    with replacing(path) as file:
        file.write(netcdf.to_bytes(attributes, groups))


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. Nothing in the file is run, and no module that it names is imported.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Fit, MultivariateFit or BacktestResult

    Examples
    --------
    >>> fit = bv.GARCH().fit(bv.datasets.sp500().tail(500), "qml", seed=1)
    >>> bv.save(fit, "garch.nc")
    >>> bv.load("garch.nc").params.equals(fit.params)
    True
    """
    path = as_path(path)
    with netcdf.opened(path) as file:
        attributes = dict(file.attrs)
        _check_format(path, attributes)
        groups = netcdf.read_groups(file)
        kind, text = attributes["kind"], attributes["header"]
        old = attributes["format_version"] < 3
        if old and old_checksum(text, groups) != attributes["checksum"]:
            raise DataError(f"{path} is damaged, or was edited: its checksum does not match.")
    try:
        contents = Contents(json.loads(text), {k: decode_dates(x) for k, x in groups.items()})
        if old:
            contents = migrated(kind, contents)
        if kind == "Fit":
            return fits.from_contents(contents)
        # The public names lead to the class, which lives in a layer that this one may not import.
        stored = getattr(import_module("bayesvol"), kind, None)
        if not (isinstance(stored, type) and issubclass(stored, Storable)):
            raise DataError(f"it holds a {kind}, which is not a result that this version knows.")
        return stored._from_contents(contents)
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"bayesvol {__version__} cannot rebuild {path}: {error}") from error


def _check_format(path: Path, attributes: dict[str, Any]) -> None:
    if str(attributes.get("format")) != "bayesvol":
        raise DataError(
            f"{path} was not written by bayesvol.save. If it holds another library's draws, "
            "open it with arviz.from_netcdf."
        )
    if (found := int(attributes["format_version"])) > FORMAT_VERSION:
        raise DataError(
            f"{path} is in the newer format version {found}, and bayesvol {__version__} reads up "
            f"to version {FORMAT_VERSION}. Upgrade bayesvol."
        )


def _numpy_as_json(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise DataError(f"An option of type {type(value).__name__} cannot be stored.")


def versions() -> dict[str, str | None]:
    """Of bayesvol, Python and the main libraries; None for one that is not installed."""

    def installed(library: str) -> str | None:
        try:
            return version(library)
        except PackageNotFoundError:
            return None

    ours = {"bayesvol": __version__, "python": platform.python_version()}
    return ours | {library: installed(library) for library in _LIBRARIES.split()}
