"""A network of one-way links, from a table, a topology file or TopoHub."""

import math
import os
import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.checks import real_number
from .._core.types import Indices, Vector
from ._attributes import edge_sheet
from ._headers import UserColumns, user_columns
from ._nodes import ENDS, PLACES, end_nodes, own_or_pair_names
from ._numbers import parse_number
from ._quantities import Quantity, in_one_unit
from ._sheet import Sheet
from ._source import Source, TableLike, load
from ._text import InputError, clean_name, notice, quoted
from ._tntp import is_tntp
from ._topology import Topology, load_topohub, parse_gml, parse_graphml
from ._units import BITS, Unit

_MEASURES = {
    "capacity": ("link speed raw", "bandwidth", "link capacity", "cap", "bw"),
    "length": ("distance", "dist"),
    "metric": (
        *(
            f"{protocol} {word}"
            for protocol in ("igp", "ospf", "isis")
            for word in ("metric", "cost", "weight", "")
        ),
        "routing metric",
    ),
}
LINK_COLUMNS = {**ENDS, "link": ("name", "link id", "link name"), **_MEASURES}
_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Network:
    """One-way links between named nodes, as `read_network` returns them.

    Attributes
    ----------
    origin : str
        The file or the TopoHub name.
    node_names : tuple of str
    link_names : tuple
        The file's names; otherwise ``(source, target)``, with a third item for a parallel link.
    tail, head : ndarray of int
        Each link's ends, as positions in `node_names`.
    capacity, length : ndarray
        The length is what routes minimise: the routing metric, if the file has one.
    unit : str or None
        ``"bit/s"`` if the file gave its capacities as data rates.
    positions : dict of str to (float, float)
        The coordinates of the nodes that have them.
    demands : dict of (str, str) to float
        The demands that came with the topology, if any.
    """

    origin: str
    node_names: tuple[str, ...]
    link_names: tuple[Hashable, ...]
    tail: Indices
    head: Indices
    capacity: Vector
    length: Vector
    unit: str | None
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    demands: dict[tuple[str, str], float] = field(default_factory=dict)
    # For each link the other way of its edge, or -1; and the nodes' ids in a topology file.
    _reverse: Indices
    _node_ids: tuple[str, ...] = ()
    _unit: Unit | None = None

    def __repr__(self) -> str:
        return f"<Network {self.origin}: {len(self.node_names):,} nodes, {len(self.tail):,} one-way links>"


def read_network(
    source: TableLike,
    *,
    capacity: float | str | None = None,
    two_way: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Any = None,
) -> Network:
    """Read a table of links, a GraphML or GML file, or a TopoHub topology.

    Parameters
    ----------
    source : path, open file, DataFrame, or a name such as ``"topohub:sndlib/germany50"``
        A table has the columns ``source,target,capacity``, and may have ``link``, and ``length`` or
        ``metric``. It may be delimited text or an .xlsx workbook; ``"book.xlsx:Links"`` names a sheet.
    capacity : float or str, optional
        The capacity of links that have none, such as ``100`` or ``"10G"``. Without it they are an error.
    two_way : bool
        Add a reverse link for each row or directed edge. An undirected edge is always two links.
    encoding : str, optional
        The code page of a file that is not in UTF-8, UTF-16 or UTF-32.
    decimal : {".", ","}, optional
        The decimal mark, for a table whose cells do not show it.
    columns : mapping, optional
        Your own headers or edge attributes, such as ``{"source": "Von", "capacity": "Speed"}``.

    Returns
    -------
    Network

    Raises
    ------
    InputError
    """
    with user_columns(columns) as own:
        return open_network(
            source, capacity, two_way, {"encoding": encoding, "decimal": decimal, "columns": own}
        )[0]


def open_network(
    source: TableLike, capacity: Any, two_way: bool, dialect: dict[str, Any], more: Any = None
) -> tuple[Network, Sheet]:
    """A network, and the table of its edges, which may have `more` numeric columns (name: other headers).

    The network's links are the table's rows, and then the reverses of some: see `Network._reverse`.
    """
    known, numeric = LINK_COLUMNS | (more or {}), [*_MEASURES, *(more or ())]
    fill = _given_capacity(capacity, dialect["decimal"])
    if isinstance(source, str | os.PathLike) and (name := os.fspath(source)).startswith("topohub:"):
        return _from_topology(name, load_topohub(name), known, numeric, fill, two_way, dialect["columns"])
    source = load(source, dialect["encoding"])
    if topology := _topology(source):
        return _from_topology(source.origin, topology, known, numeric, fill, two_way, dialect["columns"])
    sheet = Sheet(source, known, [list(ENDS)], numeric, title=["link", "edge", "arc", "network"], **dialect)
    if not len(sheet):
        raise InputError(sheet.path, "has a header but no links")
    nodes, tail, head = end_nodes(sheet)
    column, length = _lengths(sheet)
    if not np.isnan(length).all():
        sheet.refuse(np.isnan(length), f"{column} is empty; give one for every link, or for none")
    names = sheet.distinct_names("link", required=False)
    return Network(
        **_one_way(sheet, nodes, tail, head, fill, length, np.full(len(tail), two_way), names)
    ), sheet


def _topology(source: Source) -> Topology | None:
    if is_tntp(source.text):
        raise InputError(source.origin, "is a TNTP file, which pricewise route and read_tntp read")
    suffix = os.path.splitext(source.origin.lower().removesuffix(".gz"))[1]
    if suffix == ".graphml" or re.match(r"\s*<[?!\w]", source.text):
        return parse_graphml(source.origin, source.text)
    if suffix == ".gml" or _GML_START.search(source.text[:10_000]):
        return parse_gml(source.origin, source.text)
    return None


def _given_capacity(capacity: Any, decimal: str | None) -> tuple[float, Unit | None] | None:
    unit = None
    if isinstance(capacity, str):
        try:
            capacity, unit = parse_number(capacity, decimal or (None if "," in capacity else "."), rate=True)
        except ValueError as error:
            raise ValueError(f"capacity {quoted(capacity)} {error}") from None
    return None if capacity is None else (real_number("capacity", capacity, least=0, finite=False), unit)


def _capacities(sheet: Sheet, fill: tuple[float, Unit | None] | None) -> tuple[Vector, Unit | None]:
    """The capacities, with `fill` for those that are missing, and their unit."""
    given = sheet.quantity("capacity", math.nan, least=0, finite=False, rate=True)
    missing = np.isnan(given.values)
    if not missing.any():
        if fill is not None:
            notice(sheet.path, "every link has a capacity of its own, so --capacity changes nothing")
        return given.values, given.unit
    if fill is None:
        cause = f"{missing.sum():,} of {len(missing):,} links have no capacity; give them one with --capacity"
        sheet.fail(
            missing, cause if "capacity" in sheet else f"{cause}. Otherwise, {sheet.how_to_map('capacity')}"
        )
    if (
        sheet.remark("capacity")
        and given.unit
        and fill[1] is None
        and 0 < fill[0] < math.inf
        and given.unit == BITS
    ):
        notice(sheet.path, f"--capacity has no unit, so it is in bit/s, not in {sheet.remark('capacity')}")
    (values, filled), unit = in_one_unit(
        given, Quantity("--capacity", np.array([fill[0]]), fill[1], sheet.path)
    )
    return np.where(missing, filled, values), unit


def _lengths(sheet: Sheet) -> tuple[str, Vector]:
    """The column that routes minimise, and its values, NaN where there is none."""
    metric = sheet.numbers("metric", math.nan, least=0)
    if np.isnan(metric).all():
        return "length", sheet.numbers("length", math.nan, least=0)
    if "length" in sheet:
        notice(sheet.path, "routes follow the metric, not the length")
    return "metric", metric


def _one_way(
    sheet: Sheet,
    nodes: Any,
    tail: Indices,
    head: Indices,
    fill: Any,
    length: Vector,
    both: Any,
    names: Any,
) -> dict[str, Any]:
    """The fields of a network: the edges, then the reverses of those that `both` marks."""
    capacity, unit = _capacities(sheet, fill)
    back = np.flatnonzero(both & (tail != head))
    edge = np.concatenate([np.arange(len(tail)), back])
    reverse = np.concatenate([np.full(len(tail), -1), back])
    reverse[back] = np.arange(len(tail), len(edge))
    tail, head = np.concatenate([tail, head[back]]), np.concatenate([head, tail[back]])
    reversed_names = [names[k] and f"{names[k]} (reverse)" for k in back.tolist()]
    if clash := (set(reversed_names) & set(names)) - {""}:
        raise InputError(sheet.path, f"link {quoted(min(clash))} has the name that --two-way gives another")
    return {
        "origin": sheet.path,
        "node_names": tuple(nodes),
        "link_names": own_or_pair_names(names + reversed_names, nodes, tail, head),
        "tail": tail,
        "head": head,
        "capacity": capacity[edge],
        "length": np.nan_to_num(length, nan=1)[edge],
        "unit": BITS.name if unit == BITS else None,
        "_reverse": reverse,
        "_unit": unit,
    }


def _from_topology(
    origin: str,
    topology: Topology,
    known: Any,
    numeric: list[str],
    fill: Any,
    two_way: bool,
    own: UserColumns | None,
) -> tuple[Network, Sheet]:
    edges = topology.edges
    index: dict[str, int] = {}
    for k, node in enumerate(topology.nodes):
        if index.setdefault(node.id, k) != k:
            raise InputError(origin, f"a second node has the id {quoted(node.id)}", node.line)
    if not edges:
        raise InputError(origin, "has no edges")
    for edge in edges:
        for end in (edge.source, edge.target):
            if end not in index:
                raise InputError(origin, f"the edge ends at {quoted(end)}, which is no node's id", edge.line)
    tail = np.array([index[edge.source] for edge in edges], np.int64)
    head = np.array([index[edge.target] for edge in edges], np.int64)

    sheet = edge_sheet(origin, edges, {name: known[name] for name in numeric}, own)
    column, length = _lengths(sheet)
    if 0 < (missing := np.isnan(length).sum()) < len(edges):
        notice(origin, f"{missing:,} of {len(edges):,} links have no {column}, so routes count hops")
        length[:] = 1

    nodes = _node_names(topology)
    places = {name: _place(node.attributes) for name, node in zip(nodes, topology.nodes, strict=True)}
    both = np.array([two_way or not edge.directed for edge in edges])
    network = Network(
        positions={name: place for name, place in places.items() if place},
        demands={(nodes[index[a]], nodes[index[b]]): size for (a, b), size in topology.demands.items()},
        _node_ids=tuple(index),
        **_one_way(sheet, nodes, tail, head, fill, length, both, [""] * len(edges)),
    )
    return network, sheet


def _node_names(topology: Topology) -> list[str]:
    """Labels, with the id added to those that repeat."""
    ids = [node.id for node in topology.nodes]
    labels = [
        clean_name(str(node.attributes.get("label") or node.attributes.get("name") or "")) or node.id
        for node in topology.nodes
    ]
    count = Counter(labels)
    names = [text if count[text] == 1 else f"{text} ({key})" for text, key in zip(labels, ids, strict=True)]
    return names if len(set(names)) == len(names) else ids


def _place(attributes: dict[str, Any]) -> tuple[float, float] | None:
    """Coordinates only serve pictures, so a node whose own cannot be read just has none."""
    texts = [next((attributes[k] for k in (*PLACES[axis], axis) if k in attributes), "") for axis in "xy"]
    try:
        x, y = map(float, texts)
    except ValueError:
        return None
    return (x, y) if math.isfinite(x + y) else None
