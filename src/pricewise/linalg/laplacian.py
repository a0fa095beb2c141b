"""Systems in the weighted Laplacian A D Aᵀ of a fixed graph, by conjugate gradients.

The preconditioner suits the graph: exact elimination on a small one, a spanning forest on one of small
diameter for as long as that converges quickly, and otherwise approximate elimination.
"""

import math

import numpy as np

from .._core.types import Indices, Mask, Vector
from .._kernels import flow_graph
from .._kernels import laplacian as kernels
from .cg import Solution, conjugate_gradients

_EXACT_NODES = 200
_CACHED_NODES = 5000
_PHASE = 0.7
# Eliminating the nodes of low degree exactly adds a tenth more fill and saves a third of the iterations.
_EXACT_DEGREE = 4
_FOREST_ITERATIONS = 60
_ITERATIONS = 200


def ints(*shape: int) -> Indices:
    """A buffer of the kernels' integers."""
    return np.empty(shape, np.int32)


def heavy_forest(tail: Indices, head: Indices, weight: Vector, nodes: int) -> Mask:
    """Marks a spanning forest of about the greatest weight, among the arcs that have any."""
    chosen = np.empty(len(tail), bool)
    flow_graph.heavy_forest(tail, head, weight, chosen, ints(len(tail), 3), ints(nodes))
    return chosen


class Edges:
    """One edge from `low` to `high` for all the arcs between two nodes, with the sum of their weights."""

    def __init__(self, tail: Indices, head: Indices, nodes: int) -> None:
        arcs = len(tail)
        self.starts, self._edge_of, low, high = ints(nodes + 1), ints(arcs), ints(arcs), ints(arcs)
        edges = kernels.merge_edges(
            tail, head, self.starts, low, high, self._edge_of, ints(arcs), ints(nodes)
        )
        self.low, self.high, self.weight = low[:edges], high[:edges], np.empty(edges)
        self._product = np.empty(nodes)

    def gather(self, weight: Vector) -> None:
        """Take a weight for each arc."""
        kernels.gather_weights(self._edge_of, weight, self.weight)

    def degrees(self) -> Vector:
        """The Laplacian's diagonal."""
        out = np.empty_like(self._product)
        kernels.degrees(self.low, self.high, self.weight, out)
        return out

    def multiply(self, x: Vector) -> Vector:
        """The Laplacian times `x`, in a buffer that the next call reuses."""
        kernels.multiply(self.low, self.high, self.weight, x, self._product)
        return self._product


class Laplacian:
    """The Laplacian of int32 arcs without self-loops. Weights must be positive."""

    def __init__(self, tail: Indices, head: Indices, nodes: int) -> None:
        self._tail, self._head, self._nodes = tail, head, nodes
        self._exact = nodes <= _EXACT_NODES
        self._preconditioner: _Elimination | _Forest
        rank, depth = np.arange(nodes, dtype=np.int32), nodes
        if not self._exact:
            # Breadth-first numbers put neighbours close together in memory.
            starts, targets = ints(nodes + 1), ints(2 * len(tail))
            flow_graph.list_moves(tail, head, starts, ints(2 * len(tail)), targets)
            depth = kernels.breadth_first(starts, targets, rank, ints(nodes))
        self._renumber(rank)
        if depth <= math.log2(nodes) and len(self._edges.low) >= 1.5 * nodes:
            self._preconditioner = _Forest(self._edges)
        else:
            self._choose_elimination()

    def _renumber(self, rank: Indices) -> None:
        self._rank, self._node_at = rank.astype(np.intp), np.empty(self._nodes, np.intp)
        self._node_at[self._rank] = np.arange(self._nodes)
        self._edges = Edges(rank.take(self._tail), rank.take(self._head), self._nodes)

    def _choose_elimination(self) -> None:
        nodes, edges, order = self._nodes, self._edges, ints(self._nodes)
        kernels.elimination_order(
            edges.low, edges.high, order, ints(2 * len(edges.low), 2), ints(6, 2 * nodes)
        )
        if nodes > _CACHED_NODES:
            # Within each phase, which takes a share of the nodes left, sweep through memory in order.
            phase = (np.log1p(-order / nodes) / math.log(_PHASE)).astype(np.uint8)
            order[np.argsort(phase, kind="stable")] = np.arange(nodes)
        self._renumber(order.take(self._rank))
        self._preconditioner = _Elimination(self._edges, nodes if self._exact else _EXACT_DEGREE)

    def update(self, weight: Vector) -> None:
        """Take a weight for each arc."""
        self._weight = weight
        self._edges.gather(weight)
        self._preconditioner.update()

    def solve(self, rhs: Vector, rtol: float, start: Vector | None = None) -> Solution:
        """Potentials whose currents leave the nodes as `rhs`, which sums to zero on each component.

        The square root of the error's energy, as the preconditioner sees it, falls by a factor of `rtol`.
        """
        b, preconditioner = rhs.take(self._node_at), self._preconditioner
        if self._exact:
            return Solution(preconditioner.solve(b).take(self._rank), 0, True)
        guess, limit = None if start is None else start.take(self._node_at), _ITERATIONS
        if isinstance(preconditioner, _Forest):
            b, limit = preconditioner.consistent(b), int(_FOREST_ITERATIONS * max(1, -math.log10(rtol) / 2))
        found = conjugate_gradients(
            self._edges.multiply, b, preconditioner.solve, rtol=rtol, max_iter=limit, start=guess
        )
        if found.converged or isinstance(preconditioner, _Elimination):
            return found._replace(x=found.x.take(self._rank))
        self._choose_elimination()
        self.update(self._weight)
        return self.solve(rhs, rtol, start)


class _Forest:
    """The diagonal, with the entries of a heavy spanning forest.

    The diagonal suits a graph without small cuts. Idle arcs make small cuts in any graph, around clumps
    of nodes that are mostly trees, and the forest takes care of those.
    """

    def __init__(self, edges: Edges) -> None:
        nodes = len(edges.starts) - 1
        self._edges, self._image, self._inverse = edges, np.empty(nodes), np.empty(nodes)
        component = ints(nodes)
        flow_graph.components(edges.low, edges.high, component)
        # Breadth-first numbers keep each component together.
        self._sizes = np.bincount(component)
        self._firsts = np.cumsum(self._sizes) - self._sizes

    def update(self) -> None:
        edges, nodes = self._edges, len(self._image)
        graph = edges.low, edges.high, edges.weight
        children, parents, shares = ints(nodes), ints(nodes), np.empty(nodes)
        outputs = children, parents, shares, self._inverse, ints(nodes, 2)
        made = kernels.factor_forest(
            edges.low, edges.high, edges.weight, heavy_forest(*graph, nodes), *outputs
        )
        self._entries = children[:made], parents[:made], shares[:made]
        self._pivots = np.divide(1, self._inverse, np.zeros(nodes), where=self._inverse > 0)

    def consistent(self, rhs: Vector) -> Vector:
        """`rhs` without the rounding in each component's sum, since no node is grounded to take it."""
        excess, total = np.add.reduceat(rhs, self._firsts), np.add.reduceat(self._pivots, self._firsts)
        return rhs - self._pivots * np.repeat(np.divide(excess, total, excess, where=total > 0), self._sizes)

    def solve(self, rhs: Vector) -> Vector:
        kernels.substitute_forest(*self._entries, self._inverse, rhs, self._image)
        return self._image


class _Elimination:
    """Cholesky factors, exact at nodes of degree up to `exact`, in buffers that grow to fit."""

    def __init__(self, edges: Edges, exact: int) -> None:
        nodes = len(edges.starts) - 1
        self._edges, self._exact = edges, exact
        self._inverse, self._image = np.empty(nodes), np.empty(nodes)
        self._scratch = ints(2, nodes), np.empty(nodes)
        self._allocate(4 * (len(edges.low) + nodes + 1))

    def _allocate(self, size: int) -> None:
        self._buffers = ints(size // 4), ints(size), np.empty(size)
        self._links = np.empty((size, 2))

    def update(self) -> None:
        edges = self._edges
        while True:
            outputs = *self._buffers, self._inverse, self._links, *self._scratch
            made = kernels.eliminate(edges.starts, edges.high, edges.weight, self._exact, *outputs)
            if made >= 0:
                break
            self._allocate(2 * len(self._links))
        owners, rows, shares = self._buffers
        self._entries = owners[: made // 4], rows[:made], shares[:made]

    def solve(self, rhs: Vector) -> Vector:
        kernels.substitute(*self._entries, self._inverse, rhs, self._image)
        return self._image
