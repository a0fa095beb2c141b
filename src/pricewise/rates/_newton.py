"""The default for strictly concave utilities: a semismooth Newton method on the link prices.

It solves the complementarity problem of Bai and Raghunathan (2013), globalised by a line search on
the dual function. Only links that look busy take part. Far from the optimum, each flow's sensitivity
is the secant through its response and its backed-off rate, which is exact for a single link.
"""

import math

import numpy as np

from .._driver import Driver, Steps
from .._kernels.routes import PriceStep
from .._types import Indices, Vector
from ._certificate import RESIDUAL_FACTOR
from ._market import Market, Settlement

_SINGLE_FROM = 3000  # links; fewer fit the fastest cache in double precision too
_PATIENCE = 12  # iterations without halving the gap or the distance
_ENTRIES_BETWEEN_CHECKS = 30_000_000


def newton(market: Market, driver: Driver, start: Vector | None) -> Steps:
    """Steps from the `start` prices of all links, or from opening prices. Returns when it stalls."""
    prices, threads = _open(market, start), market.flows.threads
    step = PriceStep(market.spare, threads)
    bound, traffic = market.respond(prices)
    caution, products, length, easy = 0.4, 0, 1.0, True
    watch, distance = _Watch(), math.inf
    while True:
        state = market.settle(prices, bound, traffic)
        yield {"links": len(prices), "products": products, "step": length}
        if watch.stalled(state, products):
            return
        refocused = _refocus(market, prices, traffic, state)
        if refocused is not None:
            prices, traffic, step = refocused, market.flows.traffic(), PriceStep(market.spare, threads)
        slow, distance = length < 1 or state.distance > 0.6 * distance, state.distance
        if (
            slow
            and distance > RESIDUAL_FACTOR * driver.tol
            and (cleared := _clear(market, driver, prices, traffic)) is not None
        ):
            prices = cleared
            bound, traffic = market.respond(prices)
            state = market.settle(prices, bound, traffic)
        products = _find_step(market, driver, step, prices, traffic, state, caution, easy)
        for length in (1.0, 0.5, 0.25, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 0.0):
            trial = np.empty(len(prices))
            slope = step.trial(length, trial)
            new_bound, traffic = market.respond(trial)
            change = new_bound - bound
            if abs(change) <= 1e-11 * (abs(bound) + state.scale):
                # The difference is lost in rounding, as light flows' gains always are; slopes still show it.
                change = (slope + step.slope_at(trial, traffic)) / 2 - 1e-30 * state.scale
            if change <= 1e-4 * min(slope, 0):
                break
            driver.check_time()
        prices, bound, easy = trial, new_bound, easy and length == 1 and products < 150
        caution = caution / 2 if length == 1 else min(4 * max(caution, 0.05), 1e4)


def _open(market: Market, start: Vector | None) -> Vector:
    live = market.links.live
    if start is None:
        focus, prices = market.opening_prices(drop=True)
    else:
        focus = live[start[live] > 0]
        prices = start[focus]
    market.set_focus(focus, _without(live, focus, len(market.links.spare)))
    return prices


def _without(links: Indices, some: Indices, count: int) -> Indices:
    stay = np.ones(count, bool)
    stay[some] = False
    return links[stay[links]]


def _refocus(market: Market, prices: Vector, traffic: Vector, state: Settlement) -> Vector | None:
    """Bring in overloaded links, and drop idle ones if they cost much. Returns the prices, if it did."""
    counts = market.links.counts
    busy = 1 - min(0.2, max(0.01, 3 * state.gap))
    if not state.overloaded and market.entries < 20_000:
        return None
    stay = (prices > 0) | (traffic > busy * market.spare)
    if not state.overloaded and counts[market.focus[stay]].sum() > 0.85 * market.entries:
        return None
    chosen = np.zeros(len(counts), bool)
    chosen[market.focus[stay]] = True
    chosen[market.others[state.other_load > busy]] = True
    whole, live = market.judge.all_prices(market.focus, prices), market.links.live
    market.set_focus(chosen.nonzero()[0], live[~chosen[live]])
    return whole[market.focus]


def _clear(market: Market, driver: Driver, prices: Vector, traffic: Vector) -> Vector | None:
    """Give each link that is far from balance its own best price, the dearest first.

    A link's flows may pay prices many orders of magnitude apart. Newton's model then sees only the
    cheapest, and would take a step for each order; this exact coordinate descent crosses them at once.
    """
    error = traffic / market.spare - 1
    error = np.where(prices > 0, np.abs(error), error)
    far = np.flatnonzero(error > min(0.1, 0.2 * error.max(initial=0)))
    far, prices = far[np.argsort(-prices[far], kind="stable")], prices.copy()
    pieces = 1 + int(market.links.counts[market.focus[far]].sum()) * 30 // _ENTRIES_BETWEEN_CHECKS
    for piece in np.array_split(far, pieces):
        driver.check_time()
        cleared = market.flows.clear(market.focus[piece], market.spare[piece], prices[piece])
        if cleared is None:
            return None
        prices[piece] = cleared
    return prices


def _find_step(
    market: Market,
    driver: Driver,
    step: PriceStep,
    prices: Vector,
    traffic: Vector,
    state: Settlement,
    caution: float,
    easy: bool,
) -> int:
    """Solve the model no more accurately than the next iterate can use. Returns the products taken."""
    gap, distance, tol = max(state.gap, 1e-300), min(max(state.distance, 1e-300), 1.0), driver.tol
    needed = 0.3 * min(tol / gap, RESIDUAL_FACTOR * tol / distance)
    accuracy = min(0.1, max(math.sqrt(gap), 0.1 * distance, needed))
    curvature = market.flows.curvature()
    step.begin(prices, traffic, curvature, caution, 0.05 * distance, accuracy)
    hessian = market.flows.hessian(_single_unit(prices, curvature) if easy and accuracy > 1e-5 else 0.0)
    budget = 1 + _ENTRIES_BETWEEN_CHECKS // (market.entries + 1000)
    while not step.iterate(hessian, budget, 0.1 * RESIDUAL_FACTOR * tol):
        driver.check_time()
    return step.products


def _single_unit(prices: Vector, curvature: Vector) -> float:
    """The largest price, if products would gain from single precision and fit its range; else 0."""
    if len(prices) < _SINGLE_FROM or not curvature.min() > 1e-10 * curvature.max():
        return 0.0
    return float(prices.max())


class _Watch:
    """Notices when the steps no longer get anywhere."""

    def __init__(self) -> None:
        self._gap = self._distance = math.inf
        self._waited = 0

    def stalled(self, state: Settlement, products: int) -> bool:
        if 1e-13 < state.gap < self._gap / 2:
            self._gap, self._waited = state.gap, 0
        if state.distance < self._distance / 2:
            self._distance, self._waited = state.distance, 0
        self._waited += 1 + products // 200
        return self._waited > _PATIENCE
