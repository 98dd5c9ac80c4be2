"""Parquet files, whose columns come with names and types."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from bayesvol.data.files.limits import check_limit, check_shape
from bayesvol.data.files.table import FileOptions, Table, distinct
from bayesvol.errors import DataError


def read_parquet(data: bytes, options: FileOptions, found: dict[str, Any]) -> Table:
    """Read the columns that hold single values, once the stated size is known to be in bounds."""
    import pyarrow.parquet

    options.refuse("on a Parquet file", "separator", "encoding", "header", "sheet")
    try:
        stated = pyarrow.parquet.read_metadata(pa.BufferReader(data))
        check_shape(stated.num_rows, stated.num_columns)
        groups = (stated.row_group(i).total_byte_size for i in range(stated.num_row_groups))
        # Repeated values take next to no room in the file, but eight bytes each in memory.
        check_limit("bytes unpacked", max(sum(groups), 8 * stated.num_rows * stated.num_columns))
        cells = pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        columns = {
            i: _simple(field, cells.column(i))
            for i, field in enumerate(cells.schema)
            if not pa.types.is_nested(field.type)
        }
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"The Parquet file is damaged or cut short: {error}") from error
    names = distinct(cells.column_names[i] for i in columns)
    return Table(names, list(columns.values()), np.arange(1, len(cells) + 1), found)


def _simple(field: pa.Field, column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column as floats, timestamps or text."""
    kind = column.type
    extension = field.metadata or {}
    if isinstance(kind, pa.ExtensionType):
        extension = {
            b"ARROW:extension:name": kind.extension_name.encode(),
            b"ARROW:extension:metadata": kind.__arrow_ext_serialize__(),
        }
        column = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
    if extension.get(b"ARROW:extension:name") == b"pandas.period":
        if json.loads(extension[b"ARROW:extension:metadata"])["freq"] != "D":
            raise DataError(f"Column {field.name!r} holds periods other than days.")
        return column.cast(pa.int32()).cast(pa.date32()).cast(pa.string())
    if pa.types.is_timestamp(kind) or pa.types.is_floating(kind):
        return column
    return column.cast(pa.string())
