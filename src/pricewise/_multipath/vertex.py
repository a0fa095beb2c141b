"""An answer on few paths."""

import numpy as np

from .._core.types import Vector
from .._kernels import sifting
from .._kernels.crossover import Crossover
from .point import Barrier, Point
from .program import Columns

_TRACE = 1e-12  # of a demand's rate: what rounding leaves on a path where two empty at once


def vertex(barrier: Barrier, columns: Columns, point: Point, tol: float) -> Vector:
    """Rates as good as the point's, of which no more demands split than there are full links."""
    program, x = barrier.program, point.x.copy()
    sifting.settle(columns.first, barrier.total, columns.refusals, _TRACE, x)
    if columns.counts.max() - columns.refusals == 1:
        return x
    used = sifting.totals(columns.first, (x > 0) * 1.0, 0)
    if columns.refusals:
        used -= barrier.curved & (x[columns.heads] > 0)
    split = np.flatnonzero(used > 1)
    if not len(split):
        return x
    traffic = columns.traffic(x, barrier.links)
    limits = program.limits(least_stretch(barrier, traffic))
    cost = program.prices(columns, np.zeros(barrier.links))
    if columns.refusals:
        cost[columns.heads] = point.value
    pushed = x.copy()
    crossover = Crossover(columns, cost, pushed, limits - traffic, (point.tolls > 0).view(np.uint8))
    # The large go first, and then have room to make up for the small.
    crossover.settle(split[np.argsort(-barrier.size[split], kind="stable")], barrier.curved.view(np.uint8))
    sifting.settle(columns.first, barrier.total, columns.refusals, _TRACE, pushed)
    sound = columns.traffic(pushed, barrier.links) <= np.maximum(traffic, limits) * (1 + min(tol / 10, 1e-11))
    return pushed if sound.all() else x


def least_stretch(barrier: Barrier, traffic: Vector) -> float:
    program = barrier.program
    if program.stretch is None:
        return 0.0
    stretchy = program.stretch > 0
    return float(np.max((traffic - program.capacity)[stretchy] / program.stretch[stretchy]))
