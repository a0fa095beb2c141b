"""What routers do unaided: shortest paths, split evenly at each node between equally short ways on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.types import Indices, Vector
from .._kernels.equal_cost import split_evenly
from ._k_shortest import by_target, linked
from ._network import Network
from ._paths import Paths, offsets

# Entries listed in one call of the kernel: a fraction of a second's work, so that Ctrl-C is heard.
_BATCH_ENTRIES = 1 << 21
# A link of no length counts as this share of the shortest other, or a tie could lead round in a circle.
_NEXT_TO_NOTHING = 1e-6


def equal_cost(network: Network) -> Network:
    """The same problem with one route for each demand that has any: its shares of the links."""
    routes = Paths.join([Paths.empty(np.empty(0, np.int32)), *_splits(network)])
    routes = routes.take(np.argsort(routes.owner))
    return replace(network, graph=None, source=None, target=None, paths=routes)


def equal_cost_traffic(network: Network, rates: Vector) -> Vector:
    """What each link would carry, without keeping the routes."""
    traffic = np.zeros(len(network.capacity))
    for routes in _splits(network):
        traffic += routes.traffic(rates[routes.owner], len(traffic))
    return traffic


def _splits(network: Network) -> Iterator[Paths]:
    _, source, target = network.ends()
    yield Paths.empty(np.flatnonzero(source == target))
    usable = (network.limit > 0) & (network.length < np.inf)
    if not usable.any():
        return
    positive = network.length[usable & (network.length > 0)]
    least = _NEXT_TO_NOTHING * positive.min() if len(positive) else 1
    length = np.where(usable, np.maximum(network.length, least), np.inf)
    if (classes := network.classes) is None:
        yield from _batches(network, length, np.flatnonzero(source != target))
        return
    for vehicle, charges in enumerate(classes.charges):
        own = np.flatnonzero((source != target) & (classes.vehicle == vehicle))
        yield from _batches(network, np.where(charges < np.inf, length, np.inf), own)


def _batches(network: Network, length: Vector, demands: Indices) -> Iterator[Paths]:
    graph, source, target = network.ends()
    arrays = linked(graph.nodes, graph.tail, graph.head, length, graph.through)
    order, sources, targets = by_target(graph.nodes, source[demands], target[demands])
    owner, room = demands[order].astype(np.int32), _BATCH_ENTRIES + len(length)
    counts, links, shares = np.empty(len(order), np.int32), np.empty(room, np.int32), np.empty(room)
    while len(owner):
        done = split_evenly(arrays, sources, targets, counts, links, shares)
        reached = np.flatnonzero(counts[:done])
        starts = offsets(counts[reached])
        yield Paths(starts, links[: starts[-1]].copy(), owner[reached], shares[: starts[-1]].copy())
        owner, sources, targets = owner[done:], sources[done:], targets[done:]
