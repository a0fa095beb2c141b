"""Where a table comes from: delimited text, a workbook's sheet or a DataFrame, behind one interface."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.labels import is_frame, is_series
from ._delimited import DELIMITERS, read_cells, split_line
from ._text import InputError, as_text, file_name, read_bytes
from ._workbook import is_workbook, read_workbook

TableLike: TypeAlias = Any
"""A path, ``book.xlsx:Sheet``, an open file or a DataFrame."""

_HEADER_WITHIN = 100  # lines
_HEADER_BYTES = 1 << 17
_SHEET = re.compile(r"(.+\.xls[xm]):([^:]+)", re.IGNORECASE | re.DOTALL)


class Header(NamedTuple):
    """A line that may be the header. Only text has a delimiter."""

    line: int
    cells: list[str]
    delimiter: str | None = None


class Body(NamedTuple):
    """The columns under a header, and each row's line. A cell that is not text holds its exact value."""

    columns: Sequence[Any]
    lines: Sequence[Any]


class Text(NamedTuple):
    """A text file."""

    origin: str
    text: str

    def headers(self) -> Iterator[list[Header]]:
        """The ways to read each of the first lines."""
        for line, text in enumerate(
            self.text[:_HEADER_BYTES].split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1
        ):
            yield [Header(line, _trimmed(split_line(text, mark)), mark) for mark in DELIMITERS]

    def body(self, header: Header) -> Body:
        """What stands under one of the `headers`."""
        width = len(header.cells)
        cells, lines = read_cells(self.origin, self.text, header.delimiter or ",", header.line, header.cells)
        return Body([cells[k::width] for k in range(width)], lines)


class Worksheet(NamedTuple):
    """A workbook's sheet: its rows that are not empty, by number."""

    origin: str
    title: str
    rows: dict[int, list[Any]]

    def headers(self) -> Iterator[list[Header]]:
        for (line, row), _ in zip(self.rows.items(), range(_HEADER_WITHIN), strict=False):
            yield [Header(line, _trimmed(list(map(cell_text, row))))]

    def body(self, header: Header) -> Body:
        width = len(header.cells)
        rows = {
            line: (row + [None] * width)[:width]
            for line, row in self.rows.items()
            if line > header.line and row != self.rows[header.line] and any(map(cell_text, row[:width]))
            if len(row) > 1 or not re.match(r"#(?![A-Z/0]+[!?]?$)", str(row[0]))
        }
        return Body([[row[k] for row in rows.values()] for k in range(width)], list(rows))


class Frame:
    """A DataFrame. Its index is its first columns, and its rows are known by their labels."""

    origin = "<DataFrame>"

    def __init__(self, frame: Any) -> None:
        if frame.index.dtype.kind == "i" and frame.index.name is None:
            frame = frame.dropna(how="all")
            # An index that was saved without a name, or the names down a matrix, come back as a column.
            if frame.shape[1] > 1 and (frame.columns[0] == "Unnamed: 0" or _down_a_matrix(frame)):
                corner = frame.columns[0]
                frame = frame.set_index(corner).rename_axis(None if corner == "Unnamed: 0" else corner)
        index = frame.index
        names = ["source", "target"] if list(index.names) == [None, None] else index.names
        levels = {k: name for k, name in enumerate(names) if name is None or name not in frame.columns}
        self._header = [*levels.values(), *frame.columns]
        self._columns = [*map(index.get_level_values, levels), *(column for _, column in frame.items())]
        self.index = index

    def headers(self) -> Iterator[list[Header]]:
        yield [Header(0, list(map(cell_text, self._header)))]

    def body(self, header: Header) -> Body:
        columns = [
            column.to_numpy(float, na_value=np.nan)
            if column.dtype.kind == "f"
            else column.to_numpy(object, na_value=None)
            for column in self._columns
        ]
        return Body(columns, self.index.tolist())


def _down_a_matrix(frame: Any) -> bool:
    across = set(map(cell_text, frame.columns[1:]))
    return len(frame) <= len(across) + 1 and len(across & set(map(cell_text, frame.iloc[:, 0]))) > 1


Page: TypeAlias = Text | Worksheet | Frame


class Source(NamedTuple):
    """A table's source, read once. Only a workbook has more than one page."""

    origin: str
    pages: Sequence[Page]

    @property
    def text(self) -> str:
        """The content of a text file; otherwise empty."""
        return self.pages[0].text if isinstance(self.pages[0], Text) else ""


def split_sheet(path: str) -> tuple[str, str | None]:
    """The file and the sheet in ``book.xlsx:Sheet``."""
    found = _SHEET.fullmatch(path)
    return (found[1], found[2]) if found and not os.path.exists(path) else (path, None)


def load(source: TableLike, encoding: str | None) -> Source:
    """Read a source, unless that has been done."""
    if isinstance(source, Source):
        return source
    if is_frame(source) or is_series(source):
        frame = source if is_frame(source) else source.to_frame()
        return Source(Frame.origin, [Frame(frame)])
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise TypeError(f"a table must be a path, an open file or a DataFrame, not {type(source).__name__}")
    file, title = (source, None) if hasattr(source, "read") else split_sheet(os.fspath(source))
    origin, data = file_name(file), read_bytes(file)
    if is_workbook(data):
        sheets = read_workbook(origin, data, title).items()
        return Source(origin, [Worksheet(f"{origin}:{title}", title, rows) for title, rows in sheets])
    if title is not None:
        raise InputError(origin, "is not a workbook, so it has no sheets")
    text = as_text(origin, data, encoding)
    # A table that was copied from a web page may end in its code fence.
    return Source(
        origin, [Text(origin, text.rstrip()[:-3] if text[-9:].rstrip().endswith("\n```") else text)]
    )


def cell_text(cell: Any) -> str:
    """A cell as a spreadsheet shows it: a whole number has no decimals, and a missing value is empty."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float | np.floating):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else str(cell)
    return "" if cell is None else str(cell)


def _trimmed(cells: list[str]) -> list[str]:
    """Empty cells at a header's end would hide a row that is split in too many places."""
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
