"""The nodes, edges and attributes of a NetworkX graph."""

import difflib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .checks import label
from .labels import warn
from .names import listed
from .types import Indices, Names

# The likeness of "wieght" and "weight": one swap in a short word.
_ALIKE = 0.8


class Edges(NamedTuple):
    """A graph as lists. An edge's name is ``(tail, head)``, or ``(tail, head, key)`` in a multigraph."""

    nodes: list[Hashable]
    tail: Indices
    head: Indices
    names: list[tuple[Any, ...]]
    attributes: list[Mapping[Hashable, Any]]


def graph_edges(graph: Any, *, both_ways: bool = False) -> Edges:
    """The edges in the graph's order; with `both_ways`, followed by the reverses of undirected ones."""
    if not all(hasattr(graph, name) for name in ("is_directed", "is_multigraph", "nodes", "edges")):
        raise TypeError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
    nodes = list(graph.nodes)
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    if both_ways and not graph.is_directed():
        edges += [(head, tail, *rest) for tail, head, *rest in edges if tail != head]
    _warn_of_twins(nodes)
    place = {node: k for k, node in enumerate(nodes)}
    tail, head = (np.array([place[edge[end]] for edge in edges], np.int64) for end in (0, 1))
    return Edges(nodes, tail, head, [edge[:-1] for edge in edges], [edge[-1] for edge in edges])


def _warn_of_twins(nodes: list[Hashable]) -> None:
    """Tables that are joined leave a node both as the number 1 and as the text "1"."""
    texts = {node for node in nodes if isinstance(node, str)}
    if texts and (twins := [str(node) for node in nodes if node not in texts and str(node) in texts]):
        warn(f"the graph has {listed('node', twins)} both as text and as a number, which are different nodes")


def attribute_values(
    name: str,
    key: str,
    attributes: Sequence[Mapping[Hashable, Any]],
    kind: str,
    names: Names,
    default: float | None = None,
) -> list[Any]:
    """The attribute `key` of each edge or node, for the argument `name`.

    `default` stands in where it is absent. An attribute that nothing has is refused, unless it is called
    as the argument is, and so was not asked for.
    """
    lacking = [k for k, own in enumerate(attributes) if key not in own]
    if lacking and len(lacking) == len(attributes) and (key != name or default is None):
        found = list(dict.fromkeys(chain.from_iterable(attributes)))
        has = f"did you mean {near!r}?" if (near := _alike(key, found)) else f"they have {found!r:.200}"
        raise ValueError(f"{name} names the attribute {key!r}, which no {kind} has; {has}")
    if lacking and default is None:
        raise ValueError(
            f"{len(lacking):,} of {len(attributes):,} {kind}s have no attribute {key!r} for {name}, "
            f"such as {label(kind, lacking[0], names)}"
        )
    if lacking:
        beside = set(chain.from_iterable(own for own in attributes if key in own))
        if near := _alike(key, set(chain.from_iterable(attributes[k] for k in lacking)) - beside):
            who = label(kind, next(k for k in lacking if near in attributes[k]), names)
            warn(f"{who} has an attribute {near!r} but no {key!r}, so its {name} is {default:g}")
    values = [own.get(key, default) for own in attributes]
    if {str, type(None)} & set(map(type, values)):
        k = next(k for k, value in enumerate(values) if value is None or isinstance(value, str))
        raise TypeError(f"{name} must be a number, but is {values[k]!r} for {label(kind, k, names)}")
    return values


def _alike(key: str, others: Iterable[Hashable]) -> str | None:
    folded = {other.casefold(): other for other in others if isinstance(other, str)}
    near = difflib.get_close_matches(key.casefold(), folded, 1, _ALIKE)
    return folded[near[0]] if near else None
