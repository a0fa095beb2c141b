"""A directed multigraph, and the graph kernels with their buffers."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._core.types import Indices, Mask, Vector
from .._kernels import flow_graph, flow_paths
from ..linalg.laplacian import heavy_forest, ints

EPS = float(np.finfo(np.float64).eps)

Pause: TypeAlias = Callable[[], None]
"""Called between the parts of a long search, which it may end by raising."""

# About a twentieth of a second of scanning.
_MOVES_BETWEEN_PAUSES = 4_000_000


def whole(values: Vector) -> bool:
    """Whether the finite entries are integers whose sums are all exact."""
    if not (values == np.rint(values)).all():
        return False
    return bool(np.abs(values[np.isfinite(values)]).sum() < 2.0**53)


def by_move(raising: np.ndarray, lowering: np.ndarray) -> np.ndarray:
    """One array over the moves: entry 2j raises the flow on arc j, and 2j + 1 lowers it."""
    both = np.empty(2 * len(raising), raising.dtype)
    both[0::2], both[1::2] = raising, lowering
    return both


class Graph:
    """Arcs from `tail` to `head`, both int32."""

    def __init__(self, tail: Indices, head: Indices, nodes: int) -> None:
        self.tail, self.head, self.nodes, self.arcs = tail, head, nodes, len(tail)

    def only(self, keep: Mask) -> "Graph":
        """The same nodes, with the arcs that `keep` marks."""
        return Graph(self.tail[keep], self.head[keep], self.nodes)

    @cached_property
    def _moves(self) -> tuple[Indices, Indices, Indices]:
        lists = ints(self.nodes + 1), ints(2 * self.arcs), ints(2 * self.arcs)
        flow_graph.list_moves(self.tail, self.head, *lists)
        return lists

    @cached_property
    def component(self) -> Indices:
        """Each node's connected component, whatever the arcs' directions."""
        label = ints(self.nodes)
        flow_graph.components(self.tail, self.head, label)
        return label.astype(np.intp)

    @cached_property
    def ground(self) -> Indices:
        """The last node of each node's component."""
        last = np.zeros(self.nodes, np.intp)
        np.maximum.at(last, self.component, np.arange(self.nodes))
        return last[self.component]

    def drops(self, potentials: Vector, threads: int = 1) -> Vector:
        """The tail's potential less the head's."""
        out = np.empty(self.arcs)
        flow_graph.differences(self.tail, self.head, potentials, out, threads)
        return out

    def surplus(self, flow: Vector, supply: Vector) -> Vector:
        """A x + s."""
        out = supply.copy()
        flow_graph.add_inflow(self.tail, self.head, flow, out)
        return out

    def strong_components(self, allowed: Mask) -> tuple[int, Indices]:
        """Their number, and labels that no `allowed` move lowers."""
        label = ints(self.nodes)
        return flow_graph.strong_components(*self._moves, allowed, label, ints(5, self.nodes)), label

    def reach(self, allowed: Mask, sources: Mask) -> Mask:
        """The nodes that `allowed` moves lead to from the `sources`."""
        reached = sources.copy()
        flow_graph.spread(*self._moves, allowed, reached, ints(self.nodes))
        return reached

    def drain(self, flow: Vector, supply: Vector, weight: Vector) -> Vector:
        """Without self-loops: a flow that conserves, bounds aside, changed only on a heavy forest."""
        out, forest = flow.copy(), heavy_forest(self.tail, self.head, weight, self.nodes)
        flow_graph.drain(self.tail, self.head, forest, supply.copy(), out, ints(self.nodes, 2))
        return out

    def route(
        self, flow: Vector, supply: Vector, lower: Vector, upper: Vector, pause: Pause
    ) -> tuple[Vector, Vector]:
        """From a `flow` within the bounds, one that leaves the least surplus; and that surplus."""
        out, surplus = flow.copy(), self.surplus(flow, supply)
        while not self.push(
            out, surplus, lower, upper, 1 + _MOVES_BETWEEN_PAUSES // (4 * self.arcs + self.nodes)
        ):
            pause()
        return out, surplus

    def push(self, flow: Vector, surplus: Vector, lower: Vector, upper: Vector, sweeps: int) -> bool:
        """Part of `route`, in place; whether so many `sweeps` finished it."""
        return flow_paths.push_relabel(*self._moves, lower, upper, flow, surplus, sweeps, ints(3, self.nodes))

    def settle(self, potentials: Vector, length: Vector, pause: Pause) -> tuple[Vector, Indices]:
        """The least potentials above these that drop by at most its `length` along each move.

        If there are none, the second array holds the moves of a negative cycle, in order.
        """
        distance, cycle, work = -potentials, ints(self.nodes + 1), ints(7, self.nodes + 1)
        pad = 0.0 if whole(distance) and whole(length) else EPS
        effort = _MOVES_BETWEEN_PAUSES + 8 * (self.arcs + self.nodes)
        while (found := flow_paths.shorten(*self._moves, length, pad, distance, effort, cycle, work)) < 0:
            pause()
            # A new call forgets the tree, which has to grow all the way round a cycle to show it.
            effort *= 2
        return 0.0 - distance, cycle[:found][::-1]
