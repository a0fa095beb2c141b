"""Newton's quadratic model of the dual function, and the two ways to minimise it.

Where links have few flows, a vector over the flows is no dearer to reach than one over the links, and
relaxation needs a third of the passes that conjugate gradients do. Elsewhere, or once relaxation has
proved slow, conjugate gradients take over.
"""

import math
from collections.abc import Callable

import numpy as np

from .._core.types import Indices, Vector
from .._kernels.routes import PriceStep, Relaxation
from ._market import Market

EXACT_BELOW = 2000  # entries; on fewer, products cost less than the Python around them
FEW_FLOWS, MANY_FLOWS = 16, 30  # on the mean link
ENTRIES_BETWEEN_CHECKS = 30_000_000
_PARTNERS_FROM = 30  # links; on fewer, conjugate gradients end in a few steps anyway
_SINGLE_FROM = 3000  # links; fewer fit the fastest cache in double precision too
_SINGLE_ACCURACY = 1e-5
_SWEEPS_TO_HALVE = 5  # the error; a slower relaxation loses to conjugate gradients


class Model:
    """`step` holds the last minimiser over the market's focus, and `products` the work that it took."""

    step: PriceStep

    def __init__(self, market: Market, pause: Callable[[], None]) -> None:
        self._market, self._flows, self._pause = market, market.flows, pause
        self._partners: Indices | None = None
        self._relaxation: Relaxation | None = None
        self._focus: Indices | None = None
        self._relaxing, self.products = True, 0
        self.single = True
        """Whether single precision may be tried."""

    def minimise(self, begin: Callable[[PriceStep, Vector], None], accuracy: float, top_price: float) -> None:
        """`begin(step, curvature)` sets the model up, with this `accuracy`."""
        market = self._market
        if self._focus is not market.focus:
            self._follow_focus()
        relaxation = self._relaxation if self._relaxing else None
        curvature, sweeps = np.empty(len(market.focus)), 0
        if relaxation and top_price > 0 and self._flows.linearise(relaxation, curvature):
            begin(self.step, curvature)
            done = self._relax(relaxation, accuracy, top_price)
            sweeps = round(relaxation.sweeps)
            if done:
                self.products = sweeps
                return
        else:
            curvature = self._flows.curvature()
            begin(self.step, curvature)
        self._relaxing, self._relaxation, relaxation = False, None, None
        self._pair(curvature)
        single = self.single and accuracy > _SINGLE_ACCURACY and len(curvature) >= _SINGLE_FROM
        hessian = self._flows.hessian(top_price if single and _fits_single(curvature) else 0.0)
        while not self.step.iterate(hessian, 1 + ENTRIES_BETWEEN_CHECKS // (market.entries + 1000)):
            self._pause()
        self.products = sweeps + self.step.products

    def _follow_focus(self) -> None:
        market = self._market
        if self._partners is not None and self._focus is not None:
            self._partners = _renumbered(self._partners, self._focus, market.focus, len(market.links.spare))
        self._focus, self._relaxation = market.focus, None
        self.step = PriceStep(market.spare, self._flows.threads)
        if self._relaxing and EXACT_BELOW <= market.entries < FEW_FLOWS * len(market.focus):
            self._relaxation = self._flows.relaxation(market.focus)

    def _relax(self, relaxation: Relaxation, accuracy: float, top_price: float) -> bool:
        """Whether it reached the accuracy. If not, conjugate gradients can go on from what it gained."""
        relaxation.begin(self.step, top_price)
        first = relaxation.mean
        enough = max(accuracy, _SINGLE_ACCURACY) * first
        enough_worst = max(self.step.enough_worst, _SINGLE_ACCURACY * relaxation.worst)
        level, since = math.inf, 0.0
        while True:
            relaxation.sweep()
            if relaxation.mean <= enough and relaxation.worst <= enough_worst:
                break
            if not relaxation.mean < math.inf:
                return False
            if relaxation.mean < level / 2:
                level, since = relaxation.mean, relaxation.sweeps
            elif relaxation.sweeps > since + _SWEEPS_TO_HALVE:
                self._relaxing = False
                break
            self._pause()
            relaxation.polish()
        if relaxation.mean <= first:
            relaxation.finish(self.step)
        return relaxation.mean <= max(enough, 0.03 * first)

    def _pair(self, curvature: Vector) -> None:
        """Precondition links with partners.

        The search is dear where links have few flows. There it waits for the second step, when the idle
        links are gone, and is not repeated.
        """
        market = self._market
        cheap = market.entries > MANY_FLOWS * len(market.focus)
        if len(market.focus) < _PARTNERS_FROM or not (cheap or self.products):
            return
        if cheap and self.products > 40:
            self._partners = None
        if found := self._flows.partners(market.focus, curvature, self._partners):
            self._partners = found[0]
            self.step.pair(*found)


def _renumbered(partners: Indices, old: Indices, new: Indices, links: int) -> Indices:
    """Partners as positions in a new focus; -2, to be sought, for a new link or one whose partner left."""
    place = np.full(links, -2, np.int32)
    place[new] = np.arange(len(new), dtype=np.int32)
    by_link = np.full(links, -2, np.int32)
    by_link[old] = np.where(partners >= 0, place[old[partners]], -1)
    return by_link[new]


def _fits_single(curvature: Vector) -> bool:
    """Whether the links that respond at all lie well within the range of single precision."""
    top = curvature.max()
    return bool(top > 0 and np.count_nonzero(curvature > 1e-10 * top) == np.count_nonzero(curvature > 0))
