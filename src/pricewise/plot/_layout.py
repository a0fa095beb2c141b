"""Places for the nodes that have no coordinates."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from .._core.types import Indices, Vector

_PIVOTS = 50  # nodes whose distances fix the first layout
_MOST_REFINED = 400  # nodes; refining takes dense matrices
_REFINEMENTS = 60  # after which the picture hardly changes
_NUDGE, _ROW_GAP, _JITTER = 0.03, 0.08, 0.005  # of the picture's width
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def complete(points: Vector, tail: Indices, head: Indices) -> Vector:
    """Fill in the rows of `points` that are NaN. The same input gives the same picture."""
    known = np.isfinite(points).all(axis=1)
    if known.all():
        return points
    ends = np.concatenate([tail, head]).astype(np.int32), np.concatenate([head, tail]).astype(np.int32)
    adjacent = sp.csr_array((np.ones(len(ends[0])), ends), shape=(len(points),) * 2)
    adjacent.data[:] = 1
    return _beside_neighbours(points, known, adjacent) if known.sum() >= 2 else _from_hops(adjacent)


def _beside_neighbours(points: Vector, known: Any, adjacent: Any) -> Vector:
    points, known = np.where(known[:, None], points, 0), known.copy()
    low, span = points[known].min(axis=0), np.ptp(points[known], axis=0).max() or 1
    angle = _GOLDEN_ANGLE * np.arange(len(points))
    nudge = _NUDGE * span * np.column_stack([np.cos(angle), np.sin(angle)])
    while (fresh := ~known & ((count := adjacent @ known.astype(float)) > 0)).any():
        points[fresh] = (adjacent @ points)[fresh] / count[fresh, None] + nudge[fresh]
        known |= fresh
    # Nodes with no path to a placed node stand in a row underneath.
    points[~known] = low + np.outer(np.linspace(0, span, (~known).sum()), [1, 0]) - [0, _ROW_GAP * span]
    return points


def _from_hops(adjacent: Any) -> Vector:
    """Distances on the page follow hop counts: pivot MDS (Brandes and Pich, 2007), then less stress."""
    nodes = adjacent.shape[0]
    rows, nearest = [], np.full(nodes, np.inf)
    for _ in range(min(nodes, _PIVOTS)):
        rows.append(dijkstra(adjacent, indices=int(np.argmax(nearest))))
        nearest = np.minimum(nearest, rows[-1])
    squares = _capped(np.array(rows)) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(squares, full_matrices=False)
    points = np.zeros((nodes, 2))
    points[:, : len(sizes[:2])] = directions[:2].T * np.sqrt(sizes[:2])
    # Nodes with the same neighbours would otherwise share one spot.
    points += _JITTER * (np.ptp(points) or 1) * np.random.default_rng(0).standard_normal(points.shape)
    if 1 < nodes <= _MOST_REFINED:
        points = _less_stress(points, _capped(dijkstra(adjacent)))
    return points


def _capped(hops: Vector) -> Vector:
    reachable = np.isfinite(hops)
    return np.where(reachable, hops, hops[reachable].max() / 2 + 2)


def _less_stress(points: Vector, hops: Vector) -> Vector:
    """Stress majorisation (Gansner, Koren and North, 2005)."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1)
    for _ in range(_REFINEMENTS):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pull = weight * hops / np.maximum(apart, 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points
