"""Systems in the weighted Laplacian A D Aᵀ of a fixed graph, by conjugate gradients.

The preconditioner suits the graph: exact elimination where that makes little fill, the diagonal on a
graph of small diameter for as long as it converges quickly, and otherwise approximate elimination.
"""

import math

import numpy as np

from .._kernels import flow_graph
from .._kernels import laplacian as kernels
from .._types import Indices, Vector
from .cg import Operator, Solution, conjugate_gradients

_EXACT_NODES = 200
# Joining three neighbours exactly adds no more edges than it removes.
_EXACT_DEGREE = 3
_DIAGONAL_ITERATIONS = 40
_ITERATIONS = 200


def _ints(*shape: int) -> Indices:
    return np.empty(shape, np.int32)


class Laplacian:
    """The Laplacian of int32 arcs without self-loops. Weights must be positive."""

    def __init__(self, tail: Indices, head: Indices, nodes: int) -> None:
        self._tail, self._head, self._nodes = tail, head, nodes
        self._product, self._image = np.empty(nodes), np.empty(nodes)
        self._elimination: _Elimination | None = None
        if nodes <= _EXACT_NODES:
            self._renumber(np.arange(nodes, dtype=np.int32))
            self._choose_elimination(exact=nodes)
            return
        starts, targets, rank = _ints(nodes + 1), _ints(2 * len(tail)), _ints(nodes)
        flow_graph.list_moves(tail, head, starts, _ints(2 * len(tail)), targets)
        depth = kernels.breadth_first(starts, targets, rank, _ints(nodes))
        self._renumber(rank)
        if depth > math.log2(nodes) or len(self._low) < 1.5 * nodes:
            self._choose_elimination(_EXACT_DEGREE)
        else:
            self._component = _ints(nodes)
            flow_graph.components(self._low, self._high, self._component)

    def _renumber(self, rank: Indices) -> None:
        arcs = len(self._tail)
        self._rank, self._starts, self._edge_of = rank, _ints(self._nodes + 1), _ints(arcs)
        low, high = _ints(arcs), _ints(arcs)
        ends = rank.take(self._tail), rank.take(self._head)
        edges = kernels.merge_edges(
            *ends, self._starts, low, high, self._edge_of, _ints(arcs), _ints(len(rank))
        )
        self._low, self._high, self._weight = low[:edges], high[:edges], np.empty(edges)

    def _choose_elimination(self, exact: int) -> None:
        order, edges = _ints(self._nodes), len(self._low)
        kernels.elimination_order(
            self._low, self._high, order, _ints(2 * edges, 2), _ints(6, 2 * self._nodes)
        )
        self._renumber(order.take(self._rank))
        self._elimination = _Elimination(self._starts, self._high, exact)

    def update(self, weight: Vector) -> None:
        """Take a weight for each arc."""
        self._arc_weight = weight
        kernels.gather_weights(self._edge_of, weight, self._weight)
        if self._elimination:
            self._elimination.update(self._weight)
        else:
            self._diagonal = sum(
                np.bincount(end, self._weight, self._nodes) for end in (self._low, self._high)
            )
            self._inverse = np.divide(1, self._diagonal, np.zeros(self._nodes), where=self._diagonal > 0)

    def solve(self, rhs: Vector, *, rtol: float, atol: float = 0.0, start: Vector | None = None) -> Solution:
        """Potentials whose currents leave the nodes as `rhs`, which sums to zero on each component.

        The tolerances apply to the square root of the error's energy, as the preconditioner sees it.
        """
        b, guess = self._ranked(rhs), None if start is None else self._ranked(start)
        precondition: Operator
        if self._elimination:
            precondition, limit = self._elimination.solve, _ITERATIONS
        else:
            precondition, limit = self._scale, _DIAGONAL_ITERATIONS
            # No node is grounded, so the rounding in each component's sum has to be taken out.
            excess, total = np.bincount(self._component, b), np.bincount(self._component, self._diagonal)
            b -= self._diagonal * np.divide(excess, total, excess, where=total > 0).take(self._component)
        found = conjugate_gradients(
            self._multiply, b, precondition, rtol=rtol, atol=atol, max_iter=limit, start=guess
        )
        if found.converged or self._elimination:
            return found._replace(x=found.x.take(self._rank))
        self._choose_elimination(_EXACT_DEGREE)
        self.update(self._arc_weight)
        return self.solve(rhs, rtol=rtol, atol=atol, start=start)

    def _ranked(self, values: Vector) -> Vector:
        out = np.empty(self._nodes)
        out[self._rank] = values
        return out

    def _multiply(self, x: Vector) -> Vector:
        kernels.multiply(self._low, self._high, self._weight, x, self._product)
        return self._product

    def _scale(self, residual: Vector) -> Vector:
        return np.multiply(residual, self._inverse, out=self._image)


class _Elimination:
    """Cholesky factors in buffers that grow to fit."""

    def __init__(self, starts: Indices, high: Indices, exact: int) -> None:
        nodes = len(starts) - 1
        self._starts, self._high, self._exact = starts, high, exact
        self._inverse, self._image = np.empty(nodes), np.empty(nodes)
        self._scratch = _ints(2, nodes), np.empty(nodes)
        self._allocate(3 * len(high) + 2 * nodes)

    def _allocate(self, size: int) -> None:
        self._buffers = _ints(size), _ints(size), np.empty(size)
        self._links = np.empty((size, 2))

    def update(self, weight: Vector) -> None:
        while True:
            outputs = *self._buffers, self._inverse, self._links, *self._scratch
            made = kernels.eliminate(self._starts, self._high, weight, self._exact, *outputs)
            if made >= 0:
                break
            self._allocate(2 * len(self._links))
        owners, rows, shares = self._buffers
        self._entries = owners[:made], rows[:made], shares[:made]

    def solve(self, rhs: Vector) -> Vector:
        kernels.substitute(*self._entries, self._inverse, rhs, self._image)
        return self._image
