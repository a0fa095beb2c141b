"""The lines of a time or stoch file, in sections."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, NoReturn

from .._text import InputError, PathLike, quoted, read_text, suggestion

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]{1,4})?")


class Record(NamedTuple):
    """A line's fields, and where it stands."""

    fields: list[str]
    path: PathLike
    line: int

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(self.path, cause, self.line)

    def number(self, text: str) -> float:
        """A finite number, with an exponent in C's or Fortran's style."""
        if not _NUMBER.fullmatch(text):
            self.refuse(f"{quoted(text)} is not a number")
        if math.isinf(value := float(text.lower().replace("d", "e"))):
            self.refuse(f"{quoted(text)} is too large")
        return value

    def find(self, name: str, known: Mapping[str, int], kind: str, where: str = "the core file") -> int:
        """The position of a name."""
        if name not in known:
            self.refuse(f"{where} has no {kind} {quoted(name)}{suggestion(name, known)}")
        return known[name]


class Section(NamedTuple):
    """A header, with its words in capitals, and the records below it."""

    header: Record
    records: list[Record]

    @property
    def keyword(self) -> str:
        return self.header.fields[0]


def read_sections(
    path: PathLike, title: str, keywords: Collection[str], encoding: str | None
) -> list[Section]:
    """The sections between a file's title and its ENDATA."""
    lines = enumerate(read_text(path, encoding).split("\n"), 1)
    records = [
        Record(fields, path, line) for line, text in lines if (fields := text.split()) and fields[0][0] != "*"
    ]
    if records and records[0].fields[0].upper() in (title, "NAME"):
        del records[0]
    sections: list[Section] = []
    for record in records:
        if sections and sections[-1].keyword == "ENDATA":
            record.refuse("the file goes on after ENDATA")
        if _is_header(record.fields, keywords):
            sections.append(Section(record._replace(fields=[word.upper() for word in record.fields]), []))
        elif sections:
            sections[-1].records.append(record)
        else:
            record.refuse(f"expected a section of a {title} file, not {quoted(record.fields[0])}")
    if not sections or sections.pop().keyword != "ENDATA":
        raise InputError(path, "has no ENDATA line; is it cut short?", records[-1].line if records else None)
    return sections


def _is_header(fields: list[str], keywords: Collection[str]) -> bool:
    """Indents get lost and gained, so they do not decide. A record may start with a keyword as a name, but
    then it has a number in it."""
    word = fields[0].upper()
    return (word in keywords or word == "ENDATA") and not any(map(_NUMBER.fullmatch, fields[2:]))
