"""The constructor's checks, and its arguments from an incidence matrix or a NetworkX graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.checks import label, positions, reject, vector
from .._core.sparse import finite_csr
from .._core.types import Indices, Vector
from ..costs import Cost, Linear
from ..costs._base import Arcs, checked_cost
from ..costs._curves import Curves
from ._graph import Graph


def checked_graph(tail: Any, head: Any, nodes: int) -> Graph:
    tails, heads = positions("tail", tail, nodes, "node"), positions("head", head, nodes, "node")
    if len(tails) != len(heads):
        raise ValueError(f"tail and head must be equally long, not {len(tails)} and {len(heads)}")
    if max(nodes, len(tails)) >= 2**27:
        raise ValueError("a network must have fewer than 2**27 nodes and arcs")
    return Graph(tails.astype(np.int32), heads.astype(np.int32), nodes)


def bounds(curves: Curves, arcs: Arcs, lower: Any, upper: Any) -> tuple[Vector, Vector]:
    """The user's bounds within the costs' domains."""
    low, high = curves.lower, curves.most
    if lower is not None:
        given = arcs.vector("lower", lower, -np.inf, finite=False)
        if isinstance(lower, Mapping):
            given = np.where([name in lower for name in arcs.names or range(arcs.size)], given, low)
        low = np.maximum(given, curves.least)
    if upper is not None:
        high = np.minimum(arcs.vector("upper", upper, np.inf, finite=False), high)
    if (low == np.inf).any():
        reject("lower", low, low == np.inf, "below infinity", "arc", arcs.names)
    if (high == -np.inf).any():
        reject("upper", high, high == -np.inf, "above minus infinity", "arc", arcs.names)
    empty = low > high
    if not empty.any() and (fixed := low == high).any():
        empty = fixed & (curves.derivative(0, np.clip(0.0, low, high)) == np.inf)
    if empty.any():
        j = int(np.argmax(empty))
        raise ValueError(
            f"lower and upper leave {label('arc', j, arcs.names)} no flow of finite cost: "
            f"it must be at least {low[j]:g} and at most {high[j]:g}"
        )
    return low, high


def incidence_ends(incidence: Any) -> tuple[Indices, Indices, int]:
    """The tails, the heads and the number of nodes."""
    matrix = finite_csr("incidence", incidence).tocoo()
    nodes, arcs = matrix.shape
    ends, counts = [], []
    for sign in (-1, 1):
        entries = matrix.data == sign
        ends.append(np.zeros(arcs, np.int64))
        ends[-1][matrix.col[entries]] = matrix.row[entries]
        counts.append(np.bincount(matrix.col[entries], minlength=arcs))
    filled = np.bincount(matrix.col[matrix.data != 0], minlength=arcs)
    bad = (filled != 0) & ((filled != 2) | (counts[0] != 1) | (counts[1] != 1))
    if bad.any():
        column = int(np.argmax(bad))
        found = matrix.data[(matrix.col == column) & (matrix.data != 0)][:5].tolist()
        raise ValueError(
            f"each column of incidence must hold one -1 and one +1, but column {column} holds {found}"
        )
    return ends[0], ends[1], nodes


class _Laid(Cost):
    """A cost that has already met its arcs."""

    def __init__(self, curves: Curves) -> None:
        self._laid = curves

    def _curves(self, arcs: Arcs) -> Curves:
        return self._laid


def graph_arguments(
    graph: Any, cost: Cost | None, demand: Any, capacity: Any, weight: Any, lower: Any
) -> dict[str, Any]:
    """The arguments of `NetworkFlow` for those of `NetworkFlow.from_graph`."""
    if not all(hasattr(graph, name) for name in ("is_directed", "is_multigraph", "nodes", "edges")):
        raise TypeError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
    nodes = list(graph.nodes)
    place = {node: i for i, node in enumerate(nodes)}
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    names = [edge[:-1] for edge in edges]
    arcs = Arcs(len(edges), names, [edge[-1] for edge in edges])

    cost = Linear(arcs.vector("weight", weight, 0.0)) if cost is None else checked_cost(cost)
    curves = cost._curves(arcs)
    upper = arcs.vector("capacity", np.inf if capacity is None else capacity, np.inf, least=0, finite=False)
    if graph.is_directed():
        low = arcs.vector("lower", 0.0 if lower is None else lower, 0.0, finite=False)
    elif lower is not None:
        raise ValueError("lower needs a directed graph")
    elif (curves.lower < 0).all():
        low = -upper
    else:
        twice = np.array([a != b for a, b, *_ in names], bool)
        names = names + [(b, a, *key) for a, b, *key in names if a != b]
        parts = [(np.arange(arcs.size), curves), (np.arange(arcs.size, len(names)), curves.only(twice))]
        curves, upper = Curves.join(len(names), parts), np.concatenate([upper, upper[twice]])
        low = np.zeros(len(names))
    return {
        "tail": [place[name[0]] for name in names],
        "head": [place[name[1]] for name in names],
        "supply": 0.0 - _demands(graph, nodes, demand),
        "cost": _Laid(curves),
        "lower": low,
        "upper": upper,
        "node_names": nodes,
        "arc_names": names,
    }


def _demands(graph: Any, nodes: list[Any], demand: Any) -> Vector:
    if isinstance(demand, str):
        demand = [data.get(demand, 0.0) for _, data in graph.nodes(data=True)]
        for i, item in enumerate(demand):
            if item is None or isinstance(item, str):
                raise TypeError(f"demand must be a number, but is {item!r} for {label('node', i, nodes)}")
    return vector("demand", demand, len(nodes), "node", nodes, default=0.0)
