"""The cells of delimited text, as spreadsheets and people write it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ._text import InputError

DELIMITERS = ",;\t|"


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, whatever its faults."""
    return next(_reader(line, delimiter, 0, strict=False), [])


def read_cells(
    path: str, text: str, delimiter: str, skip: int, header: list[str]
) -> tuple[list[str], Sequence[int]]:
    """The cells under a header as one flat list, which is much faster to build than rows, and their lines."""
    if (plain := _plain_cells(text, delimiter, skip, header)) is not None:
        return plain, range(skip + 1, skip + 1 + len(plain) // len(header))
    width, cells, lines = len(header), [], []
    reader = _reader(text, delimiter, skip, strict=True)
    end = 0
    try:
        for row in reader:
            line, end = skip + end + 1, reader.line_num
            if len(row) != width or row[0] < "$" or row[0].isspace() or row == header:
                filled = [k for k, cell in enumerate(row) if cell.strip()]
                if not filled or row == header or (filled == [0] and row[0].startswith("#")):
                    continue
                if filled[-1] >= width:
                    cause = f"has {filled[-1] + 1} cells under a header of {width}"
                    hint = f"; put quotes round a cell that holds {delimiter!r}"
                    raise InputError(path, cause + hint, line)
                row = (row + [""] * width)[:width]
            cells += row
            lines.append(line)
    except csv.Error as error:
        cause = "a cell is too long" if "limit" in str(error) else "a quoted cell does not end properly"
        raise InputError(path, f"{cause}; look for a stray quote", skip + end + 1) from None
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


def _reader(text: str, delimiter: str, skip: int, *, strict: bool) -> Any:
    if '" ' in text:
        text = re.sub(f'(?<=[^"{delimiter}\n])" +(?=[{delimiter}\n]|$)', '"', text)
    lines: Iterator[str] = islice(io.StringIO(text), skip, None)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
