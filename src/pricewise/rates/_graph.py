"""From a NetworkX graph and its demands to the arrays of a rate-control problem."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import vector
from .._core.types import Indices, Vector
from ._routing import Hops, join_routes, pair_names, route_matrix, shortest_routes


class GraphRoutes(NamedTuple):
    """What `RateControl` needs. `weight` is None unless the demands gave weights."""

    routes: Any
    capacity: Vector
    weight: Vector | None
    link_names: tuple[Hashable, ...]
    flow_names: tuple[Hashable, ...]


def graph_routes(
    graph: Any, demands: Any, *, capacity: Any = "capacity", length: Any = None, paths: Any = None
) -> GraphRoutes:
    """Route demands on a graph.

    Parameters
    ----------
    graph : networkx.Graph, DiGraph, MultiGraph or MultiDiGraph
        An undirected edge is two one-way links, each with the edge's whole capacity. A link's name is
        ``(tail, head)``, or ``(tail, head, key)`` in a multigraph.
    demands : iterable of (source, target), or mapping from (source, target) to weight
        A flow's name is its pair; a pair's repeats are ``(source, target, 1)`` and so on.
    capacity, length : str or float
        The name of an edge attribute, or one number for all edges. With no length, routes count hops.
    paths : mapping from pair to path, or sequence with a path for each demand
        A path lists nodes or link names. A demand whose path is absent or None takes a shortest one.
    """
    if not all(hasattr(graph, name) for name in ("is_directed", "is_multigraph", "edges")):
        raise TypeError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
    nodes = list(graph)
    index = {node: k for k, node in enumerate(nodes)}
    names, attributes = _one_way_links(graph)
    tail, head = (np.array([index[name[end]] for name in names], np.int64) for end in (0, 1))
    edge_count = graph.number_of_edges()
    limit = _edge_values("capacity", capacity, names, attributes, edge_count, finite=False)
    lengths = _edge_values("length", 1 if length is None else length, names, attributes, edge_count)

    pairs = _pairs(demands)
    try:
        sources, targets = (np.array([index[pair[end]] for pair in pairs], np.int64) for end in (0, 1))
    except KeyError as error:
        raise ValueError(f"demands name node {error.args[0]!r}, which the graph does not have") from None
    flow_names = pair_names(nodes, sources, targets)
    weight = None
    if isinstance(demands, Mapping):
        weight = vector("demands", list(demands.values()), len(pairs), "flow", flow_names, least=0)

    given = _given_paths(paths, pairs)
    fixed = np.fromiter(given, np.int64, len(given))
    free = np.delete(np.arange(len(pairs)), fixed)
    shortest = shortest_routes(
        tail, head, lengths, len(nodes), sources[free], targets[free], capacity=limit, node_names=nodes
    )
    pieces = [(free, shortest)]
    if given:
        hops = Hops(tail, head, lengths, len(nodes), limit)
        link_index = {name: k for k, name in enumerate(names)}
        walks = [_path_links(pairs[k], path, index, link_index, hops) for k, path in given.items()]
        pieces.append((fixed, route_matrix(np.concatenate(walks), list(map(len, walks)), len(names))))
    return GraphRoutes(join_routes(pieces, len(names)), limit, weight, tuple(names), flow_names)


def _one_way_links(graph: Any) -> tuple[list[tuple[Any, ...]], list[Mapping[str, Any]]]:
    """Each link's name and attributes: the edges, then the reverses of undirected ones."""
    edges = list(graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True))
    if not graph.is_directed():
        edges += [(head, tail, *rest) for tail, head, *rest in edges if tail != head]
    return [edge[:-1] for edge in edges], [edge[-1] for edge in edges]


def _edge_values(
    name: str, given: Any, names: list[Any], attributes: list[Any], edge_count: int, finite: bool = True
) -> Vector:
    if isinstance(given, str):
        missing = [
            link for link, has in zip(names[:edge_count], attributes, strict=False) if given not in has
        ]
        if missing:
            raise ValueError(
                f"{len(missing):,} of {edge_count:,} edges have no {given!r} attribute, such as "
                f"{missing[0]!r}; {name} takes an attribute's name or one number"
            )
        given = [has[given] for has in attributes]
    elif not isinstance(given, numbers.Real):
        raise TypeError(f"{name} must be an edge attribute's name or a number, not {type(given).__name__}")
    return vector(name, given, len(names), "link", names, least=0, finite=finite)


def _pairs(demands: Any) -> list[tuple[Any, ...]]:
    if not isinstance(demands, Iterable):
        raise TypeError(f"demands must be (source, target) pairs, not {type(demands).__name__}")
    pairs = demands.tolist() if isinstance(demands, np.ndarray) else list(demands)
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(
                f"demands must be (source, target) pairs or a mapping from pairs to weights, not {pair!r}"
            )
    return list(map(tuple, pairs))


def _given_paths(paths: Any, pairs: list[tuple[Any, ...]]) -> dict[int, list[Any]]:
    if paths is None:
        return {}
    if isinstance(paths, Mapping):
        known = set(pairs)
        for pair in paths:
            if pair not in known:
                raise ValueError(f"paths has an entry for {pair!r}, which is not among the demands")
        paths = [paths.get(pair) for pair in pairs]
    elif len(paths := list(paths)) != len(pairs):
        raise ValueError(f"paths must have one path for each demand ({len(pairs)}), not {len(paths)}")
    return {k: list(path) for k, path in enumerate(paths) if path is not None}


def _path_links(
    pair: tuple[Any, ...], path: list[Any], index: dict[Any, int], link_index: dict[Any, int], hops: Hops
) -> Indices:
    where = f"the path for {pair!r}"
    if all(step in index for step in path):
        visited = np.array([index[node] for node in path], np.int64)
        links = hops.links(visited[:-1], visited[1:])
        if (links < 0).any():
            gap = int(np.argmax(links < 0))
            raise ValueError(f"{where} goes from {path[gap]!r} to {path[gap + 1]!r}, but no edge does")
        ends = path[:1] + path[-1:]
    elif all(step in link_index for step in path):
        links = np.array([link_index[step] for step in path], np.int64)
        if any(one[1] != following[0] for one, following in pairwise(path)):
            raise ValueError(f"{where} has a link that does not start where the last one ends")
        ends = [path[0][0], path[-1][1]]
    else:
        odd = next(chain((s for s in path if s not in index and s not in link_index), path))
        raise ValueError(f"{where} must list only nodes or only links of the graph, but has {odd!r}")
    if tuple(ends) != pair:
        raise ValueError(f"{where} must run from {pair[0]!r} to {pair[1]!r}")
    return links
