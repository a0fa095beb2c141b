"""The part of a problem that has room to move, which is what an interior-point method needs."""

import numpy as np

from .._core.types import Vector
from ._feasible import Survey
from ._graph import Graph, Pause, by_move
from ._network import Network


class Core:
    """The problem without its self-loops and forced arcs, and the way back to the whole."""

    def __init__(self, full: Network, found: Survey) -> None:
        graph = full.graph
        loops = graph.tail == graph.head
        self._full, self._found, self._flow = full, found, found.flow
        if loops.any():
            best, _ = full.curves.respond(np.zeros(graph.arcs), full.lower, full.upper)
            self._flow = np.where(loops & np.isfinite(best), best, found.flow)
        self.free = ~(found.forced | loops)
        self.network = full.only(self.free, self._flow)
        self._between: Graph | None = None
        if found.regions > 1:
            tail, head = found.region.take(graph.tail), found.region.take(graph.head)
            self._crossing = crossing = tail != head
            self._between = Graph(tail[crossing], head[crossing], found.regions)
            self._slope = self._forced_slopes()[crossing]
            self._room = found.room[np.repeat(crossing, 2)]

    def _forced_slopes(self) -> Vector:
        full = self._full
        slope = full.curves.derivative(1, self._flow)
        steep = np.isinf(slope) & self._found.forced
        if steep.any():
            # No finite drop holds such an arc at its bound, but one a hair inside loses next to nothing.
            hair = 1e-14 * np.maximum(np.abs(self._flow), np.abs(full.supply).max() or 1.0)
            slope = full.curves.derivative(
                1, full.clip(self._flow - np.where(steep, np.sign(slope), 0) * hair)
            )
        return slope

    def whole_flow(self, flow: Vector) -> Vector:
        if self.network is self._full:
            return flow
        out = self._flow.copy()
        out[self.free] = flow
        return out

    def whole_potentials(self, potentials: Vector, pause: Pause) -> Vector:
        """Shift each region's potentials by the least that holds the forced arcs at their bounds."""
        if self._between is None:
            return potentials
        potentials = self.network.anchored(potentials)
        reduced = self._slope - self._full.graph.drops(potentials)[self._crossing]
        length = np.where(self._room, by_move(reduced, -reduced), np.inf)
        shift, _ = self._between.settle(np.zeros(self._between.nodes), length, pause)
        return self._full.anchored(potentials + shift.take(self._found.region))
