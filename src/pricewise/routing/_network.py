"""A routing problem's checked data, in the user's order and units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.checks import label
from .._core.names import listed
from .._core.types import Indices, Mask, Names, Vector
from ..costs._curves import Curves
from ..utilities._terms import Terms
from ._classes import Classes
from ._paths import Paths
from ._roads import Roads
from ._search import Graph


@dataclass(frozen=True, eq=False)
class Labels:
    """The user's names, with the ends by which nameless links and demands are known."""

    nodes: Names = None
    links: Names = None
    demands: Names = None
    link_ends: tuple[Indices, Indices] | None = None
    demand_ends: tuple[Indices, Indices] | None = None

    def of_nodes(self, positions: Indices) -> Any:
        """A table's column of nodes."""
        if self.nodes is None:
            return positions.astype(np.int64)
        return np.fromiter(self.nodes, object, len(self.nodes))[positions].tolist()

    def link(self, position: int) -> str:
        """A link as messages call it."""
        return self._item("link", position, self.links, self.link_ends)

    def demand(self, position: int) -> str:
        """A demand as messages call it."""
        return self._item("demand", position, self.demands, self.demand_ends)

    def some_demands(self, positions: Indices, most: int = 3) -> str:
        """The first few of some demands, and a count of the rest."""
        shown = ", ".join(self.demand(k) for k in positions[:most].tolist())
        return shown if len(positions) <= most else f"{shown} and {len(positions) - most:,} more"

    def _item(self, kind: str, position: int, names: Names, ends: tuple[Indices, Indices] | None) -> str:
        if names is not None or ends is None:
            return label(kind, int(position), names)
        start, end = (listed("", self.of_nodes(nodes[[position]])) for nodes in ends)
        return f"{kind} {position} (from{start} to{end})"


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """There is a `graph`, with a `source` and a `target` for each demand, or there are `paths`, or both."""

    demand: Vector
    capacity: Vector
    length: Vector
    labels: Labels
    graph: Graph | None = None
    source: Indices | None = None
    target: Indices | None = None
    paths: Paths | None = None
    costs: Curves | None = None
    utility: Terms | None = None
    classes: Classes | None = None
    roads: Roads | None = None

    @property
    def limit(self) -> Vector:
        """The most traffic that each link can take: its capacity, or where its cost ends."""
        return self.capacity if self.costs is None else np.minimum(self.capacity, self.costs.most)

    @property
    def equivalent(self) -> Vector | None:
        """The traffic that a unit of each demand makes, unless that is 1."""
        if self.classes is None or (self.classes.equivalent == 1).all():
            return None
        return self.classes.equivalent[self.classes.vehicle]

    @property
    def span(self) -> float:
        """A traffic as great as any that is likely, up to which users' functions are sampled."""
        capacity = self.capacity[self.capacity < np.inf]
        return float(self.demand[self.demand < np.inf].sum() or capacity.max(initial=0) or 1)

    @property
    def at_home(self) -> Mask:
        """A new mask of the demands from a node to itself."""
        if self.source is None or self.target is None:
            return np.zeros(len(self.demand), bool)
        return self.source == self.target

    def ends(self) -> tuple[Graph, Indices, Indices]:
        """The graph, the sources and the targets."""
        if self.graph is None or self.source is None or self.target is None:
            raise ValueError("this needs a graph, and the problem was made from routes alone")
        return self.graph, self.source, self.target

    def charges(self, paths: Paths, threads: int = 1) -> Vector | None:
        """What each path's own class pays in tolls, infinite on a road closed to it; None if nothing."""
        if self.classes is None or not self.classes.charges.any():
            return None
        paid, vehicle = np.zeros(len(paths)), self.classes.vehicle[paths.owner]
        for c, row in enumerate(self.classes.charges):
            if row.any():
                paid[vehicle == c] = paths.take(vehicle == c).prices(row, threads)
        return paid
