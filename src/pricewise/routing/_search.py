"""Each demand's cheapest path at some link prices: among all paths of a graph, or among given ones."""

from dataclasses import dataclass

import numpy as np

from .._core.types import Indices, Mask, Vector
from .._kernels import path_sums
from .._kernels.path_trees import Trees
from ._paths import Paths, is_sorted, offsets

# A stored tree takes eight bytes a node, so they take at most 1 GiB. The rest are searched afresh.
KEPT_NODES = 1 << 27


@dataclass(frozen=True, eq=False)
class Graph:
    """One-way links between int32 nodes. A path may pass only through the nodes that `through` marks."""

    tail: Indices
    head: Indices
    nodes: int
    through: Mask | None = None

    def connects(self, paths: Paths, source: Indices, target: Indices, threads: int = 1) -> Mask:
        """Which paths lead, link by link, from their demand's source to its target."""
        onward = self.head if self.through is None else np.where(self.through[self.head], self.head, -1)
        out = np.empty(len(paths), np.uint8)
        ends = source[paths.owner], target[paths.owner]
        path_sums.connect(paths.starts, paths.links, self.tail, onward, self.head, *ends, out, threads)
        return out.view(bool)


class Search:
    """Remembers its last prices, so that the judge and a method can share one search."""

    _prices: Vector | None = None
    _route_prices: Vector

    def price(self, link_prices: Vector) -> Vector:
        """The price of each demand's cheapest path, infinite if it has none. The array is read-only."""
        if self._prices is None or not np.array_equal(link_prices, self._prices):
            if not link_prices.min(initial=0) >= 0:
                raise ValueError("shortest paths need link prices of at least 0")
            self._prices = None
            self._route_prices = self._search(link_prices)
            self._route_prices.flags.writeable = False
            self._prices = link_prices.copy()
        return self._route_prices

    def paths(self, demands: Indices | Mask | None = None) -> Paths:
        """The cheapest paths of some demands, in their order, at the last prices."""
        if demands is None:
            return self._paths(np.arange(len(self._route_prices)))
        return self._paths(np.flatnonzero(demands) if demands.dtype == bool else demands.astype(np.int64))

    def _search(self, link_prices: Vector) -> Vector:
        raise NotImplementedError

    def _paths(self, demands: Indices) -> Paths:
        raise NotImplementedError


class PathSearch(Search):
    """Over all paths, with a tree for each source and class. An infinite price closes a link.

    Demand d is of the class ``vehicle[d]``, and pays its row of `charges` on top of the links' prices.
    """

    def __init__(
        self,
        graph: Graph,
        source: Indices,
        target: Indices,
        threads: int,
        charges: Vector | None = None,
        vehicle: Indices | None = None,
    ) -> None:
        self._target = target
        self._charges = np.zeros((1, 1)) if charges is None else charges
        key = source if vehicle is None else vehicle.astype(np.int64) * graph.nodes + source
        self._by_tree = None if is_sorted(key) else np.argsort(key, kind="stable")
        counts = np.bincount(key, minlength=len(self._charges) * graph.nodes)
        keys = np.flatnonzero(counts)
        self._tree = (np.cumsum(counts > 0, dtype=np.int32) - 1)[key]
        self._first = offsets(counts[keys])
        self._targets = target if self._by_tree is None else target[self._by_tree]
        self._class_starts = np.searchsorted(keys, np.arange(len(self._charges) + 1) * graph.nodes)
        inner = np.arange(graph.nodes) if graph.through is None else np.flatnonzero(graph.through)
        most = KEPT_NODES // max(graph.nodes * len(self._charges), 1)
        self._trees = [
            Trees(
                graph.tail,
                graph.head,
                graph.nodes,
                inner.astype(np.int32),
                roots,
                min(len(roots), most),
                threads,
            )
            for roots in np.split((keys % max(graph.nodes, 1)).astype(np.int32), self._class_starts[1:-1])
        ]

    def _search(self, link_prices: Vector) -> Vector:
        found = np.empty(len(self._targets))
        for trees, charges, start in zip(self._trees, self._charges, self._class_starts, strict=False):
            trees.distances(link_prices + charges, self._first[start:], self._targets, found)
        if self._by_tree is not None:
            found[self._by_tree] = found.copy()
        return found

    def _paths(self, demands: Indices) -> Paths:
        tree = self._tree[demands]
        if not is_sorted(tree):
            order = np.argsort(tree, kind="stable")
            return self._paths(demands[order]).take(np.argsort(order))
        parts, cuts = [], np.searchsorted(tree, self._class_starts)
        for c, trees in enumerate(self._trees):
            own = slice(cuts[c], cuts[c + 1])
            found = trees.paths(tree[own] - np.int32(self._class_starts[c]), self._target[demands[own]])
            parts.append(Paths(*found, demands[own].astype(np.int32)))
        return Paths.join(parts)


class ListSearch(Search):
    """Over given paths, of which demand d has those from ``first[d]`` to ``first[d + 1]``, and at least one.

    A unit on each costs its entry of `charges` on top of the links' prices.
    """

    def __init__(self, paths: Paths, first: Indices, threads: int, charges: Vector | None = None) -> None:
        self.given, self.first, self._threads, self.charges = paths, first, threads, charges

    def _search(self, link_prices: Vector) -> Vector:
        self.path_prices = self.given.prices(link_prices, self._threads)
        if self.charges is not None:
            self.path_prices += self.charges
        return np.minimum.reduceat(self.path_prices, self.first[:-1])

    def columns(self, demands: Indices) -> Indices:
        """The position among the given paths of each of some demands' cheapest."""
        cheapest = np.flatnonzero(self.path_prices == self._route_prices[self.given.owner])
        return cheapest[np.searchsorted(cheapest, self.first[demands])]

    def _paths(self, demands: Indices) -> Paths:
        return self.given.take(self.columns(demands))
