"""Shortest routes for many flows at once, on arrays of links."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from .._core.checks import label, positions, vector
from .._core.types import Indices, Mask, Names, Vector

# Shortest-path trees are grown in batches of this many (source, node) cells.
_BATCH_CELLS = 1 << 21
# So few cells take milliseconds, and ties are then always broken from the source.
_FEW_CELLS = 1 << 17
# Flows climb the trees in groups whose routes fit the cache.
_GROUP = 1 << 14
# Memory grows with the routes' lengths, so a limit on pairs allows each this many links on average.
_MEAN_HOPS = 40


class NoRoute(ValueError):
    """Some flows' targets cannot be reached. `flows` holds their positions."""

    def __init__(self, message: str, flows: Any = ()) -> None:
        super().__init__(message)
        self.flows = flows


class Hops:
    """The link that a route takes from each node to each of its neighbours.

    Of parallel links that is the shortest, then the one of most `capacity`, then the first.
    """

    def __init__(
        self, tail: Indices, head: Indices, length: Vector, nodes: int, capacity: Vector | None = None
    ) -> None:
        self._nodes = nodes
        key = tail.astype(np.int64) * nodes + head
        order = np.lexsort((length, key) if capacity is None else (-capacity, length, key))
        self._keys, first = np.unique(key[order], return_index=True)
        self._links = order[first]
        starts = np.searchsorted(self._keys, np.arange(nodes + 1) * nodes)
        # Built from its parts, the matrix keeps zero lengths as edges. csgraph needs 32-bit indices.
        parts = (length[self._links], head[self._links].astype(np.int32), starts.astype(np.int32))
        self.lengths = sp.csr_array(parts, shape=(nodes, nodes))

    def links(self, tail: Indices, head: Indices) -> Indices:
        """The link for each pair of nodes, or -1 where there is none."""
        if not len(self._keys):
            return np.full(len(tail), -1)
        key = tail.astype(np.int64) * self._nodes + head
        place = np.minimum(np.searchsorted(self._keys, key), len(self._keys) - 1)
        return np.where(self._keys[place] == key, self._links[place], -1)


def earlier_equals(keys: Indices) -> Indices:
    """For each key, how many before it are the same."""
    order = np.argsort(keys, kind="stable")
    places = np.arange(len(keys))
    repeat = np.empty_like(places)
    repeat[order] = places - np.maximum.accumulate(np.where(np.diff(keys[order], prepend=-1) != 0, places, 0))
    return repeat


def pair_names(nodes: Sequence[Hashable], sources: Indices, targets: Indices) -> tuple[Hashable, ...]:
    """Distinct names: ``(source, target)``, and for a pair's repeats ``(source, target, 1)`` and so on."""
    known = np.fromiter(nodes, object, len(nodes))
    repeat = earlier_equals(sources * len(nodes) + targets)
    names = np.empty(len(sources), object)
    for rows, width in ((np.flatnonzero(repeat == 0), 2), (np.flatnonzero(repeat), 3)):
        parts = (known[sources[rows]], known[targets[rows]], repeat[rows])[:width]
        names[rows] = np.fromiter(zip(*(part.tolist() for part in parts), strict=True), object, len(rows))
    return tuple(names.tolist())


def route_matrix(links: Any, hops: Any, link_count: int, dtype: Any = np.float64) -> Any:
    """The links × flows CSC array of routes given end to end in `links`, each of `hops` links."""
    width = np.int32 if max(len(links), link_count) < 2**31 else np.int64
    starts = np.zeros(len(hops) + 1, width)
    np.cumsum(hops, out=starts[1:])
    parts = (np.ones(len(links), dtype), np.asarray(links, width), starts)
    return sp.csc_array(parts, shape=(link_count, len(hops)))


def join_routes(pieces: list[tuple[Any, Any]], link_count: int) -> Any:
    """One CSC array from pieces (flows' positions, their routes) that together cover every flow."""
    pieces = [piece for piece in pieces if len(piece[0])]
    if not pieces:
        return route_matrix([], np.empty(0, np.int64), link_count)
    order = np.concatenate([flows for flows, _ in pieces])
    routes = pieces[0][1] if len(pieces) == 1 else sp.hstack([part for _, part in pieces], format="csc")
    if (order[1:] > order[:-1]).all():
        return routes
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return routes[:, place]


def shortest_routes(
    tail: Any,
    head: Any,
    length: Any,
    nodes: int,
    sources: Any,
    targets: Any,
    *,
    capacity: Vector | None = None,
    node_names: Names = None,
) -> Any:
    """A links × flows CSC array of ones: a shortest route from each source to its target.

    Links run one way, from `tail` to `head`. `length` is not negative, and None counts hops. `capacity`
    only breaks ties between parallel links. A flow from a node to itself has no links.
    Raises `NoRoute` if a target is out of reach.
    """
    tail, head = positions("tail", tail, nodes, "node"), positions("head", head, nodes, "node")
    sources = positions("sources", sources, nodes, "node")
    targets = positions("targets", targets, nodes, "node")
    if len(tail) != len(head) or len(sources) != len(targets):
        raise ValueError("tail and head must be equally long, and so must sources and targets")
    length = vector("length", 1 if length is None else length, len(tail), "link", least=0)
    backward = _better_backward(sources, targets, nodes)
    pieces, lost = [], np.zeros(len(sources), bool)
    for chosen, links, ends in (
        (~backward, (tail, head), (sources, targets)),
        (backward, (head, tail), (targets, sources)),
    ):
        if len(flows := np.flatnonzero(chosen)):
            hops = Hops(*links, length, nodes, capacity)
            order, routes, lost[flows] = _along_trees(hops, len(tail), ends[0][flows], ends[1][flows])
            pieces.append((flows[order], routes))
    if len(flows := np.flatnonzero(lost)):
        start, end = (label("node", int(at[flows[0]]), node_names) for at in (sources, targets))
        others = f", nor for {len(flows) - 1:,} more of the flows" if len(flows) > 1 else ""
        raise NoRoute(f"there is no route from {start} to {end}{others}", flows)
    routes = join_routes(pieces, len(tail))
    routes.data = np.ones(routes.nnz)
    return routes


def _better_backward(sources: Indices, targets: Indices, nodes: int) -> Mask:
    """The flows to route on a tree grown back from their target, if that at least halves the trees."""
    leaving, arriving = np.bincount(sources, minlength=nodes), np.bincount(targets, minlength=nodes)
    trees, backward = np.count_nonzero(leaving), arriving[targets] > leaving[sources]
    if trees * nodes < _FEW_CELLS:
        return np.zeros(len(sources), bool)
    split = np.count_nonzero(np.bincount(sources[~backward])) + np.count_nonzero(
        np.bincount(targets[backward])
    )
    return backward & (2 * split <= trees)


def _along_trees(
    hops: Hops, link_count: int, roots_of: Indices, ends_of: Indices
) -> tuple[Indices, Any, Mask]:
    """An order of the flows, their routes in that order, and which flows' ends are out of reach."""
    nodes = hops.lengths.shape[0]
    order = np.argsort(roots_of.astype(np.min_scalar_type(nodes)), kind="stable")
    served = np.bincount(roots_of, minlength=nodes)
    roots = np.flatnonzero(served)
    tree = np.repeat(np.arange(len(roots)), served[roots])
    ends = np.concatenate([[0], np.cumsum(served[roots])])
    walks: list[tuple[Indices, Indices]] = []
    lost = roots_of != ends_of
    for first, last in _batches(len(roots), nodes):
        _, before = dijkstra(hops.lengths, indices=roots[first:last], return_predecessors=True)
        flows = order[ends[first] : ends[last]]
        cells = (tree[ends[first] : ends[last]] - first) * nodes + ends_of[flows]
        lost[flows] &= before.ravel()[cells] < 0
        walks += _walk_back(hops, before, cells)
    links, counts = map(np.concatenate, zip(*walks, strict=True))
    # One byte an entry is moved into the flows' order, in place of eight.
    return order, route_matrix(links, counts, link_count, np.int8), lost


def connected_pairs(tail: Indices, head: Indices, nodes: int, most: int) -> tuple[Indices, Indices]:
    """Sources and targets of all ordered pairs of different nodes with a route; an error past `most`."""
    lengths = Hops(tail, head, np.ones(len(tail)), nodes).lengths
    roots = np.unique(tail)
    sources: list[Indices] = [np.empty(0, np.int64)]
    targets = sources.copy()
    count = entries = 0
    for first, last in _batches(len(roots), nodes):
        distance = dijkstra(lengths, indices=roots[first:last])
        tree, reached = np.nonzero(np.isfinite(distance) & (distance > 0))
        if (count := count + len(tree)) > most:
            raise ValueError(f"more than {most:,} pairs of nodes are connected")
        if (entries := entries + distance[tree, reached].sum()) > _MEAN_HOPS * most:
            raise ValueError(
                f"the routes of all connected pairs have over {_MEAN_HOPS * most:,} links in all"
            )
        sources.append(roots[first + tree])
        targets.append(reached)
    return np.concatenate(sources), np.concatenate(targets)


def _batches(roots: int, nodes: int) -> Iterator[tuple[int, int]]:
    size = max(1, _BATCH_CELLS // max(nodes, 1))
    return ((first, min(first + size, roots)) for first in range(0, roots, size))


def _walk_back(hops: Hops, before: Any, cells: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Climb from each cell of the trees to its root. Yields, for each group, its links and its hop counts."""
    nodes = before.shape[1]
    before = before.ravel()
    # Many flows share a tree's links, so a cell's link and parent are looked up once, on the first visit.
    link, parent = np.full(len(before), -1, np.int32), np.empty(len(before), np.intp)
    for first in range(0, len(cells), _GROUP):
        at = cells[first : first + _GROUP]
        count, walking, steps = np.zeros(len(at), np.int64), np.arange(len(at)), []
        while (onward := before[at] >= 0).any():
            walking, at = walking[onward], at[onward]
            if len(new := at[link[at] < 0]):
                node = new % nodes
                link[new], parent[new] = hops.links(before[new], node), new - node + before[new]
            steps.append((walking, link[at]))
            count[walking] = len(steps)
            at = parent[at]
        starts = np.cumsum(count) - count
        links = np.empty(count.sum(), np.int32)
        for step, (walking, taken) in enumerate(steps):
            links[starts[walking] + step] = taken
        yield links, count
