"""An answer on few paths, and short ones."""

import numpy as np

from .._core.types import Indices, Mask, Vector
from .._kernels import sifting
from .._kernels.crossover import Crossover
from .barrier import Barrier
from .point import Point
from .program import Columns

_HALVINGS = 4  # of a crossover that rounding has spoilt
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

    def split(x: Vector) -> Mask:
        return sifting.totals(columns.first, (tied & (x > 0)).astype(np.float64), 0) > 1

    def pushed(x: Vector, demands: Indices, open_: Indices, tries: int = _HALVINGS) -> Vector:
        # The large go first, and then have room to make up for the small.
        moved, demands = x.copy(), demands[np.argsort(-barrier.size[demands], kind="stable")]
        room = limits - columns.traffic(x, barrier.links)
        Crossover(columns, cost, length, moved, room, held).settle(demands, open_)
        sifting.settle(columns.first, barrier.total, columns.refusals, _TRACE, moved)
        if (columns.traffic(moved, barrier.links) <= most).all():
            return moved
        # Rounding builds up over a long run of pivots, so try each half, and then what they leave.
        for half in np.array_split(demands, 2) if tries else ():
            x = pushed(x, half, open_, tries - 1)
        return pushed(x, demands[split(x)[demands]], open_, 0) if tries else x

    x = pushed(x, np.flatnonzero(split(x)), tied.view(np.uint8))
    # A link that filled on the way may have kept a demand off its shortest path, and have room by now.
    shortest = tied & (length == columns.each(columns.least(np.where(tied, length, np.inf))))
    detoured = (columns.totals(shortest * x) == 0) & (columns.totals(x) > 0)
    if not detoured.any():
        return x
    return pushed(x, np.flatnonzero(detoured | split(x)), tied.view(np.uint8) + shortest, 0)
