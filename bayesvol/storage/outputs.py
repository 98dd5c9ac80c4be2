"""The one rule for what `save` and `report` may write: nothing is replaced but its own kind."""

import mimetypes
import os
from pathlib import Path

from bayesvol.errors import DataError
from bayesvol.storage.atomic import as_path, probe
from bayesvol.storage.netcdf import has_attributes

REPORT = "report"
_NOUNS = {
    REPORT: "a report",
    "Fit": "a stored fit",
    "MultivariateFit": "a stored joint fit",
    "BacktestResult": "a stored backtest",
}
_BINARY = (None, "application/x-netcdf", "application/x-hdf5", "application/octet-stream")
_REPORT_MARKS = (b"default-src 'none'; img-src data:; style-src 'unsafe-inline'", b"bayesvol")
_ENDS = 65_536
"""The bytes at each end of a file that are read to tell what it is."""


def check_output(path: str | os.PathLike[str], kind: str) -> Path:
    """The path, if a file of this kind may go there: `REPORT`, or a stored result's class name."""
    path = as_path(path)
    try:
        reason = _loss(path, kind) or _wrong_ending(path, kind)
    except OSError as error:
        reason = str(error.strerror)
    if reason:
        raise DataError(f"Cannot write {path}: {reason}.")
    probe(path)
    return path


def _loss(path: Path, kind: str) -> str | None:
    """Why the file that is there must stay."""
    if not path.is_file():
        return None
    if not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        return "it is read-only. Choose another name, or make it writable"
    with path.open("rb") as file:
        start = file.read(_ENDS)
        file.seek(max(path.stat().st_size - _ENDS, 0))
        ends = start + file.read()
    if kind == REPORT:
        ours = all(mark in ends for mark in _REPORT_MARKS)
    else:
        ours = has_attributes(start, "bayesvol", kind)
    if ours or not start:
        return None
    noun = _NOUNS.get(kind, f"a stored {kind}")
    return f"it exists, and is not {noun} of bayesvol's. Choose another name, or delete it first"


def _wrong_ending(path: Path, kind: str) -> str | None:
    if kind == REPORT:
        if path.suffix.lower() not in ("", ".html", ".htm"):
            return "a report is a web page, so end its name in .html. A browser prints it as PDF"
    elif mimetypes.MimeTypes().guess_type(f"file{path.suffix}")[0] not in _BINARY:
        return "a stored result is a netCDF file, so end its name in .nc"
    return None
