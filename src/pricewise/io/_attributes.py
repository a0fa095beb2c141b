"""The attributes of a graph file's edges as a table, so that they are read as columns are."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from ._headers import UserColumns, header_key, split_header
from ._sheet import Sheet
from ._source import Body, Header, Source
from ._text import notice, quoted, suggestion
from ._topology import Edge

# What graph libraries write for a value that is not known.
_MISSING = ("", "nan", "none", "null", "na", "<na>", "n/a")


class _Attributes(NamedTuple):
    origin: str
    columns: dict[str, list[str]]
    lines: list[int | None]

    def headers(self) -> Iterator[list[Header]]:
        yield [Header(0, list(self.columns))]

    def body(self, header: Header) -> Body:
        return Body(list(self.columns.values()), self.lines)


def edge_sheet(
    origin: str, edges: list[Edge], known: Mapping[str, Sequence[str]], own: UserColumns | None
) -> Sheet:
    """The numeric attributes that are `known`. Each edge gives the first of a column's names that it has."""
    keys = [
        key
        for key in dict.fromkeys(chain.from_iterable(edge.attributes for edge in edges))
        if key not in ("source", "target")
    ]
    columns = {key: [_cell(key, edge.attributes.get(key, "")) for edge in edges] for key in keys}
    mapped = {header_key(word) for pair in (own.pairs if own else ()) for word in pair}
    split = {key: split_header(key, True) for key in keys}
    for name, others in known.items():
        same = [key for word in (name, *others) for key in keys if split[key][0] == header_key(word)]
        if len(same) > 1 and not mapped & {split[key][0] for key in same}:
            cells = (
                [cell and f"{cell} {split[key][1]}" for cell in columns.pop(key)]
                for key in dict.fromkeys(same)
            )
            columns[name] = [next(filter(None, each), "") for each in zip(*cells, strict=True)]
    page: Any = _Attributes(origin, columns, [edge.line for edge in edges])
    sheet = Sheet(
        Source(origin, [page]),
        known,
        [[]],
        list(known),
        encoding=None,
        decimal=".",
        columns=own,
        report_ignored=False,
    )
    for name in ("capacity", "length", "metric"):
        others = [
            key for key in columns if split_header(key, True)[0] not in map(header_key, (name, *known[name]))
        ]
        if "" in sheet.names(name, required=False) and (near := suggestion(name, others, cutoff=0.85)):
            notice(origin, f"not every edge has the attribute {quoted(name)}{near} --column maps it")
    return sheet


def _cell(key: str, value: Any) -> str:
    text = str(value).strip()
    if text.lower() in _MISSING:
        return ""
    return f"{text} bit/s" if key == "linkspeedraw" else text
