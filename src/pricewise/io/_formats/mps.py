"""MPS files, in free or fixed form, with the common extensions for the sense and a quadratic objective."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from .._text import File, InputError, quoted, suggestion
from .draft import Draft

# Tuples of text, unlike lists, soon drop out of the garbage collector's rounds.
_Records: TypeAlias = list[tuple[int, tuple[str, ...]]]

_READ = ("ROWS", "LAZYCONS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
_REFUSED = (
    "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON", "USERCUTS", "MODELCUTS",
    "DELAYEDROWS", "QCMATRIX", "CSECTION",
)  # fmt: skip
_WITH_A_VALUE = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_SECTIONS = frozenset((*_READ, *_REFUSED, *_WITH_A_VALUE))
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = re.compile(r" .. .{8}  .{8}  .{12}   .{8}  .{12}\s*")
_SENSE = re.compile(r"(max|min)(?:imi[sz]e|imum|imi[sz]ation)?", re.IGNORECASE)
# PuLP states the sense only in this comment.
_SENSE_COMMENT = re.compile(r"^\*\s*SENSE\s*:\s*(max|min)", re.IGNORECASE | re.MULTILINE)
_HINT_OF_MAXIMUM = re.compile(r"^(?:\*|NAME).*\bmax(?:imi[sz]\w+)?\b", re.IGNORECASE | re.MULTILINE)
_HEAD = 1 << 16  # characters in which such comments are sought
_OBJECTIVE, _FREE = -1, -2
# The lower and upper bound that each type sets. NaN stands for the line's value.
_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    **dict.fromkeys(("LO", "LI"), (math.nan, None)),
    **dict.fromkeys(("UP", "UI", "SC", "SI"), (None, math.nan)),
    "FX": (math.nan, math.nan),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


def parse_mps(path: File, text: str) -> Draft:
    """Fields are parted by spaces or, if that fails and the file keeps to them, by the fixed columns."""
    try:
        return _Reader(path, text, str.split).draft
    except InputError as error:
        try:
            return _Reader(path, text, _fixed_fields).draft
        except ValueError:
            raise error from None


def _fixed_fields(line: str) -> list[str]:
    if not line[:1].isspace():
        return line.split()
    if not _FIXED_GAPS.fullmatch(line.ljust(_FIXED_FIELDS[-1][1])):
        raise ValueError("not in fixed form")
    return [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]


class _Reader:
    def __init__(self, path: File, text: str, split: Callable[[str], list[str]]) -> None:
        self.draft = Draft(path)
        self._fail = self.draft.fail
        self._sections = self._split(text, split)
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._read_sense(text)
        self._read_rows()
        self._read_columns()
        self._read_sides()
        self._read_bounds()
        self._read_quadratic()

    def _split(self, text: str, split: Callable[[str], list[str]]) -> dict[str, _Records]:
        """Each section's lines as fields. What follows a section's name is its first line."""
        sections: dict[str, _Records] = {}
        section, records = "", []
        for number, line in enumerate(text.split("\n"), 1):
            if not (fields := line[:1] != "*" and split(line)):
                continue
            word = fields[0].upper() if len(fields) < 3 or not line[0].isspace() or not section else ""
            if word in _SECTIONS and (len(fields) == 1 or self._takes_value(word, line, sections)):
                if "ENDATA" in sections and word != "ENDATA":
                    self._fail(number, f"has a section {word} after ENDATA")
                section, records = word, sections.setdefault(word, [])
                records += [(number, tuple(fields[1:]))] * (len(fields) > 1)
            elif section in _REFUSED:
                self._fail(number, f"has a section {section}, which is not supported")
            elif section in ("", "NAME") or (len(fields) == 1 and section[:3] not in ("OBJ", "END")):
                self._fail(
                    number, f"{quoted(fields[0])} is no section of an MPS file{suggestion(word, _SECTIONS)}"
                )
            else:
                records.append((number, tuple(fields)))
        if "ENDATA" not in sections:
            self._fail(text.rstrip().count("\n") + 1, "has no ENDATA line; is it cut short?")
        return sections

    @staticmethod
    def _takes_value(word: str, line: str, sections: dict[str, _Records]) -> bool:
        """Whether a longer line starts a section, and is not about a variable that is called like one."""
        if word == "NAME":
            return not sections.keys() - {"OBJSENSE", "OBJNAME"} or "ENDATA" in sections
        return word in _WITH_A_VALUE and (len(line.split()) == 2 or word == "CSECTION")

    def _records(self, *sections: str) -> _Records:
        return [record for section in sections for record in self._sections.get(section, ())]

    def _number(self, line: int, text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            fortran = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+))[dD]([-+]?\d+)", text)
            value = float(f"{fortran[1]}e{fortran[2]}") if fortran else math.nan
        if value != value or "_" in text:
            self._fail(
                line, f"{quoted(text)} is not a number" + "; the decimal mark is a point" * ("," in text)
            )
        return value

    def _read_sense(self, text: str) -> None:
        stated = set()
        for line, fields in self._records("OBJSENSE", "OBJSENS"):
            if not (found := _SENSE.fullmatch(" ".join(fields))):
                self._fail(line, f"OBJSENSE must be MAX or MIN, not {quoted(' '.join(fields))}")
            stated.add(found[1].lower())
            if len(stated) > 1:
                self._fail(line, "OBJSENSE is both MAX and MIN")
        head = text[:_HEAD]
        if not stated and (found := _SENSE_COMMENT.search(head)):
            stated.add(found[1].lower())
        if not stated and (found := _HINT_OF_MAXIMUM.search(head)):
            self.draft.notices.append(f"has no OBJSENSE, so it is minimised, in spite of {quoted(found[0])}")
        self.draft.maximize = stated == {"max"}

    def _read_rows(self) -> None:
        draft, free = self.draft, list[str]()
        for line, fields in self._records("ROWS", "LAZYCONS"):
            kind, name = fields[0].upper(), fields[1]
            if kind not in ("N", "L", "G", "E") or (len(fields) > 2 and fields[2][0] != "$"):
                self._fail(line, f"expected N, L, G or E and a row's name, not {quoted(' '.join(fields))}")
            if name in self._rows:
                self._fail(line, f"a second row is called {quoted(name)}")
            self._rows[name] = _FREE if kind == "N" else draft.add_row(name)
            (free if kind == "N" else self._kinds).append(name if kind == "N" else kind)
        draft.declared_rows, draft.objective = list(self._rows), free[0] if free else ""
        for line, fields in self._records("OBJNAME"):
            draft.objective = " ".join(fields)
            if draft.objective not in free:
                self._fail(line, f"OBJNAME names {quoted(draft.objective)}, which is no N row")
        if len(free) > 1 and not self._records("OBJNAME"):
            draft.notices.append(
                f"the objective is {quoted(free[0])}, the first of {len(free)} N rows; OBJNAME picks another"
            )
        if free:
            self._rows[draft.objective] = _OBJECTIVE

    def _pairs(self, line: int, fields: Sequence[str]) -> Iterator[tuple[int, float]]:
        """The rows and values on a line, up to a comment."""
        for k in range(0, len(fields), 2):
            if (row := self._rows.get(fields[k])) is None:
                if fields[k][0] == "$":
                    return
                self._fail(line, f"row {quoted(fields[k])} is not defined{suggestion(fields[k], self._rows)}")
            if k + 1 == len(fields):
                self._fail(line, f"row {quoted(fields[k])} has no value")
            yield row, self._number(line, fields[k + 1])

    def _read_columns(self) -> None:
        draft, integer, lines = self.draft, False, []
        (rows, columns, values), variables = draft.entries, draft.variables
        for line, (name, *fields) in self._records("COLUMNS"):
            if fields[0] not in self._rows and fields[0].strip("'\"").upper() == "MARKER":
                marker = fields[-1].strip("'\"").upper()
                if marker not in ("INTORG", "INTEND"):
                    self._fail(line, f"has the marker {quoted(marker)}, which is not supported")
                integer = marker == "INTORG"
                continue
            column = variables.setdefault(name, len(variables))
            if integer:
                draft.integer.add(column)
            for row, value in self._pairs(line, fields):
                if row != _FREE and value:
                    rows.append(row)
                    columns.append(column)
                    values.append(value)
                    lines.append(line)
        places = np.array(columns, np.int64) * (len(draft.rows) + 1) + np.array(rows, np.int64)
        order = np.argsort(places, kind="stable")
        if len(again := order[1:][np.diff(places[order]) == 0]):
            name = list(variables)[columns[again[0]]]
            self._fail(lines[again[0]], f"variable {quoted(name)} has a second entry in one row")

    def _in_one_set(self, section: str, line: int, name: str) -> None:
        """Some solvers read only the first of several sets, and others merge them."""
        first = self.draft.set_names[section] = self.draft.set_names[section] or name
        if name and name != first:
            self._fail(line, f"{section} has a second set, {quoted(name)}, after {quoted(first)}; keep one")

    def _by_row(self, section: str) -> dict[int, float]:
        values: dict[int, float] = {}
        self.draft.set_names[section] = ""
        for line, fields in self._records(section):
            named = fields[0] not in self._rows or (len(fields) % 2 and fields[1] in self._rows)
            if len(fields) == 2 or not named:
                fields = ("", *fields)
            self._in_one_set(section, line, fields[0])
            for row, value in self._pairs(line, fields[1:]):
                if row != _FREE and values.setdefault(row, value) != value:
                    self._fail(line, f"{section} has a second value for one row")
                if row < 0 and section == "RANGES":
                    self._fail(line, "RANGES has a value for an N row")
        return values

    def _read_sides(self) -> None:
        draft = self.draft
        draft.rhs, ranges = self._by_row("RHS"), self._by_row("RANGES")
        draft.offset = 0.0 - draft.rhs.pop(_OBJECTIVE, 0.0)
        for row, kind in enumerate(self._kinds):
            side, width = draft.rhs.get(row, 0.0), ranges.get(row, 0.0 if kind == "E" else math.inf)
            if kind == "L" or (kind == "E" and width < 0):
                draft.row_lower[row], draft.row_upper[row] = (
                    side - abs(width) if side < math.inf else -side,
                    side,
                )
            else:
                draft.row_lower[row], draft.row_upper[row] = (
                    side,
                    side + abs(width) if side > -math.inf else -side,
                )

    def _variable(self, line: int, name: str) -> int:
        variables = self.draft.variables
        if name not in variables:
            self._fail(line, f"variable {quoted(name)} is not in COLUMNS{suggestion(name, variables)}")
        return variables[name]

    def _read_bounds(self) -> None:
        draft = self.draft
        draft.set_names["BOUNDS"] = ""
        for line, (kind, *fields) in self._records("BOUNDS"):
            if (sides := _BOUNDS.get(kind := kind.upper())) is None:
                self._fail(line, f"{quoted(kind)} is no type of bound; those are {', '.join(_BOUNDS)}")
            valued = math.nan in sides
            if len(fields) == 1 + valued or (
                len(fields) == 2 and fields[1] not in draft.variables and fields[0] in draft.variables
            ):
                fields = ["", *fields]
            if len(fields) < 2 + valued or (len(fields) > 3 and fields[3][0] != "$"):
                self._fail(line, f"expected {kind}, a set, a variable" + " and a value" * valued)
            self._in_one_set("BOUNDS", line, fields[0])
            column = self._variable(line, fields[1])
            for bounds, value in zip((draft.lower, draft.upper), sides, strict=True):
                if value is not None:
                    value = self._number(line, fields[2]) if valued else value
                    if math.isfinite(before := bounds.get(column, value)) and before != value:
                        self._fail(line, f"variable {quoted(fields[1])} has a second bound on one side")
                    bounds[column] = math.inf if kind == "SC" and value == 0 else value
            if kind in ("BV", "LI", "UI", "SI"):
                draft.integer.add(column)
            if kind in ("SC", "SI"):
                draft.semicontinuous.add(column)
        if binary := draft.integer - draft.lower.keys() - draft.upper.keys():
            draft.upper.update(dict.fromkeys(binary, 1.0))
            draft.notices.append(
                f"{len(binary):,} integer variables have no bounds, so they lie between 0 and 1"
            )

    def _read_quadratic(self) -> None:
        """QUADOBJ lists one triangle of the Hessian, QMATRIX both, and QSECTION either."""
        for section in ("QUADOBJ", "QMATRIX", "QSECTION"):
            entries: dict[tuple[int, int], tuple[float, int]] = {}
            for line, fields in self._records(section):
                if len(fields) == 1 and fields[0] != self.draft.objective:
                    self._fail(line, f"row {quoted(fields[0])} is quadratic, which is not supported")
                if len(fields) % 2 == 0:
                    self._fail(line, f"expected two variables and a value, not {quoted(' '.join(fields))}")
                for name, value in zip(fields[1::2], fields[2::2], strict=True):
                    pair = self._variable(line, fields[0]), self._variable(line, name)
                    if pair in entries:
                        self._fail(
                            line, f"{section} has a second entry for {quoted(fields[0])} and {quoted(name)}"
                        )
                    entries[pair] = self._number(line, value), line
            mirrored = any(i != j and (j, i) in entries for i, j in entries)
            both = section == "QMATRIX" or (section == "QSECTION" and mirrored)
            for (i, j), (size, line) in entries.items():
                if i != j and size and entries.get((j, i), (0.0,))[0] != size * both:
                    self._fail(
                        line, f"{section} must list {'both triangles alike' if both else 'only one triangle'}"
                    )
                self.draft.add_product(i, j, size / 2 if both or i == j else size)
