"""Finds the busy links outside the working set, without adding up the traffic of them all each time.

No link's traffic has grown by more than the flow that has grown most. So a link is looked at again only
when the product of those growths could have brought it to `BUSY`.
"""

import math

import numpy as np

from .._core.types import Indices, Vector
from .._kernels.responses import growth_since
from .._kernels.rows import Rows
from ._flows import BUSY

_NONE: Indices = np.empty(0, np.int64)
_WIDEST_GROWTH = 1e100  # and its inverse; beyond, the count starts again, well within floating point


class Watch:
    """Over `links`, which have this `spare` capacity."""

    def __init__(self, rows: Rows, links: Indices, spare: Vector, threads: int) -> None:
        self._rows, self._links, self._spare, self._threads = rows, links, spare, threads
        self._due, self._traffic = np.zeros(len(links)), np.empty(len(links))
        self._outside, self._any = np.ones(len(links), bool), True
        self._growth = 1.0
        self._rates: Vector | None = None

    def ignore(self, working: Indices) -> None:
        """Watch all but these."""
        outside = np.ones(self._rows.height, bool)
        outside[working] = False
        outside, was_outside = outside.take(self._links), self._outside
        changed = (outside != was_outside).nonzero()[0]
        self._due[changed] = np.where(outside[changed], 0.0, math.inf)
        self._outside, self._any = outside, len(working) < len(outside)

    def busy(self, rates: Vector) -> tuple[Indices, Vector]:
        """The links that are busy under these rates, with their traffic."""
        if not self._any:
            return _NONE, np.empty(0)
        if self._rates is None:
            self._rates = rates.copy()
        else:
            self._growth *= growth_since(self._rates, rates)
        if not 1 / _WIDEST_GROWTH < self._growth < _WIDEST_GROWTH:
            self._growth, self._due[self._outside] = 1.0, 0.0
        links, traffic, now = self._links, self._traffic, self._growth
        self._rows.gather_due(links, rates, traffic, self._due, now, self._spare, BUSY, self._threads)
        found = (self._due <= now).nonzero()[0]
        return links[found], traffic[found]
