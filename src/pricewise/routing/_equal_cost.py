"""What routers do unaided: shortest paths, split evenly at each node between equally short ways on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Mask, Vector
from .._kernels.equal_cost import split_evenly
from ._k_shortest import by_target, linked

# Entries listed in one call of the kernel: a fraction of a second's work, so that Ctrl-C is heard.
_BATCH_ENTRIES = 1 << 21
# A link of no length counts as this share of the shortest other, or a tie could lead round in a circle.
_NEXT_TO_NOTHING = 1e-6


def equal_cost_shares(
    nodes: int,
    tail: Indices,
    head: Indices,
    length: Vector,
    source: Indices,
    target: Indices,
    through: Mask | None = None,
) -> Iterator[tuple[Indices, Any]]:
    """Batches of demands, each with a CSC array of links × those demands: the share that a link carries.

    A demand that has no path, or needs none, has an empty column. A link of infinite length is never taken.
    """
    if not len(tail):
        yield np.arange(len(source)), sp.csc_array((0, len(source)))
        return
    positive = length[(length > 0) & np.isfinite(length)]
    least = positive.min() if len(positive) else 1
    graph = linked(nodes, tail, head, np.maximum(length, _NEXT_TO_NOTHING * least), through)
    order, sources, targets = by_target(nodes, source, target)
    counts, room = np.empty(len(order), np.int32), _BATCH_ENTRIES + len(tail)
    links, shares = np.empty(room, np.int32), np.empty(room)
    while len(order):
        done = split_evenly(graph, sources, targets, counts, links, shares)
        starts = np.append(0, np.cumsum(counts[:done])).astype(np.int32)
        parts = (shares[: starts[-1]].copy(), links[: starts[-1]].copy(), starts)
        yield order[:done], sp.csc_array(parts, shape=(len(tail), done))
        order, sources, targets = order[done:], sources[done:], targets[done:]
