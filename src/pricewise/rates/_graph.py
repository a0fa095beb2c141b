"""From a NetworkX graph and its demands to the arrays of a rate-control problem."""

import numbers
from collections.abc import Hashable, Mapping
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import labels, vector
from .._core.graphs import Edges, attribute_values, graph_edges
from .._core.labels import is_frame, is_series, warn
from .._core.names import as_list
from .._core.types import Indices, Mask, Vector
from ._instance import Instance
from ._paths import keys_of
from ._routing import Hops, join_routes, pair_names, route_matrix, shortest_routes


class GraphRoutes(NamedTuple):
    """What `RateControl` needs. `weight` is None unless the demands gave weights."""

    routes: Any
    capacity: Vector
    weight: Vector | None
    link_names: tuple[Hashable, ...]
    flow_names: tuple[Hashable, ...]
    loops: Mask  # the flows from a node to itself


def graph_routes(
    graph: Any, demands: Any, *, capacity: Any = "capacity", length: Any = None, paths: Any = None
) -> GraphRoutes:
    """Route demands on a graph, with the arguments of `RateControl.from_graph`."""
    edges = graph_edges(graph, both_ways=True)
    nodes, tail, head, names, _ = edges
    index = {node: k for k, node in enumerate(nodes)}
    limit = _edge_values("capacity", capacity, edges, graph.number_of_edges(), finite=False)
    lengths = _edge_values("length", 1 if length is None else length, edges, graph.number_of_edges())

    pairs, weight = _pairs(demands)
    try:
        sources, targets = (np.array([index[pair[end]] for pair in pairs], np.int64) for end in (0, 1))
    except KeyError as error:
        raise ValueError(f"demands name node {error.args[0]!r}, which the graph does not have") from None
    flow_names = pair_names(nodes, sources, targets)
    if weight is not None:
        weight = vector("demands", weight, len(pairs), "flow", flow_names, least=0)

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
    return GraphRoutes(
        join_routes(pieces, len(names)), limit, weight, tuple(names), flow_names, sources == targets
    )


def without_loops(instance: Instance, loops: Mask) -> Instance:
    """Hold at their minimum the flows from a node to itself, which no link limits, unless they are sated."""
    if not loops.any():
        return instance
    low, high = instance.min_rate, instance.max_rate
    room = instance.terms.curves(low, np.where(loops, high - low, 0.0)).room
    if not (endless := (room == np.inf) & (instance.terms.weights() > 0)).any():
        return instance
    who = labels("flow", np.flatnonzero(endless), instance.flow_names)
    warn(f"a demand from a node to itself crosses no link, so it is held at its minimum rate: {who}")
    return instance._replace(max_rate=np.where(endless, low, high))


def _edge_values(name: str, given: Any, edges: Edges, count: int, finite: bool = True) -> Vector:
    """A value for each link; the first `count` are the graph's own edges."""
    if isinstance(given, str):
        attribute_values(name, given, edges.attributes[:count], "edge", edges.names)
        given = [own[given] for own in edges.attributes]
    elif not isinstance(given, numbers.Real):
        raise TypeError(f"{name} must be an edge attribute's name or a number, not {type(given).__name__}")
    return vector(name, given, len(edges.names), "link", edges.names, least=0, finite=finite)


def _pairs(demands: Any) -> tuple[list[tuple[Any, ...]], Any]:
    """Each demand's ends, and their weights if there are any."""
    if is_frame(demands):
        raise TypeError("demands must be pairs or a Series: pass table.set_index([source, target])[weight]")
    if not hasattr(demands, "__iter__"):
        raise TypeError(f"demands must be (source, target) pairs, not {type(demands).__name__}")
    if isinstance(demands, Mapping):
        pairs, weight = list(demands), list(demands.values())
    elif is_series(demands) and all(isinstance(key, tuple) for key in demands.index):
        pairs, weight = list(demands.index), demands.to_numpy()
    else:
        pairs, weight = as_list(demands), None
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(
                f"demands must be (source, target) pairs or a mapping from pairs to weights, not {pair!r}"
            )
    return list(map(tuple, pairs)), weight


def _given_paths(paths: Any, pairs: list[tuple[Any, ...]]) -> dict[int, list[Any]]:
    if paths is None:
        return {}
    if keys_of(paths) is not None:
        paths, known = dict(paths.items()), set(pairs)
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
