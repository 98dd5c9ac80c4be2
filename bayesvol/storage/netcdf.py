"""Datasets to and from netCDF-4 groups, bit for bit.

This goes through h5netcdf rather than xarray, whose encodings change between releases.
"""

import hashlib
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import numpy as np
import xarray as xr

from bayesvol.errors import DataError

if TYPE_CHECKING:
    import h5netcdf

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SEALED = b"SHA-256 of all other bytes follows"
"""Stands in a root attribute, and again before the digest at the file's end, which HDF5 ignores.

HDF5 can loop for ever on a damaged file, so the digest is checked first.
"""


def to_bytes(attributes: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> bytes:
    """The whole file, built in memory, as HDF5 does not recover from a disk that fills up."""
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w", track_order=True) as file:
        file.attrs.update({**attributes, "checksum": np.bytes_(_SEALED)})
        for name, dataset in groups.items():
            group = file.create_group(name)
            group.attrs.update(dataset.attrs)
            group.dimensions = dict(dataset.sizes)
            for key, variable in dataset.variables.items():
                _write_variable(group, str(key), variable)
    buffer.seek(0, io.SEEK_END)
    buffer.write(_SEALED)
    buffer.write(hashlib.sha256(buffer.getbuffer()).digest())
    return buffer.getvalue()


def has_attributes(start: bytes, *texts: str) -> bool:
    """Whether a file's first bytes hold these text attributes, each after its length.

    It does not open the file, so it is safe on a damaged one.
    """
    stored = (len(text).to_bytes(8, "little") + text.encode() for text in texts)
    return start.startswith(_SIGNATURE) and all(text in start for text in stored)


def _write_variable(group: "h5netcdf.Group", name: str, variable: xr.Variable) -> None:
    import h5py

    values, attributes = variable.to_numpy(), dict(variable.attrs)
    if values.dtype.kind == "b":  # netCDF has no booleans; this is xarray's convention
        values, attributes["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype.kind in "OU":
        values = values.astype(h5py.string_dtype())
    name = name.replace("%", "%25").replace("/", "%2F")  # a slash would open a subgroup
    stored = group.create_variable(name, variable.dims, values.dtype, data=values)
    stored.attrs.update(attributes)


@contextmanager
def opened(path: Path) -> Iterator["h5netcdf.File"]:
    """The open file. Whatever goes wrong in reading it becomes an error that names it."""
    import h5netcdf

    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        with path.open("rb") as source:
            if not _SIGNATURE.startswith(source.read(len(_SIGNATURE))):
                raise DataError(f"{path} was not written by bayesvol.save: it is not netCDF-4.")
            source.seek(0)
            content = source.read()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    if _SEALED in content and hashlib.sha256(content[:-32]).digest() != content[-32:]:
        raise DataError(
            f"{path} is truncated or damaged, or was edited: its checksum does not match."
        )
    try:
        buffer = io.BytesIO(content)
        with h5netcdf.File(buffer, "r", decode_vlen_strings=True, phony_dims="access") as file:
            yield file
    except (DataError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage as errors of many kinds
        raise DataError(f"{path} is truncated or damaged: {error}") from error


def read_groups(file: "h5netcdf.File") -> dict[str, xr.Dataset]:
    return {
        name: xr.Dataset(
            {unquote(key): _read_variable(stored) for key, stored in group.variables.items()},
            attrs=dict(group.attrs),
        )
        for name, group in file.groups.items()
    }


def _read_variable(stored: "h5netcdf.Variable") -> xr.Variable:
    values, attributes = np.asarray(stored[...]), dict(stored.attrs)
    if attributes.pop("dtype", None) == "bool":
        values = values.astype(bool)
    return xr.Variable(stored.dimensions, values, attributes)
