"""An answer on few paths, and short ones."""

import numpy as np

from .._core.types import Mask, Vector
from .._kernels import sifting
from .._kernels.crossover import Crossover
from .barrier import Barrier
from .point import Point
from .program import Columns

_TRACE = 1e-12  # of a demand's rate: what rounding leaves on a path where two empty at once


def vertex(barrier: Barrier, columns: Columns, point: Point, tol: float) -> Vector:
    """Rates as good as the point's, of which no more demands split than there are full links."""
    program, x = barrier.program, point.x.copy()
    sifting.settle(columns.first, barrier.total, columns.refusals, _TRACE, x)
    if program.length is None or columns.counts.max() - columns.refusals == 1:
        return x
    traffic = columns.traffic(x, barrier.links)
    limits = program.limits(program.least_stretch(traffic))
    cost, length = program.prices(columns, np.zeros(barrier.links)), columns.sums(program.length)
    tied = x > 0
    if columns.refusals:
        cost[columns.heads] = point.value
        tied[columns.heads] &= ~barrier.curved
    held = (point.tolls > 0).view(np.uint8)
    # An overload is mended by refusing a little, or counts against the load; otherwise it must be rounding.
    mendable = columns.refusals or program.stretch is not None
    most = np.maximum(traffic, limits) * (1 + min(tol / 10, 1e-9 if mendable else 1e-11))

    def pushed(chosen: Mask, open_: Mask | Vector) -> Vector:
        moved, demands = x.copy(), np.flatnonzero(chosen)
        # The large go first, and then have room to make up for the small.
        demands = demands[np.argsort(-barrier.size[demands], kind="stable")]
        room = limits - columns.traffic(x, barrier.links)
        Crossover(columns, cost, length, moved, room, held).settle(demands, open_.astype(np.uint8))
        sifting.settle(columns.first, barrier.total, columns.refusals, _TRACE, moved)
        return moved if (columns.traffic(moved, barrier.links) <= most).all() else x

    x = pushed(sifting.totals(columns.first, tied * 1.0, 0) > 1, tied)
    # A link that filled on the way may have kept a demand off its shortest path, and have room by now.
    shortest = tied & (length == columns.each(columns.least(np.where(tied, length, np.inf))))
    used = sifting.totals(columns.first, (tied & (x > 0)) * 1.0, 0)
    detoured = (columns.totals(shortest * x) == 0) & (columns.totals(x) > 0)
    return pushed(detoured | (used > 1), tied * 1 + shortest) if detoured.any() else x
