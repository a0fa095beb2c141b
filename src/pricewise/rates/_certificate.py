"""The proof for rates, which every method must pass.

Rates x and link prices λ ≥ 0 are optimal at a tolerance when

- x fits the capacities, to rounding;
- the dual bound at λ exceeds the utility of x by at most the tolerance, relative to Σ x U'(x);
- every flow is within 100 tolerances of its best response to λ; and
- every link is within 100 tolerances of being full, or adds no more than that to any route's price.

The gap alone is blind to flows of little weight, which is why the last two are needed.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.result import Status
from .._core.types import Indices, Vector
from ..linalg.cg import dot
from ._flows import Flows
from ._links import Links

RESIDUAL_FACTOR = 100


class Proof(NamedTuple):
    """The figures of the certificate, without the utilities' constant."""

    objective: float
    bound: float
    gap: float
    residual: float
    traffic: Vector
    violation: float
    holds: bool


def relative_gap(bound: float, objective: float, scale: float) -> float:
    """The gap relative to Σ x U'(x), which is zero when every flow has all that it wants."""
    difference = bound - objective
    if not math.isfinite(difference):
        return math.inf
    return 0.0 if difference <= 0 else difference / scale if scale > 0 else math.inf


class Judge:
    """Keeps the best rates and prices that it is offered, and audits those that look good enough."""

    def __init__(self, flows: Flows, links: Links, constant: float, tol: float) -> None:
        self._flows, self._links, self._constant, self._tol = flows, links, constant, tol
        self._objective, self._bound, self._scale = -math.inf, math.inf, 0.0
        self.best: tuple[Indices, Vector] = (np.empty(0, np.int64), np.empty(0))
        self._latest: tuple[Indices, Vector] = self.best
        self._proof: Proof | None = None
        self.offers = 0

    def offer(
        self, links: Indices, prices: Vector, bound: float, objective: float, scale: float, distance: float
    ) -> float:
        """Consider prices, which must not change afterwards, with the flows' backed-off rates.

        Returns the gap between the two.
        """
        self._latest, self._proof = (links, prices), None
        self.offers += 1
        gap = relative_gap(bound, objective, scale)
        promising = gap <= self._tol and distance <= RESIDUAL_FACTOR * self._tol
        # Light flows do not show in the sums, so a tie goes to the later iterate.
        blur = 1e-14 * (abs(objective) + scale) if math.isfinite(objective) else 0.0
        if promising or bound <= self._bound + blur:
            self.best, self._bound = self._latest, min(bound, self._bound)
        if promising or objective >= self._objective - blur:
            self._flows.keep()
            self._objective, self._scale = max(objective, self._objective), scale
        if promising:
            self.proof()
        return gap

    def proof(self) -> Proof:
        """The certificate's figures for the best rates and prices."""
        if self._proof is None:
            self._proof = self._audit(*self.best)
        return self._proof

    def _audit(self, priced: Indices, prices: Vector) -> Proof:
        links, allowed = self._links, RESIDUAL_FACTOR * self._tol
        audit = self._flows.audit(priced, prices)
        bound = audit.surplus + dot(prices, links.spare[priced])
        gap = relative_gap(bound, audit.utility, audit.scale)
        traffic = audit.traffic if links.reserved is None else audit.traffic + links.reserved
        margin = links.capacity - traffic
        least = float(margin.min(initial=0))
        fits = least == 0 or bool((margin >= -links.rounding * links.capacity).all())
        residual = audit.distance
        slack = margin[priced] / links.capacity[priced]
        doubtful = (slack > allowed) & (prices > 0)
        if np.count_nonzero(doubtful):
            share = prices[doubtful] * self._flows.price_reach(priced[doubtful])
            residual = max(residual, float(np.minimum(slack[doubtful], share).max()))
        holds = fits and gap <= self._tol and residual <= allowed and not np.count_nonzero(prices < 0)
        return Proof(audit.utility, bound, gap, residual, traffic, abs(least), holds)

    def at_rounding(self) -> bool:
        """Whether the answer is as good as floating point allows, so that no method could do better."""
        return self.proof().gap <= max(1e-13, self._links.rounding) and self.proof().residual <= 1e-11

    def verdict(self) -> tuple[Status, str] | None:
        return (Status.OPTIMAL, "") if self._proof is not None and self._proof.holds else None

    def figures(self) -> dict[str, float]:
        gap = self._proof.gap if self._proof else relative_gap(self._bound, self._objective, self._scale)
        return {
            "objective": self._objective + self._constant,
            "bound": self._bound + self._constant,
            "gap": gap,
        }

    def all_prices(self, links: Indices, prices: Vector) -> Vector:
        """Some links' prices, with zeros for the rest."""
        whole = np.zeros(len(self._links.capacity))
        whole[links] = prices
        return whole

    def current_prices(self) -> Vector:
        return self.all_prices(*self._latest)
