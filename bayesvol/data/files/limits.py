"""How large a file may be. Each limit is checked before the memory for it is taken."""

from bayesvol.errors import DataError

LIMITS = {
    "rows": 100_000_000,
    "columns": 10_000,
    "cells": 1_000_000_000,
    "bytes in a line": 2**20,
    "bytes unpacked": 4 * 2**30,
    "bytes in an unpacked workbook": 2**30,
    "rows in a sheet": 2**20,
}


def check_limit(what: str, count: int) -> None:
    """Refuse a count that is past the limit of that name."""
    if count > LIMITS[what]:
        raise DataError(
            f"The file has more than {LIMITS[what]:,} {what}, the most that can be read. "
            "If it is a table of market data, split it."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too long, too wide, or both together."""
    check_limit("rows", rows)
    check_limit("columns", columns)
    check_limit("cells", rows * columns)
