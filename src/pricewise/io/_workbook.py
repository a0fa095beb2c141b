"""The sheets of an .xlsx workbook, read by openpyxl."""

import io
import re
import warnings
import zipfile
from typing import Any

from .._core.optional import require
from ._text import MOST_BYTES, InputError, quoted
from ._units import parse_unit

MOST_CELLS = 50_000_000

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=\"([A-Z]+\d+:[A-Z]+\d+)\"")


class Fault(str):
    """Why a cell has no value. That matters only in a column that is read."""


def is_workbook(data: bytes) -> bool:
    """Whether a file's content is a zip archive with a workbook in it."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_workbook(path: str, data: bytes, title: str | None) -> dict[str, dict[int, list[Any]]]:
    """The rows of the sheet that has this `title`, or of each visible one, by their numbers."""
    openpyxl = require("openpyxl", "excel")
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MOST_BYTES:
            raise InputError(path, f"unpacks to more than the limit of {MOST_BYTES >> 20} MiB")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and rules that it would not save
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached)
                for cached in (True, False)
            )
            chosen = [
                sheet
                for sheet in values.worksheets
                if (sheet.sheet_state == "visible" if title is None else sheet.title.lower() == title.lower())
            ]
            if not chosen:
                sheets = ", ".join(map(quoted, values.sheetnames))
                raise InputError(
                    path, f"has no sheet {quoted(title or 'to be seen')}; its sheets are {sheets}"
                )
            return {sheet.title: _rows(path, sheet, formulas[sheet.title], openpyxl) for sheet in chosen}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever the zip and XML libraries do
        raise InputError(path, f"is a damaged workbook: {error!s:.100}") from error


def _rows(path: str, sheet: Any, formulas: Any, openpyxl: Any) -> dict[int, list[Any]]:
    # The size that a file declares is often wrong, and rows beyond it would be dropped.
    sheet.reset_dimensions()
    formulas.reset_dimensions()
    rows, unsure, count = {}, [], 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if (count := count + 1 + len(cells)) > MOST_CELLS:
            raise InputError(path, f"has a sheet of more than the limit of {MOST_CELLS:,} cells")
        rows[number] = [None if cell.value is None else _value(cell) for cell in cells]
        unsure += [cell for cell in cells if cell.value is None and cell.data_type == "n"]
    # A sheet that is only read keeps its merged cells to itself.
    with sheet._get_source() as file:
        xml = file.read()
    if unsure and re.search(rb"<(?:\w+:)?f[ >]", xml):
        blank = {getattr(cell, "coordinate", None) for cell in unsure}
        for cell in (cell for cells in formulas.iter_rows() for cell in cells):
            if cell.data_type == "f" and cell.coordinate in blank:
                cause = "is a formula with no saved value; open the workbook and save it again"
                rows[cell.row][cell.column - 1] = Fault(cause)
    for span in _MERGED.findall(xml):
        column, first, _, last = openpyxl.utils.range_boundaries(span.decode())
        # A cell that is merged downwards holds for each of its rows.
        for number in range(first + 1, min(last, len(rows)) + 1):
            if len(rows[first]) >= column:
                rows[number] += [None] * (column - len(rows[number]))
                rows[number][column - 1] = rows[first][column - 1]
    for row in rows.values():
        while row and row[-1] is None:
            row.pop()
    return {number: row for number, row in rows.items() if row}


def _value(cell: Any) -> Any:
    """A cell's value, with the unit or the leading zeros that its format shows."""
    if cell.data_type == "e":
        return Fault(f"is the error {cell.value}")
    if cell.data_type != "n" or (shown := cell.number_format) == "General":
        return cell.value
    if re.fullmatch("00+", shown) and cell.value == int(cell.value):
        return f"{int(cell.value):0{len(shown)}}"
    words = "".join(a or b for a, b in re.findall(r'"([^"]*)"|\\(.)', shown.partition(";")[0]))
    # Commas after the digits make a format show thousands or millions, so its unit is not the value's.
    if not re.search(r"[0#],(?![0#])", shown) and parse_unit(words, amount=True):
        return f"{cell.value:.16e} {words.strip()}"
    return cell.value
