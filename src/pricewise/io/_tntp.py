"""The TNTP files of transport research: a network, its trips and its nodes' places, parsed into arrays."""

import math
import re
from collections import Counter
from decimal import Decimal
from typing import NamedTuple, NoReturn

import numpy as np

from .._core.types import Indices, Vector
from ._text import InputError, PathLike, notice, quoted

MOST_ZONES = 1_000_000

# A node's number has at most 15 digits, so that it is exact as a float.
_NODE = r"[0-9]{1,15}+(?:\.0*+)?+"
_NUMBER = r"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]{1,3}+)?+"
_TRIPS = re.compile(rf"(?:[\s;,]*+{_NODE}(?:\s*+[:,]\s*+|[ \t]++){_NUMBER}(?=[\s;]|,\s|\Z))*+[\s;,]*+")
_ORIGIN = re.compile(rf"origin[\s:]*+({_NODE})(?![^\s:;])[ \t]*+:?", re.IGNORECASE)
_TAG = re.compile(r"\s*<([^<>]*)>(.*)")
_FIELDS = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll")
_NEEDED = _FIELDS[:7]


class Links(NamedTuple):
    """A network file. `tail` and `head` are positions in `nodes`, which holds its numbers in order."""

    nodes: Indices
    tail: Indices
    head: Indices
    columns: dict[str, Vector]
    zones: int | None
    first_through: int
    weights: dict[str, float]


class Trips(NamedTuple):
    """A trips file, by the file's node numbers, with the line on which each entry's origin stands."""

    source: Indices
    target: Indices
    amount: Vector
    lines: Indices
    zones: int | None


def is_tntp(text: str) -> bool:
    """Whether a text starts with TNTP's metadata."""
    return bool(re.search(r"(?im)^\s*<\s*(NUMBER\s+OF|TOTAL\s+OD|END\s+OF\s+METADATA)", text[:10_000]))


def is_node_file(text: str) -> bool:
    """Whether a text is laid out as only TNTP's node files are: by spaces, with no header, or ended by ;."""
    lines = [line.strip() for line in text[:10_000].split("\n") if line.strip()[:1] not in ("", "~")][:2]
    rows = [re.fullmatch(rf"{_NODE}(\s+){_NUMBER}\s+{_NUMBER}\s*(;?)", line) for line in lines]
    last = rows[-1] if rows else None
    return last is not None and bool(rows[0] or last[2] or "\t" not in last[1])


class _File:
    """The metadata, and a body from which it is cut but that keeps its lines' numbers."""

    def __init__(self, path: PathLike, text: str) -> None:
        self.path = path
        self._tags: dict[str, tuple[str, int]] = {}
        start, number = 0, 1
        for found in re.finditer(r".*\n?", text):
            if tag := _TAG.match(found[0]):
                name, value = " ".join(tag[1].upper().split()), tag[2].partition("~")[0].strip(" \t\xa0:=;,")
                if self._tags.setdefault(name, (value, number))[0] != value and name != "ORIGINAL HEADER":
                    self.fail(f"<{name}> is given twice, with different values", number)
                start = found.end()
                if name == "END OF METADATA":
                    break
            elif self._tags and found[0].strip()[:1] not in ("", "~"):
                break
            number += 1
        if not self._tags:
            self.fail("is not a TNTP file, which starts with lines such as <NUMBER OF ZONES> 24", 1)
        self.body = "\n" * text.count("\n", 0, start) + text[start:]

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        raise InputError(self.path, cause, line)

    def value(self, name: str) -> Decimal | None:
        """A number of the metadata, with the digits that it was written in."""
        if name not in self._tags:
            return None
        text, line = self._tags[name]
        if not (re.fullmatch(_NUMBER, text) and 0 <= float(text) < math.inf):
            self.fail(f"<{name}> must be a number of at least 0, not {quoted(text)}", line)
        return Decimal(text)

    def count(self, name: str, most: int = 10**15) -> int | None:
        """A whole number of the metadata."""
        value = self.value(name)
        if value is not None and (value > most or value != int(value)):
            self.fail(f"<{name}> must be a whole number up to {most:,}, not {value}", self._tags[name][1])
        return None if value is None else int(value)


def parse_links(path: PathLike, text: str) -> Links:
    """Read a network file."""
    file = _File(path, text)
    if file.value("TOTAL OD FLOW") is not None or _ORIGIN.match(file.body.lstrip()):
        file.fail("holds trips, not links; give the network's file first")
    heading, rows, lines = _link_rows(file)
    columns = {name: _column(file, name, [row[at] for row in rows], lines) for name, at in heading.items()}
    ends = np.array([columns.pop("init_node"), columns.pop("term_node")], np.int64)
    nodes, count, zones = (
        np.unique(ends),
        file.count("NUMBER OF NODES"),
        file.count("NUMBER OF ZONES", MOST_ZONES),
    )
    first_through = file.count("FIRST THRU NODE") or 0

    if count is not None and nodes[-1] > count and len(nodes) == count:
        zones = None  # The numbers are only names, so they do not tell which nodes are zones.
    elif count is not None:
        if nodes[-1] > count:
            row = int(np.argmax(ends.max(axis=0) > count))
            file.fail(f"node {ends[:, row].max()} is beyond <NUMBER OF NODES> {count}", lines[row])
        for name, value, most in (
            ("NUMBER OF ZONES", zones, count),
            ("FIRST THRU NODE", first_through, count + 1),
        ):
            if value is not None and value > most:
                file.fail(f"<{name}> {value} contradicts <NUMBER OF NODES> {count}")
    nodes = np.union1d(nodes, np.arange(1, (zones or 0) + 1))
    tail, head = np.searchsorted(nodes, ends)
    factors = {name: file.value(f"{name.upper()} FACTOR") for name in ("toll", "distance")}
    weights = {name: float(value) for name, value in factors.items() if value}
    return Links(nodes, tail, head, columns, zones, first_through, weights)


def _link_rows(file: _File) -> tuple[dict[str, int], list[list[str]], list[int]]:
    """The place of each field that is read, each link's fields, and its line."""
    rows: list[list[str]] = []
    lines, comment, closed = [], "", []
    for number, line in enumerate(file.body.split("\n"), 1):
        data, _, remark = line.partition("~")
        if fields := _fields(data):
            rows.append(fields)
            lines.append(number)
            closed.append(";" in data)
        elif not rows and "capacity" in remark.lower():
            comment = remark
    promised = file.count("NUMBER OF LINKS")
    if promised is None:
        notice(file.path, "has no <NUMBER OF LINKS>, so it cannot be checked for missing links")
    elif promised != len(rows):
        hint = "; is it cut short?" * (len(rows) < promised)
        file.fail(f"has {len(rows):,} links, but <NUMBER OF LINKS> is {promised}{hint}")
    if not rows:
        file.fail("has no links")

    # Fields are told apart by white space, so an empty one would move all that follow it.
    width = Counter(map(len, rows)).most_common(1)[0][0]
    for row, line_number in zip(rows, lines, strict=True):
        if len(row) != width or width < len(_NEEDED):
            usual = f"others have {width}" if len(row) != width else f"it needs {', '.join(_NEEDED)}"
            hint = "; is the file cut short?" * (line_number == lines[-1] and len(row) < width)
            file.fail(f"the link has {len(row)} fields, but {usual}{hint}", line_number)
    heading = _heading(comment, width)
    if len(rows) > 1 and all(closed[:-1]) and not closed[-1] and width - 1 in heading.values():
        file.fail("the last link lacks the ; that ends the others; is the file cut short?", lines[-1])
    return heading, rows, lines


def _fields(line: str) -> list[str]:
    """A line's fields. A comma parts them only where nothing else does, since it may be a decimal mark."""
    fields = line.replace(";", " ").replace(", ", " ").strip().strip(",").split()
    return fields[0].split(",") if len(fields) == 1 else fields


def _heading(comment: str, width: int) -> dict[str, int]:
    """The fields stand in the standard order, unless the comment above them names them in another."""
    words = _fields(comment.lower())
    if not set(_NEEDED) <= set(words[:width]):
        titles = [title for title in comment.lower().split("\t") if title.strip()]
        words = list(_FIELDS if len(titles) < len(_FIELDS) or "toll" in titles[8] else _NEEDED)
    return {name: words.index(name) for name in (*_NEEDED, "toll") if name in words[:width]}


def _column(file: _File, name: str, cells: list[str], lines: list[int]) -> Vector:
    is_node = name.endswith("_node")
    valid = re.match(rf"(?:{_NODE if is_node else _NUMBER}\n)*+", "\n".join([*cells, ""]))
    count = valid[0].count("\n") if valid else 0
    values = np.fromiter(map(float, cells[:count]), np.float64, count)
    row = int(np.argmax(np.append((values < 0) | np.isinf(values), True)))
    if row < len(cells):
        rule = "a node's number" if is_node else "a finite number of at least 0"
        hint = "; the decimal mark of TNTP is a point" * ("," in cells[row])
        file.fail(f"{name} must be {rule}, not {quoted(cells[row])}{hint}", lines[row])
    return values


def parse_trips(path: PathLike, text: str) -> Trips:
    """Read a trips file."""
    file = _File(path, text)
    if file.count("NUMBER OF LINKS") is not None:
        file.fail("holds links, not trips")
    body = re.sub("~.*", "", file.body)
    before, *parts = _ORIGIN.split(body)
    if stray := re.search(r"[^\s;,].*", before):
        file.fail(
            f"expected Origin and a zone, not {quoted(stray[0])}", before.count("\n", 0, stray.start()) + 1
        )
    if not parts:
        file.fail("has no Origin; is it cut short?")
    lines = _lines_of([found.start() for found in _ORIGIN.finditer(body)], body)
    blocks = [_entries(file, block, line) for block, line in zip(parts[1::2], lines, strict=True)]
    sizes = [len(block) for block in blocks]
    target, amount = np.concatenate([np.empty((0, 2)), *blocks]).T
    source = np.repeat(np.array(parts[::2], np.float64), sizes).astype(np.int64)
    zones = file.count("NUMBER OF ZONES", MOST_ZONES)
    trips = Trips(source, target.astype(np.int64), amount.copy(), np.repeat(lines, sizes), zones)

    if (bad := (amount < 0) | np.isinf(amount)).any():
        k = int(np.argmax(bad))
        pair = f"from {trips.source[k]} to {trips.target[k]}"
        file.fail(f"the trips {pair} must be finite and at least 0, not {amount[k]:g}", int(trips.lines[k]))
    if (total := file.value("TOTAL OD FLOW")) is not None:
        _check_total(file, total, math.fsum(amount))
    elif len(amount) > 1 and body.count(";") == len(amount) - 1 and not body.rstrip().endswith(";"):
        file.fail("the last entry lacks the ; that ends the others; is the file cut short?")
    else:
        notice(path, "has no <TOTAL OD FLOW>, so it cannot be checked for missing trips")
    return trips


def _lines_of(offsets: list[int], text: str) -> list[int]:
    breaks = (text.count("\n", start, end) for start, end in zip([0, *offsets], offsets, strict=False))
    return (1 + np.cumsum(list(breaks), dtype=np.int64)).tolist()


def _entries(file: _File, block: str, line: int) -> Vector:
    """One origin's destinations and trips, as rows."""
    valid = _TRIPS.match(block)
    if (end := valid.end() if valid else 0) < len(block):
        rest = block[end:].strip()
        hint = "; is the file cut short?" * (len(rest) < 20 and ";" not in rest)
        entry = quoted(" ".join(re.split("[;\n]", rest)[0].split()))
        file.fail(f"expected destination : trips; but found {entry}{hint}", line + block.count("\n", 0, end))
    cells = block.replace(":", " ").replace(";", " ").replace(",", " ").split()
    return np.fromiter(map(float, cells), np.float64, len(cells)).reshape(-1, 2)


def _check_total(file: _File, total: Decimal, found: float) -> None:
    """The total may be rounded to its last digit; with an exponent, as C prints it, to six at least."""
    last_digit = 10.0 ** int(total.as_tuple().exponent)
    rounding = last_digit / 2 if last_digit <= 1 else min(last_digit / 2, 5e-6 * found)
    if abs(found - float(total)) > rounding + 1e-9 * found:
        hint = "is it cut short? If not, " * (found < total) + "correct or remove that line"
        file.fail(f"the trips add up to {found:.12g}, but <TOTAL OD FLOW> is {float(total):.12g}; {hint}")


def parse_places(path: PathLike, text: str) -> dict[str, tuple[float, float]]:
    """Read a node file: rows of node, x and y, under a header or none."""
    places: dict[str, tuple[float, float]] = {}
    swapped = False
    for number, line in enumerate(text.split("\n"), 1):
        fields = _fields(line.partition("~")[0])
        if not fields:
            continue
        if not places and not fields[0].isdecimal():
            swapped = len(fields) > 2 and fields[1].lower().startswith(("y", "lat"))
            continue
        if not re.fullmatch(rf"{_NODE} {_NUMBER} {_NUMBER}", " ".join(fields[:3])):
            raise InputError(
                path, f"expected a node, its x and its y, not {quoted(' '.join(fields))}", number
            )
        node, x, y = map(float, fields[:3])
        place = (y, x) if swapped else (x, y)
        if places.setdefault(str(int(node)), place) != place:
            raise InputError(path, f"node {int(node)} has a second place", number)
    return places
