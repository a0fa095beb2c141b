"""Kernels for network flow. A is the incidence matrix: -1 at an arc's tail and +1 at its head."""

from typing import Any

import scipy.sparse as sp

from .._core.checks import real_array, vector, whole_number
from .._core.threads import kernel_threads
from .._core.types import Vector
from .._kernels.laplacian import Rows
from ..costs._base import Arcs, Cost, checked_cost
from ..flow._graph import Graph
from ..flow._sources import bounds, checked_graph

__all__ = ["arc_responses", "node_surplus", "potential_differences", "weighted_laplacian"]


def _by_node(name: str, values: Any, tail: Any, head: Any) -> tuple[Graph, Vector]:
    array = real_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must have an entry for each node, not shape {array.shape}")
    return checked_graph(tail, head, len(array)), vector(name, array, len(array), "node")


def potential_differences(tail: Any, head: Any, potentials: Any, *, threads: int | None = None) -> Vector:
    """Δν = Aᵀν: each arc's head's potential less its tail's. Flow runs where it is negative.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.potential_differences([0, 1], [1, 2], [5, 3, 0])
    array([-2., -3.])
    """
    graph, potentials = _by_node("potentials", potentials, tail, head)
    return Graph(graph.head, graph.tail, graph.nodes).drops(potentials, kernel_threads(threads))


def arc_responses(
    cost: Cost, differences: Any, *, lower: Any = None, upper: Any = None, threads: int | None = None
) -> Vector:
    """The flow x within its bounds that minimises φ(x) + Δν x on each arc.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.arc_responses(pw.costs.Queueing(1), [-4, 2])
    array([0.5, 0. ])
    """
    arcs = Arcs(real_array("differences", differences).size)
    drop = -arcs.vector("differences", differences)
    curves = checked_cost(cost)._curves(arcs).threaded(kernel_threads(threads))
    return curves.respond(drop, *bounds(curves, arcs, lower, upper))[0]


def node_surplus(tail: Any, head: Any, flow: Any, supply: Any) -> Vector:
    """A x + s: what enters each node and does not leave.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.node_surplus([0, 1], [1, 2], [2, 1], [2, 0, -2])
    array([ 0.,  1., -1.])
    """
    graph, supply = _by_node("supply", supply, tail, head)
    return graph.surplus(vector("flow", flow, graph.arcs, "arc"), supply)


def weighted_laplacian(tail: Any, head: Any, weight: Any, nodes: int) -> Any:
    """A D Aᵀ as a SciPy CSR array, where D has the arcs' `weight` on its diagonal.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.weighted_laplacian([0, 1], [1, 0], [2, 1], 2).toarray()
    array([[ 3., -3.],
           [-3.,  3.]])
    """
    graph = checked_graph(tail, head, whole_number("nodes", nodes, least=0))
    proper = graph.tail != graph.head
    rows = Rows(graph.only(proper).moves, 1)
    rows.update(vector("weight", weight, graph.arcs, "arc")[proper])
    between = sp.csr_array((rows.weights, rows.columns, rows.starts), shape=(graph.nodes, graph.nodes))
    matrix = sp.diags_array(rows.degrees, format="csr") - between
    matrix.sort_indices()
    return matrix
