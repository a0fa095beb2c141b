"""Networks for `NetworkFlow`."""

from typing import NamedTuple

import numpy as np

from .._core.checks import whole_number
from .._core.types import Indices, Vector

__all__ = ["FlowNetwork", "expander_network", "five_node_network", "grid_network"]


class FlowNetwork(NamedTuple):
    """Arcs and supplies that some flow meets strictly below every `capacity`."""

    tail: Indices
    head: Indices
    supply: Vector
    capacity: Vector


def five_node_network() -> FlowNetwork:
    """The example of Boyd, Xiao, Mutapcic and Mattingley (§6.3).

    Examples
    --------
    >>> import pricewise as pw
    >>> tail, head, supply, capacity = pw.gallery.five_node_network()
    >>> round(pw.NetworkFlow(tail, head, supply, pw.costs.Queueing(capacity)).solve().objective, 6)
    2.476482
    """
    tail, head = np.array([0, 0, 1, 1, 2, 2, 3]), np.array([1, 2, 2, 3, 3, 4, 4])
    return FlowNetwork(tail, head, np.array([0.2, 0.6, 0, 0, -0.8]), np.ones(7))


def grid_network(side: int, seed: int = 0) -> FlowNetwork:
    """A square of nodes with an arc each way between neighbours: 4 × `side` × (`side` - 1) arcs."""
    side = whole_number("side", side, least=2)
    node = np.arange(side * side).reshape(side, side)
    a = np.concatenate([node[:, :-1].ravel(), node[:-1].ravel()])
    b = np.concatenate([node[:, 1:].ravel(), node[1:].ravel()])
    return _supplied(np.concatenate([a, b]), np.concatenate([b, a]), side * side, np.random.default_rng(seed))


def expander_network(nodes: int, seed: int = 0) -> FlowNetwork:
    """A ring with four random arcs for each node: 5 × `nodes` arcs, and no small cut."""
    nodes, rng = whole_number("nodes", nodes, least=2), np.random.default_rng(seed)
    ring, extra = np.arange(nodes), rng.integers(0, nodes, 4 * nodes)
    head = np.concatenate([ring + 1, extra + rng.integers(1, nodes, 4 * nodes)]) % nodes
    return _supplied(np.concatenate([ring, extra]), head, nodes, rng)


def _supplied(tail: Indices, head: Indices, nodes: int, rng: np.random.Generator) -> FlowNetwork:
    capacity = rng.uniform(1, 10, len(tail))
    flow = capacity * rng.uniform(0.01, 0.8, len(tail))
    supply = np.bincount(tail, flow, nodes) - np.bincount(head, flow, nodes)
    return FlowNetwork(tail, head, supply.astype(np.float64), capacity)
