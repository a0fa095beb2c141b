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
from ..rates._routing import pair_names
from ._numbers import parse_number, unit_doubt
from ._sheet import Sheet, factorize
from ._text import InputError, PathLike, clean_name, notice, quoted, read_text
from ._topology import Edge, Topology, load_topohub, parse_gml, parse_graphml

ENDS = {"source": ("from", "src", "tail", "origin"), "target": ("to", "dst", "head", "destination", "dest")}
NODE = {"node": ("name", "id")}
PLACES = {"x": ("longitude", "lon", "lng"), "y": ("latitude", "lat")}

_LINK_COLUMNS = {**ENDS, "capacity": ("bandwidth",), "link": ("name",), "length": ("distance", "dist")}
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
    unit : str or None
        ``"bit/s"`` if the file gave its capacities a unit.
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

    def __repr__(self) -> str:
        return f"<Network {self.origin}: {len(self.node_names):,} nodes, {len(self.tail):,} one-way links>"


def read_network(
    source: PathLike,
    *,
    capacity: float | str | None = None,
    two_way: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a table of links, a GraphML or GML file, or a TopoHub topology.

    Parameters
    ----------
    source : path, or a name such as ``"topohub:sndlib/germany50"``
        A table has the columns ``source,target,capacity``, and may have ``link`` and ``length``.
    capacity : float or str, optional
        The capacity of links that have none, such as ``100`` or ``"10G"``. Without it they are an error.
    two_way : bool
        Add a reverse link for each row or directed edge. An undirected edge is always two links.
    encoding : str, optional
        The code page of a file that is not in UTF-8, UTF-16 or UTF-32.
    decimal : {".", ","}, optional
        The decimal mark, for a table whose cells do not show it.

    Returns
    -------
    Network

    Raises
    ------
    InputError
    """
    origin = os.fspath(source)
    fill = _Fill(origin, capacity, decimal)
    if origin.startswith("topohub:"):
        return _from_topology(origin, load_topohub(origin), fill, two_way)
    text = read_text(origin, encoding)
    suffix = os.path.splitext(origin.lower().removesuffix(".gz"))[1]
    if suffix == ".graphml" or re.match(r"\s*<[?!\w]", text):
        return _from_topology(origin, parse_graphml(origin, text), fill, two_way)
    if suffix == ".gml" or _GML_START.search(text[:10_000]):
        return _from_topology(origin, parse_gml(origin, text), fill, two_way)

    numeric = ("capacity", "length")
    sheet = Sheet(origin, _LINK_COLUMNS, [list(ENDS)], numeric, encoding=encoding, decimal=decimal, text=text)
    if not len(sheet):
        raise InputError(origin, "has a header but no links")
    nodes, tail, head = end_nodes(sheet)
    given = sheet.numbers("capacity", math.nan, least=0, finite=False, rate=True)
    limit, unit = fill.complete(given, "capacity" in sheet.in_bits, sheet.line)
    length = sheet.numbers("length", math.nan, least=0)
    if not np.isnan(length).all():
        sheet.refuse(np.isnan(length), "length is empty; give one for every link, or for none")
    names = sheet.distinct_names("link", required=False)
    links = _one_way(origin, nodes, tail, head, limit, length, np.full(len(tail), two_way), names)
    return Network(unit=unit, **links)


def read_positions(
    path: PathLike, *, encoding: str | None = None, decimal: str | None = None
) -> dict[str, tuple[float, float]]:
    """Read nodes' coordinates for a picture, from the columns ``node,x,y`` or ``node,longitude,latitude``.

    Rows with no coordinates, and all rows of a table without those columns, are left out. `encoding` and
    `decimal` are as for `read_network`.
    """
    columns = NODE | PLACES
    sheet = Sheet(path, columns, [["node"]], "xy", encoding=encoding, decimal=decimal, report_ignored=False)
    x, y = (sheet.numbers(axis, math.nan).tolist() for axis in "xy")
    places = zip(sheet.distinct_names("node"), zip(x, y, strict=True), strict=True)
    return {name: place for name, place in places if not math.isnan(sum(place))}


def end_nodes(sheet: Sheet) -> tuple[list[str], Indices, Indices]:
    """The nodes in order of appearance, and each row's source and target among them."""
    cells = [""] * (2 * len(sheet))
    cells[0::2], cells[1::2] = sheet.names("source"), sheet.names("target")
    nodes, codes = factorize(cells)
    spelling: dict[str, str] = {}
    for name in nodes:
        if (first := spelling.setdefault(name.casefold(), name)) != name:
            notice(sheet.path, f"{quoted(first)} and {quoted(name)} are different nodes, since case counts")
            break
    return nodes, codes[0::2].copy(), codes[1::2].copy()


def own_or_pair_names(own: list[str], nodes: Any, sources: Indices, targets: Indices) -> tuple[Hashable, ...]:
    """The rows' `own` names, and `pair_names` where those are empty."""
    if all(own):
        return tuple(own)
    pairs = pair_names(nodes, sources, targets)
    return tuple(name or pair for name, pair in zip(own, pairs, strict=True)) if any(own) else pairs


class _Fill:
    """The capacity for links that have none."""

    def __init__(self, origin: str, capacity: float | str | None, decimal: str | None) -> None:
        self._origin, self._has_unit = origin, False
        if isinstance(capacity, str):
            mark = decimal or (None if "," in capacity else ".")
            try:
                capacity, self._has_unit = parse_number(capacity, mark, rate=True)
            except ValueError as error:
                raise ValueError(f"capacity {quoted(capacity)} {error}") from None
        self._value = None if capacity is None else real_number("capacity", capacity, least=0, finite=False)

    def complete(self, given: Vector, in_bits: bool, line_of: Any) -> tuple[Vector, str | None]:
        """The capacities with none missing, and their unit."""
        missing = np.isnan(given)
        if not missing.any():
            if self._value is not None:
                notice(self._origin, "every link has a capacity of its own, so --capacity changes nothing")
            return given, "bit/s" if in_bits else None
        if self._value is None:
            cause = (
                f"{missing.sum():,} of {len(given):,} links have no capacity; give them one with --capacity"
            )
            raise InputError(self._origin, cause, line_of(int(np.argmax(missing))))
        filled = ("--capacity", np.array([self._value]), self._has_unit)
        if doubt := unit_doubt(("capacity", given, in_bits), filled):
            notice(self._origin, doubt)
        return np.where(missing, self._value, given), "bit/s" if in_bits or self._has_unit else None


def _one_way(
    origin: str,
    nodes: Any,
    tail: Indices,
    head: Indices,
    capacity: Vector,
    length: Vector,
    both: Any,
    names: Any,
) -> dict[str, Any]:
    """The fields of a network: the edges, then the reverses of those that `both` marks."""
    back = np.flatnonzero(both & (tail != head))
    edge = np.concatenate([np.arange(len(tail)), back])
    reverse = np.concatenate([np.full(len(tail), -1), back])
    reverse[back] = np.arange(len(tail), len(edge))
    tail, head = np.concatenate([tail, head[back]]), np.concatenate([head, tail[back]])
    reversed_names = [names[k] and f"{names[k]} (reverse)" for k in back.tolist()]
    if clash := (set(reversed_names) & set(names)) - {""}:
        raise InputError(origin, f"link {quoted(min(clash))} has the name that --two-way gives another")
    return {
        "origin": origin,
        "node_names": tuple(nodes),
        "link_names": own_or_pair_names(names + reversed_names, nodes, tail, head),
        "tail": tail,
        "head": head,
        "capacity": capacity[edge],
        "length": np.nan_to_num(length, nan=1)[edge],
        "_reverse": reverse,
    }


def _from_topology(origin: str, topology: Topology, fill: _Fill, two_way: bool) -> Network:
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

    given, in_bits = _edge_numbers(origin, edges, ("capacity", "linkspeedraw", "bandwidth"), rate=True)
    capacity, unit = fill.complete(given, in_bits, lambda k: edges[k].line)
    length, _ = _edge_numbers(origin, edges, ("length", "distance", "dist"), rate=False)
    if 0 < (missing := np.isnan(length).sum()) < len(edges):
        notice(origin, f"{missing:,} of {len(edges):,} links have no length, so routes count hops")
        length[:] = 1

    nodes = _node_names(topology)
    places = {name: _place(node.attributes) for name, node in zip(nodes, topology.nodes, strict=True)}
    both = np.array([two_way or not edge.directed for edge in edges])
    return Network(
        unit=unit,
        positions={name: place for name, place in places.items() if place},
        demands={(nodes[index[a]], nodes[index[b]]): size for (a, b), size in topology.demands.items()},
        _node_ids=tuple(index),
        **_one_way(origin, nodes, tail, head, capacity, length, both, [""] * len(edges)),
    )


def _edge_numbers(origin: str, edges: list[Edge], keys: tuple[str, ...], rate: bool) -> tuple[Vector, bool]:
    """Each edge's value of the first of `keys` that it has, or NaN; and whether they are in bit/s."""
    values, in_bits = np.full(len(edges), np.nan), False
    for k, edge in enumerate(edges):
        key = next((key for key in keys if edge.attributes.get(key, "") != ""), None)
        if key is None:
            continue
        text = str(edge.attributes[key])
        try:
            values[k], has_unit = parse_number(text, ".", rate=rate, forced=True)
            if values[k] < 0 or (math.isinf(values[k]) and not rate):
                raise ValueError("must be at least 0" if values[k] < 0 else "must be finite")
        except ValueError as error:
            raise InputError(origin, f"{keys[0]} {quoted(text)} {error}", edge.line) from None
        in_bits |= has_unit or key == "linkspeedraw"
    return values, in_bits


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
