"""A table as a spreadsheet saves it: find its header, and hand out its columns as names or numbers."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import count, islice
from typing import Any, NoReturn

import numpy as np

from .._core.types import Indices, Mask, Vector
from ._numbers import decimal_marks, parse_number, rate_unit, unit_forgotten
from ._text import InputError, PathLike, clean_name, notice, quoted, read_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100
_NOT_PLAIN = re.compile(r"[^0-9.eE+\n-]")
_HEADER_UNIT = re.compile(
    r"(.+?)\s*(?:[(\[](?:in )?(.*)[)\]]|[ _](?:in[ _])?([kmgt]?b(?:it)?(?:ps|[/_]s)))", re.I
)


class Sheet:
    """The rows under the first line that has one of the sets of `required` columns.

    `columns` maps each column's name to the other headers that it goes by. `numeric` names the columns
    whose cells may show which decimal mark the file uses.
    """

    def __init__(
        self,
        path: PathLike,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[Sequence[str]],
        numeric: Sequence[str],
        *,
        encoding: str | None,
        decimal: str | None,
        text: str | None = None,
        report_ignored: bool = True,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
        self.path, self._numeric, self._forced_mark = path, numeric, decimal
        self.in_bits: set[str] = set()
        text = read_text(path, encoding) if text is None else text
        self._delimiter, self._header_line, header = _find_header(path, text, columns, required)
        self._places = _match_columns(header, columns)
        keys = [_split_header(cell)[0] for cell in header]
        for name, place in self._places.items():
            if keys.count(keys[place]) > 1:
                raise InputError(path, f"the header has two columns for {name}", self._header_line)
        self._units = {name: _split_header(header[place])[1] for name, place in self._places.items()}
        cells, self._lines = self._read_rows(text, header)
        self._cells = {
            name: list(map(str.strip, cells[place :: len(header)])) for name, place in self._places.items()
        }
        ignored = [
            cell.strip() for k, cell in enumerate(header) if keys[k] and k not in self._places.values()
        ]
        if ignored and report_ignored:
            shown = ", ".join(map(quoted, ignored[:8])) + " and more" * (len(ignored) > 8)
            notice(path, f"ignored {shown}; the columns read are {', '.join(columns)}")

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def line(self, row: int) -> int:
        """The line of the file on which a row starts."""
        return self._lines[row]

    def fail(self, row: Any, cause: str) -> NoReturn:
        """Raise for a row, given by its position or as the first that a mask marks."""
        row = int(np.argmax(row)) if np.ndim(row) else row
        raise InputError(self.path, cause, self._lines[row])

    def refuse(self, bad: Mask, cause: str) -> None:
        """Raise for the first row that `bad` marks, if any."""
        if bad.any():
            self.fail(bad, cause)

    def names(self, column: str, *, required: bool = True) -> list[str]:
        """A column as text. Without `required`, absent cells are empty strings."""
        cells = _tidy(self._cells[column]) if column in self else [""] * len(self)
        if required and "" in cells:
            self.fail(cells.index(""), f"{column} is empty")
        return cells

    def coded(self, column: str) -> tuple[list[str], Indices]:
        """A column of few names: those names, some perhaps twice or empty, and each row's among them."""
        if column not in self:
            return [""], np.zeros(len(self), np.int64)
        distinct, codes = factorize(self._cells[column])
        return _tidy(distinct), codes

    def distinct_names(self, column: str, *, required: bool = True) -> list[str]:
        """A column of names of which none, unless empty, comes twice."""
        names = self.names(column, required=required)
        if column in self and len(set(names) - {""}) < len(names) - names.count(""):
            first: dict[str, int] = {}
            for row, name in enumerate(names):
                if name and first.setdefault(name, row) != row:
                    self.fail(row, f"{column} {quoted(name)} is already on line {self._lines[first[name]]}")
        return names

    def numbers(
        self,
        column: str,
        default: float | None = None,
        *,
        least: float = -math.inf,
        finite: bool = True,
        rate: bool = False,
    ) -> Vector:
        """A column as numbers, with `default` for absent cells. A `rate` may carry units."""
        if column not in self and default is not None:
            return np.full(len(self), float(default))
        cells = self._cells[column]
        values, has_unit = self._parse(column, rate)
        try:
            header_unit = rate_unit(self._units[column]) if rate else None
        except ValueError as error:
            raise InputError(self.path, f"{column} {error}", self._header_line) from None
        if header_unit:
            values[~has_unit] *= header_unit
        elif (has_unit & (values > 0)).any() and (bare := ~has_unit & (values > 0)).any():
            row = int(np.argmin(np.where(bare, values, np.inf)))
            if unit_forgotten(values[row], values[has_unit & (values > 0)].min()):
                self.fail(row, f"{column} {quoted(cells[row])} has no unit, unlike others; add G, M or bit/s")
        if header_unit or has_unit.any():
            self.in_bits.add(column)
        for bad, rule in ((values < least, f"at least {least:g}"), (np.isinf(values) & finite, "finite")):
            if bad.any():
                self.fail(bad, f"{column} must be {rule}, not {quoted(cells[int(np.argmax(bad))])}")
        if default is None:
            self.refuse(np.isnan(values), f"{column} is empty")
        else:
            values[np.isnan(values)] = default
        return values

    def _parse(self, column: str, rate: bool) -> tuple[Vector, Mask]:
        cells = self._cells[column]
        joined = "\n".join(cells)
        commas = "," in joined and "." not in joined and self._mark == ","
        if commas:
            joined = joined.replace(",", ".")
        if not _NOT_PLAIN.search(joined) and (commas or "." not in joined or self._mark == "."):
            try:
                texts = joined.split("\n") if commas else cells
                texts = [text or "nan" for text in texts] if "" in texts else texts
                values = np.fromiter(map(float, texts), np.float64, len(texts))
                if len(values) == len(cells) and not np.isinf(values).any():
                    return values, np.zeros(len(cells), bool)
            except ValueError:
                pass  # The careful way below names the cell.
        distinct, codes = factorize(cells)
        parsed = []
        for cell in distinct:
            try:
                parsed.append(self._parse_cell(cell, rate))
            except ValueError as error:
                self.fail(cells.index(cell), f"{column} {quoted(cell)} {error}")
        table = np.array(parsed, np.float64).reshape(-1, 2)[codes]
        return table[:, 0].copy(), table[:, 1] > 0

    def _parse_cell(self, cell: str, rate: bool) -> tuple[float, bool]:
        if not cell:
            return math.nan, False
        mark = self._mark
        if mark is None and self._delimiter == "," and "," not in cell:
            mark = "."
        return parse_number(cell, mark, rate=rate, forced=self._forced_mark is not None)

    @cached_property
    def _mark(self) -> str | None:
        """The file's decimal mark, if the user gave it or the cells prove one and not the other."""
        if self._forced_mark:
            return self._forced_mark
        columns = [self._cells[name] for name in self._numeric if name in self]
        present = {mark for cells in columns for mark in ".," if mark in "".join(cells)}
        if self._delimiter == "," and "," not in present:
            return "."
        marks: set[str] = set()
        for cells in columns:
            for start in range(0, len(cells), 1000):
                marks |= decimal_marks(set(cells[start : start + 1000]))
                if present == marks:
                    break
        return marks.pop() if len(marks) == 1 else None

    def _read_rows(self, text: str, header: list[str]) -> tuple[list[str], Sequence[int]]:
        """All cells in one flat list, which is much faster to build than a list of rows, and their lines."""
        if (plain := _plain_cells(text, self._delimiter, self._header_line, header)) is not None:
            return plain, range(self._header_line + 1, self._header_line + 1 + len(plain) // len(header))
        width, cells, lines = len(header), [], []
        reader = _reader(text, self._delimiter, self._header_line, strict=True)
        end = 0
        try:
            for row in reader:
                line, end = self._header_line + end + 1, reader.line_num
                if len(row) != width or row[0] < "$" or row[0].isspace() or row == header:
                    filled = [k for k, cell in enumerate(row) if cell.strip()]
                    if not filled or row == header or (filled == [0] and row[0].startswith("#")):
                        continue
                    if filled[-1] >= width:
                        cause = f"has {filled[-1] + 1} cells under a header of {width}"
                        hint = f"; put quotes round a cell that holds {self._delimiter!r}"
                        raise InputError(self.path, cause + hint, line)
                    row = (row + [""] * width)[:width]
                cells += row
                lines.append(line)
        except csv.Error as error:
            cause = "a cell is too long" if "limit" in str(error) else "a quoted cell does not end properly"
            raise InputError(
                self.path, f"{cause}; look for a stray quote", self._header_line + end + 1
            ) from None
        return cells, lines


def _plain_cells(text: str, delimiter: str, skip: int, header: list[str]) -> list[str] | None:
    """All cells by one split, if no row needs a second look: no quotes, comments, gaps or odd widths."""
    body = "\n" + "".join(text.split("\n", skip)[skip:]).rstrip("\n")
    if '"' in body or any(
        f"\n{start}" in body for start in ("#", " ", "\t", "\xa0", "\n", delimiter, header[0].strip())
    ):
        return None
    codes = np.frombuffer((body + "\n").encode(errors="replace"), np.uint8)
    breaks = codes[(codes == ord(delimiter)) | (codes == ord("\n"))] == ord("\n")
    if len(body) == 1 or not np.array_equal(np.flatnonzero(breaks), np.arange(0, len(breaks), len(header))):
        return None
    return body[1:].replace("\n", delimiter).split(delimiter)


def factorize(cells: list[str]) -> tuple[list[str], Indices]:
    """The distinct cells in order of appearance, and each cell's position among them."""
    index: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
    return list(index), codes


def _tidy(cells: list[str]) -> list[str]:
    joined = "\n" + "\n".join(cells)
    plain = joined.isascii() and joined.count("\n") == len(cells)
    if plain and not any(sign in joined for sign in ("  ", "\t", '\n="', "\n'")):
        return cells
    tidy = {cell: _cell_name(cell) for cell in set(cells)}
    return list(map(tidy.__getitem__, cells))


def _cell_name(cell: str) -> str:
    """Undo the two ways to keep a cell as text in a spreadsheet: ``="007"`` and ``'=x``."""
    if found := re.fullmatch(r'="([^"]*)"|\'([=+@-].*)', cell):
        cell = found[found.lastindex or 0]
    return clean_name(cell)


def _reader(text: str, delimiter: str, skip: int, *, strict: bool) -> Any:
    if '" ' in text:
        text = re.sub(f'(?<=[^"{delimiter}\n])" +(?=[{delimiter}\n]|$)', '"', text)
    lines: Iterator[str] = islice(io.StringIO(text), skip, None)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split_header(cell: str) -> tuple[str, str]:
    """A header's letters and digits in lower case, and the unit written after them."""
    cell, unit = cell.strip()[:200], ""
    if found := _HEADER_UNIT.fullmatch(cell):
        cell, unit = found[1], found[2] or found[3] or ""
    return re.sub(r"[\W_]", "", cell.casefold()), unit


def _match_columns(header: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, int]:
    keys = [_split_header(cell)[0] for cell in header[:1000]]
    places = {}
    for name, others in columns.items():
        for key in (_split_header(word)[0] for word in (name, *others)):
            if key in keys:
                places[name] = keys.index(key)
                break
    return places


def _find_header(
    path: PathLike, text: str, columns: Mapping[str, Sequence[str]], required: Sequence[Sequence[str]]
) -> tuple[str, int, list[str]]:
    """The delimiter, the header's line and its cells."""
    nearest: tuple[int, int | None, list[str]] = (0, None, [])
    lines = text[: 1 << 17].split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    for number, line in enumerate(lines, 1):
        options = []
        for delimiter in _DELIMITERS:
            header: list[str] = next(_reader(line, delimiter, 0, strict=False), [])
            found = _match_columns(header, columns)
            if any(set(needed) <= set(found) for needed in required):
                options.append((len(found), delimiter, header))
            if len(found) > nearest[0]:
                nearest = (len(found), number, [name for name in required[0] if name not in found])
        if options:
            _, delimiter, header = max(options, key=lambda option: option[0])
            # Empty cells at the header's end would hide a row that is split in too many places.
            while not header[-1].strip():
                header.pop()
            return delimiter, number, header
    wanted = " or ".join(",".join(needed) for needed in required)
    if nearest[1] is None:
        raise InputError(path, f"found no header; the table needs the columns {wanted}", 1)
    raise InputError(path, f"the header lacks {' and '.join(nearest[2])}; it needs {wanted}", nearest[1])
