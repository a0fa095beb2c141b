"""Systems in the weighted Laplacian A D Aᵀ of a fixed graph, by conjugate gradients.

The preconditioner suits the graph: exact elimination on a small one; on one of small diameter the diagonal,
and then a spanning forest, for as long as each converges quickly; and otherwise approximate elimination.
"""

import math
from typing import Protocol, TypeAlias

import numpy as np

from .._core.types import Indices, Mask, Vector
from .._kernels import flow_graph
from .._kernels import laplacian as kernels
from .._kernels.elimination_order import order_domains
from .._kernels.laplacian_factors import Factors
from .cg import Solution, conjugate_gradients

Moves: TypeAlias = tuple[Indices, Indices, Indices]
"""The starts, moves and targets that `flow_graph.list_moves` writes."""

# Up to here the fill of exact factors costs less than conjugate gradients do.
_EXACT_NODES = 200
# Eliminating the nodes of low degree exactly adds a tenth more fill and saves a third of the iterations.
_EXACT_DEGREE = 4
# A graph with fewer edges for each node is nearly a forest, which elimination takes whole.
_EXPANDER_DENSITY = 1.5
# Domains are as many as leave each so many nodes, and the separator, which one thread works on, this share.
_MOST_DOMAINS, _DOMAIN_NODES, _SEPARATOR_SHARE = 64, 2000, 0.03
# The iterations after which the next preconditioner is cheaper, and those allowed to the last.
_DIAGONAL_ITERATIONS, _FOREST_ITERATIONS, _ITERATIONS = 12, 60, 200


def ints(*shape: int) -> Indices:
    """A buffer of the kernels' integers."""
    return np.empty(shape, np.int32)


def heavy_forest(tail: Indices, head: Indices, weight: Vector, nodes: int) -> Mask:
    """Marks a spanning forest of about the greatest weight, among the arcs that have any."""
    chosen = np.empty(len(tail), bool)
    flow_graph.heavy_forest(tail, head, weight, chosen, ints(len(tail), 3), ints(nodes))
    return chosen


class _Preconditioner(Protocol):
    def update(self) -> None:
        """Follow the rows' weights."""

    def solve(self, rhs: Vector, out: Vector) -> Vector:
        """Write an approximate solution to `out`, and return it."""


class Laplacian:
    """The Laplacian of arcs without self-loops, with each node's `component`. Weights must be positive."""

    def __init__(self, moves: Moves, component: Indices, threads: int) -> None:
        nodes = len(component)
        self._rows, self._component, self._threads = kernels.Rows(moves, threads), component, threads
        self._product, self._image = np.empty(nodes), np.empty(nodes)
        self._exact = nodes <= _EXACT_NODES
        self._queue, self._frontier = ints(nodes + 1), ints(nodes)
        depth = kernels.breadth_first(self._rows.starts, self._rows.columns, self._queue, self._frontier)
        dense = len(self._rows.columns) >= 2 * _EXPANDER_DENSITY * nodes
        expander = not self._exact and dense and depth <= math.log2(nodes)
        self._preconditioner = _Diagonal(self._rows) if expander else self._elimination()

    def _elimination(self) -> _Preconditioner:
        rows, nodes = self._rows, len(self._component)
        node_at, bounds = _dissect(self._queue[:-1], self._frontier)
        order, rank = node_at.copy(), ints(nodes)
        rank[node_at] = np.arange(nodes)
        order_domains(rows.starts, rows.columns, bounds, rank, node_at, order, self._threads)
        rank[order] = np.arange(nodes)
        return Factors(rows, bounds, order, rank, nodes if self._exact else _EXACT_DEGREE, self._threads)

    def update(self, weight: Vector) -> None:
        """Take a weight for each arc."""
        self._rows.update(weight)
        self._preconditioner.update()

    def solve(self, rhs: Vector, rtol: float, start: Vector | None = None) -> Solution:
        """Potentials whose currents leave the nodes as `rhs`, which sums to zero on each component.

        The square root of the error's energy, as the preconditioner sees it, falls by a factor of `rtol`.
        """
        preconditioner = self._preconditioner
        if self._exact:
            return Solution(preconditioner.solve(rhs, self._image), 0, True)
        limit = _ITERATIONS
        if isinstance(preconditioner, _Diagonal):
            rhs, limit = self._consistent(rhs), int(preconditioner.limit * max(1, -math.log10(rtol) / 2))
        found = conjugate_gradients(
            lambda x: self._rows.multiply(x, self._product),
            rhs,
            lambda residual: preconditioner.solve(residual, self._image),
            rtol=rtol,
            max_iter=limit,
            start=start,
            threads=self._threads,
        )
        if found.converged or isinstance(preconditioner, Factors):
            return found
        self._preconditioner = self._elimination() if type(preconditioner) is _Forest else _Forest(self._rows)
        self._preconditioner.update()
        return self.solve(rhs, rtol, start)

    def expect_small_cuts(self) -> None:
        """From the next `update`, do without the diagonal alone, which cannot see the error behind them."""
        if type(self._preconditioner) is _Diagonal:
            self._preconditioner = _Forest(self._rows)

    def _consistent(self, rhs: Vector) -> Vector:
        """`rhs` without the rounding in each component's sum, since no node is grounded to take it."""
        degrees, component = self._rows.degrees, self._component
        if not component.any():
            return rhs - degrees * (rhs.sum() / degrees.sum())
        excess, total = np.bincount(component, rhs), np.bincount(component, degrees)
        return rhs - degrees * np.divide(excess, total, excess, where=total > 0)[component]


def _dissect(queue: Indices, frontier: Indices) -> tuple[Indices, Indices]:
    """The nodes by domain and then the separator's, and the domains' bounds among them.

    The breadth-first `queue` is cut into equal lengths, and the nodes that see past a cut separate them.
    """
    nodes, count = len(queue), _MOST_DOMAINS
    while count > 1:
        if nodes >= count * _DOMAIN_NODES:
            cuts = np.arange(count + 1) * nodes // count
            ends = np.maximum(np.searchsorted(frontier, cuts[1:].astype(np.int32), "right"), cuts[:-1])
            ends = np.minimum(ends, cuts[1:])
            if (cuts[1:] - ends).sum() <= _SEPARATOR_SHARE * nodes:
                parts = np.split(queue, np.column_stack([ends, cuts[1:]]).ravel()[:-1])
                # In a random order, elimination adds few edges (Kyng and Sachdeva, 2016).
                separator = np.random.default_rng(0).permutation(np.concatenate(parts[1::2]))
                bounds = np.cumsum([0, *(ends - cuts[:-1])], dtype=np.int32)
                return np.concatenate([*parts[0::2], separator]), bounds
        count //= 2
    return queue, np.array([0, nodes], np.int32)


class _Diagonal:
    """Suits a graph without small cuts."""

    limit = _DIAGONAL_ITERATIONS

    def __init__(self, rows: kernels.Rows) -> None:
        self._rows, self._inverse = rows, np.zeros(len(rows.degrees))

    def update(self) -> None:
        np.divide(1, self._rows.degrees, self._inverse, where=self._rows.degrees > 0)

    def solve(self, rhs: Vector, out: Vector) -> Vector:
        return np.multiply(rhs, self._inverse, out)


class _Forest(_Diagonal):
    """The diagonal, with the entries of a heavy spanning forest.

    Idle arcs make small cuts in any graph, around clumps of nodes that are mostly trees, and the forest
    takes care of those.
    """

    limit = _FOREST_ITERATIONS

    def __init__(self, rows: kernels.Rows) -> None:
        super().__init__(rows)
        owner = np.repeat(np.arange(len(rows.degrees), dtype=np.int32), np.diff(rows.starts))
        self._upper = np.flatnonzero(owner < rows.columns)
        self._ends = owner[self._upper], rows.columns[self._upper]

    def update(self) -> None:
        nodes, (low, high), weight = len(self._inverse), self._ends, self._rows.weights.take(self._upper)
        children, parents, shares = ints(nodes), ints(nodes), np.empty(nodes)
        chosen = heavy_forest(low, high, weight, nodes)
        made = kernels.factor_forest(
            low, high, weight, chosen, children, parents, shares, self._inverse, ints(nodes, 2)
        )
        self._entries = children[:made], parents[:made], shares[:made]

    def solve(self, rhs: Vector, out: Vector) -> Vector:
        kernels.substitute_forest(*self._entries, self._inverse, rhs, out)
        return out
