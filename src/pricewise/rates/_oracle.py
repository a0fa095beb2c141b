"""The dual oracle that the price methods share: post prices, hear the traffic, back off, tell the judge."""

from typing import NamedTuple

import numpy as np

from .._core.types import Indices, Vector
from .._kernels.price_step import rescale_prices
from ..linalg.cg import dot
from ._certificate import Judge
from ._flows import Flows, Survey
from ._links import Links

_NONE: Indices = np.empty(0, np.int64)
BUSY = 0.8  # the least load at which a link with no price is worth a place in the working set
# For each opening round: the power of the load, in units of α, and the load below which a link drops out.
_OPENING = ((1.0, 0.0), (1.5, 0.2), (1.5, 0.4), (1.5, 0.6), (1.5, 0.7), (1.0, BUSY))


class Recovery(NamedTuple):
    """How good the feasible rates are that were recovered from some prices."""

    utility: float
    scale: float
    gap: float
    distance: float
    other_load: Vector  # of the `others`, before any back-off for their sake; exact from BUSY up
    overloaded: bool  # whether one of those was


class Oracle:
    """Prices are posted on the `working` set of links; the `others` that are live have a price of zero."""

    def __init__(self, flows: Flows, links: Links, survey: Survey, judge: Judge, tol: float) -> None:
        self.flows, self.links, self.survey, self.judge = flows, links, survey, judge
        self.working = self.others = _NONE
        self.evaluations = 0  # of all the flows' responses
        # Loads are overstated by the rounding of a sum, so that the rates fit in any order of summation.
        self._safety = 1 + min(links.rounding, tol / 8)

    def restrict(self, working: Indices, watch_others: bool = True) -> None:
        """Choose the links that may have a price. Other live links are watched, unless they cannot fill."""
        others, live = _NONE, self.links.live
        if watch_others and len(working) < len(live):
            outside = np.ones(len(self.links.spare), bool)
            outside[working] = False
            others = live.compress(outside.take(live))
        self.working, self.others = working, others
        self.spare = self.links.spare.take(working)
        self._per_spare = self._safety / self.spare
        self._harmless = self.links.spare.take(others)
        self._per_other_spare = self._safety / self._harmless
        self._harmless *= BUSY
        self.entries = int(self.links.counts[working].sum())
        self.flows.restrict(working)

    def respond(self, prices: Vector) -> tuple[float, Vector]:
        """The dual function, an upper bound on the utility, and the traffic of the best responses."""
        self.evaluations += 1
        surplus, traffic = self.flows.respond(prices)
        return surplus + dot(prices, self.spare), traffic

    def demand(self, links: Indices, prices: Vector) -> Vector:
        """The traffic of the best responses to the prices of any links."""
        self.evaluations += 1
        return self.flows.demand(links, prices)

    def recover(self, prices: Vector, bound: float, traffic: Vector) -> Recovery:
        """Back the responses off to feasible rates (Boyd et al., eq. 19), and offer them to the judge."""
        load = self.flows.back_off(traffic * self._per_spare, self.others, self._harmless)
        load *= self._per_other_spare
        over = (load > 1).nonzero()[0]
        utility, scale, distance = self.flows.assess(self.others[over], load[over])
        gap = self.judge.offer(self.working, prices, bound, utility, scale, distance)
        return Recovery(utility, scale, gap, distance, load, len(over) > 0)

    def opening_prices(self, drop: bool) -> tuple[Indices, Vector]:
        """Live links and prices of the right size for them, in any units; with `drop`, only busy links.

        Multiplying each price by a power of its link's load is exact for one link, and finds most of
        the bottlenecks of a network in a few rounds.
        """
        links, power = self.links.live.copy(), self.survey.power
        counts, spare = self.links.counts[links], self.links.spare[links]
        paid, shifted = self.flows.spending(links, counts / spare)
        capacity, base = self.links.spare, None
        if shifted is not None:
            base = self.links.scattered(links, shifted)
            capacity, spare = capacity + base, spare + shifted
        prices = paid / spare
        prices *= min(1.0, self.survey.size / max(1, int(counts.sum())))
        for share, least in _OPENING if power > 0 else ():
            traffic = self.demand(links, prices)
            if base is not None:
                traffic += base[links]
            kept = rescale_prices(links, prices, traffic, capacity, share * power, least if drop else -1)
            links, prices = links[:kept], prices[:kept]
        return links, prices
