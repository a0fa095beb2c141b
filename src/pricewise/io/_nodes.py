"""The columns that name and place nodes."""

import math
import re
import unicodedata
from collections.abc import Hashable
from typing import Any

from .._core.types import Indices
from ..rates._routing import pair_names
from ._headers import user_columns
from ._sheet import Sheet, factorize
from ._source import TableLike, load
from ._text import notice, quoted
from ._tntp import is_node_file, parse_places

_NODE_WORDS = ("node", "node id", "node name", "id", "name", "router", "site", "bus", "zone", "city")


def _headers(words: str, last: str) -> tuple[str, ...]:
    ends = words.split()
    return (*ends, *(f"{end} {node}" for end in ends for node in _NODE_WORDS), *last.split())


ENDS = {
    "source": _headers(
        "source from src tail origin start init",
        "node_from node_a a_node a_end site_a node_1 bus_0 o_zone_id u",
    ),
    "target": _headers(
        "target to dst head destination dest sink end term",
        "node_to node_b node_z b_node z_node b_end z_end site_b site_z node_2 bus_1 d_zone_id v",
    ),
}
NODE = {"node": ("name", "id", "node id", "node name", "site", "bus", "city")}
PLACES = {"x": ("longitude", "lon", "lng", "long"), "y": ("latitude", "lat")}

# Spaces, dashes and accents; but what parts two numbers, as in 10.1.12, is no matter of spelling.
_SPELLING = re.compile(r"[\u0300-\u036f]|(?<![0-9])[ _.'-]|[ _.'-](?![0-9])")
_PADDING = re.compile(r"^0+(?=[0-9]+$)|(?<=[0-9])\.0$", re.MULTILINE)
_MOST_PAIRS_SHOWN = 3


def read_positions(
    path: TableLike, *, encoding: str | None = None, decimal: str | None = None, columns: Any = None
) -> dict[str, tuple[float, float]]:
    """Read nodes' coordinates for a picture, from the columns ``node,x,y`` or ``node,longitude,latitude``.

    Rows with no coordinates, and all rows of a table without those columns, are left out. The table and
    the options are as for `read_network`.
    """
    source = load(path, encoding)
    if is_node_file(source.text):
        return parse_places(source.origin, source.text)
    with user_columns(columns) as own:
        dialect: Any = {"encoding": encoding, "decimal": decimal, "columns": own}
        sheet = Sheet(
            source, NODE | PLACES, [["node"]], "xy", title=["node"], report_ignored=False, **dialect
        )
    x, y = (sheet.numbers(axis, math.nan).tolist() for axis in "xy")
    places = zip(sheet.distinct_names("node"), zip(x, y, strict=True), strict=True)
    return {name: place for name, place in places if not math.isnan(sum(place))}


def end_nodes(sheet: Sheet) -> tuple[list[str], Indices, Indices]:
    """The nodes in order of appearance, and each row's source and target among them."""
    cells = [""] * (2 * len(sheet))
    cells[0::2], cells[1::2] = sheet.names("source"), sheet.names("target")
    nodes, codes = factorize(cells)
    if pairs := _spelled_alike(nodes):
        shown = "; ".join(f"{quoted(a)} and {quoted(b)}" for a, b in pairs[:_MOST_PAIRS_SHOWN])
        more = f", as are {len(pairs) - _MOST_PAIRS_SHOWN:,} more pairs" * (len(pairs) > _MOST_PAIRS_SHOWN)
        notice(sheet.path, f"{shown} are different nodes{more}, since case and spelling count")
    return nodes, codes[0::2].copy(), codes[1::2].copy()


def _spelled_alike(nodes: list[str]) -> list[tuple[str, str]]:
    plain = unicodedata.normalize("NFKD", "\n".join(nodes)).casefold()
    keys = _SPELLING.sub("", _PADDING.sub("", plain)).split("\n")
    if len(set(keys)) == len(nodes):
        return []
    first: dict[str, str] = {}
    pairs = ((first.setdefault(key, name), name) for key, name in zip(keys, nodes, strict=True))
    return [(one, other) for one, other in pairs if one != other]


def own_or_pair_names(own: list[str], nodes: Any, sources: Indices, targets: Indices) -> tuple[Hashable, ...]:
    """The rows' `own` names, and `pair_names` where those are empty."""
    if all(own):
        return tuple(own)
    pairs = pair_names(nodes, sources, targets)
    return tuple(name or pair for name, pair in zip(own, pairs, strict=True)) if any(own) else pairs
