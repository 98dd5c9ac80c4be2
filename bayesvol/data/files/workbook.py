"""Excel workbooks. Formulas give their stored values; nothing is calculated or run."""

import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

from bayesvol.data.files.decoding import NARROW
from bayesvol.data.files.layout import Row, find_layout, gather, no_table
from bayesvol.data.files.limits import check_limit
from bayesvol.data.files.table import FileOptions, Table
from bayesvol.errors import DataError, listing
from bayesvol.wording import option


def read_workbook(data: bytes, options: FileOptions, found: dict[str, Any]) -> Table:
    """Read the sheet that is named, or else the only one that holds data."""
    import openpyxl

    options.refuse("on a workbook", "separator", "encoding")
    try:
        with warnings.catch_warnings():
            # openpyxl warns of the styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            return _read_sheet({sheet.title: sheet for sheet in book.worksheets}, options, found)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in openpyxl with errors of any class.
        raise DataError(f"The workbook is damaged: {error}.") from error


def _read_sheet(sheets: dict[str, Any], options: FileOptions, found: dict[str, Any]) -> Table:
    if options.sheet is None:
        titles = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    else:
        titles = [title for title in sheets if title.casefold() == options.sheet.casefold()]
        if not titles:
            raise DataError(option("sheet", options.sheet) + f" is not one of {listing(sheets)}.")
    layouts = {
        title: layout
        for title in titles
        if (layout := find_layout(_rows(sheets[title], options), options.header))
    }
    # A cover sheet may have a stray row with a date and a number.
    layouts = {title: layout for title, layout in layouts.items() if not layout.slight} or layouts
    if not layouts:
        raise no_table()
    if len(layouts) > 1:
        raise DataError(
            f"The sheets {listing(layouts)} all hold data.", hint="Name one with `sheet=`."
        )
    ((title, layout),) = layouts.items()
    table = gather(_rows(sheets[title], options), layout, {**found, "sheet": title})
    # Cells have fixed places in a sheet, so a short or long row shifts nothing.
    return replace(table, widths=None)


def _rows(sheet: Any, options: FileOptions) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut rows off.
    for line, row in enumerate(sheet.iter_rows(), 1):
        check_limit("rows in a sheet", line)
        cells = [_shown(cell, options.decimal or ".") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _shown(cell: Any, decimal: str) -> str:
    """A cell as text. One shown as 1.5% holds 0.015, but its column's name speaks of the 1.5."""
    value = cell.value
    if value is None:
        return ""
    if cell.data_type != "n":
        return str(value).translate(NARROW)
    # A sign in quotes or after a backslash is only printed, and scales nothing.
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    text = f"{Decimal(str(value)).scaleb(2):f}%" if percent else str(value)
    return text.replace(".", decimal)
