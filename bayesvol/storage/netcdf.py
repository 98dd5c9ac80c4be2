"""Datasets to and from netCDF-4 groups, bit for bit.

This goes through h5netcdf rather than xarray, whose encodings change between releases.
"""

import hashlib
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import xarray as xr

from bayesvol.errors import DataError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def to_bytes(attributes: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> memoryview:
    """The whole file, built in memory, as HDF5 does not recover from a disk that fills up."""
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, dataset in groups.items():
            group = file.create_group(name)
            group.attrs.update(dataset.attrs)
            group.dimensions = dict(dataset.sizes)
            for key, variable in dataset.variables.items():
                _write_variable(group, str(key), variable)
    return buffer.getbuffer()


def _write_variable(group: Any, name: str, variable: xr.Variable) -> None:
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
def opened(path: Path) -> Iterator[Any]:
    """The open file. Whatever goes wrong in reading it becomes an error that names it."""
    import h5netcdf

    if not path.is_file():
        raise DataError(f"There is no file {path}.")
    try:
        source = path.open("rb")
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    with source:
        if not _SIGNATURE.startswith(source.read(len(_SIGNATURE))):
            raise DataError(f"{path} was not written by bayesvol.save: it is not netCDF-4.")
        try:
            with h5netcdf.File(source, "r", decode_vlen_strings=True, phony_dims="access") as file:
                yield file
        except (DataError, MemoryError):
            raise
        except Exception as error:  # HDF5 reports damage as errors of many kinds
            raise DataError(f"{path} is truncated or damaged: {error}") from error


def read_groups(file: Any) -> dict[str, xr.Dataset]:
    return {
        name: xr.Dataset(
            {unquote(key): _read_variable(stored) for key, stored in group.variables.items()},
            attrs=dict(group.attrs),
        )
        for name, group in file.groups.items()
    }


def _read_variable(stored: Any) -> xr.Variable:
    values, attributes = np.asarray(stored[...]), dict(stored.attrs)
    if attributes.pop("dtype", None) == "bool":
        values = values.astype(bool)
    return xr.Variable(stored.dimensions, values, attributes)


def checksum(header: str, groups: Mapping[str, xr.Dataset]) -> str:
    """SHA-256 of the header and of all names, text attributes and values."""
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
