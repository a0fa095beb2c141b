"""The default for strictly concave utilities: a semismooth Newton method on the link prices.

It solves the complementarity problem of Bai and Raghunathan (2013), globalised by a line search on
the dual function. Only links that look busy take part. Far from the optimum, each flow's sensitivity
is the secant through its response and its backed-off rate, which is exact for a single link.
"""

import math

import numpy as np

from .._core.driver import Driver, Steps
from .._core.types import Indices, Vector
from .._kernels.routes import PriceStep
from ._certificate import RESIDUAL_FACTOR
from ._market import BUSY, Market, Settlement
from ._model import ENTRIES_BETWEEN_CHECKS, EXACT_BELOW, MANY_FLOWS, Model

_PATIENCE = 12  # iterations without halving the gap or the distance
_LENGTHS = (1.0, 0.5, 0.25, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 0.0)
_DROPPING_FROM = 20_000  # entries; on fewer, a new layout costs more than it saves


def newton(market: Market, driver: Driver, start: Vector | None) -> Steps:
    """Steps from the `start` prices of all links, or from opening prices. Returns when it stalls."""
    method = _Newton(market, driver, start)
    best_gap = best_distance = math.inf
    last = Settlement(0, 0, math.inf, math.inf, np.empty(0), False)
    waited = 0
    while waited <= _PATIENCE:
        state = method.settle()
        figures = {"links": len(method.prices), "products": method.model.products, "step": method.length}
        yield {**figures, "evaluations": market.evaluations}
        waited += 1 + method.model.products // 200
        if 1e-13 < state.gap < best_gap / 2:
            best_gap, waited = state.gap, 0
        if state.distance < best_distance / 2:
            best_distance, waited = state.distance, 0
        method.refocus(state)
        steady = state.distance <= 0.6 * last.distance or 1e-13 < state.gap < last.gap / 8
        slow = method.length < 1 or not steady or (state.overloaded and state.gap > 0.1)
        last = state
        if slow and state.distance > RESIDUAL_FACTOR * driver.tol and method.clear():
            state = method.settle()
        method.find_step(state)
        method.search(state)


class _Newton:
    def __init__(self, market: Market, driver: Driver, start: Vector | None) -> None:
        self.market, self.flows, self.driver = market, market.flows, driver
        self.model = Model(market, driver.check_time)
        live = market.links.live
        if start is not None:
            focus, self.prices = self._mend(start[live], 0.01, 0.95)
        else:
            focus, self.prices = market.opening_prices(drop=True)
            # Where links have many flows the sweeps drop some that matter, and a second layout is dear.
            if market.links.counts.sum() > max(MANY_FLOWS * len(live), _DROPPING_FROM):
                focus, self.prices = self._mend(market.judge.all_prices(focus, self.prices)[live], 0.1, BUSY)
        market.set_focus(focus)
        self.bound, self.traffic = market.respond(self.prices)
        self.caution, self.length = 0.3 if start is None and market.entries >= EXACT_BELOW else 0.05, 1.0

    def _mend(self, prices: Vector, least: float, busy: float) -> tuple[Indices, Vector]:
        """Clear the live links that are over `least` from balance, and pick the priced or `busy` ones."""
        live = self.market.links.live
        self.market.evaluations += 1
        load = self.flows.demand(live, prices) / self.market.links.spare[live]
        if (cleared := self._cleared(live, prices, load, least)) is not None:
            prices = cleared
        chosen = (prices > 0) | (load > busy)
        return live[chosen], prices[chosen]

    def settle(self) -> Settlement:
        return self.market.settle(self.prices, self.bound, self.traffic)

    def refocus(self, state: Settlement) -> None:
        """Bring in the links that are overloaded, and drop idle ones if they cost much."""
        market = self.market
        if not state.overloaded and (market.entries < _DROPPING_FROM or state.gap < 1e-5):
            return
        counts, busy = market.links.counts, max(BUSY, 1 - max(0.01, 3 * state.gap))
        stay = market.focus.compress((self.prices > 0) | (self.traffic > busy * market.spare))
        if not state.overloaded and counts.take(stay).sum() > 0.8 * market.entries:
            return
        chosen = np.zeros(len(counts), bool)
        chosen[stay] = chosen[market.others.compress(state.other_load > busy)] = True
        prices = market.judge.all_prices(market.focus, self.prices)
        market.set_focus(market.links.live.compress(chosen.take(market.links.live)))
        self.prices, self.traffic = prices[market.focus], self.flows.traffic()

    def clear(self) -> bool:
        """Move to the `_cleared` prices; true if there are any."""
        market = self.market
        prices = self._cleared(market.focus, self.prices, self.traffic / market.spare, 0.0)
        if prices is not None:
            self.prices = prices
            self.bound, self.traffic = market.respond(prices)
        return prices is not None

    def _cleared(self, links: Indices, prices: Vector, load: Vector, least: float) -> Vector | None:
        """Give each link that is far from balance, and over `least`, its own best price, the dearest first.

        A link's flows may pay prices many orders of magnitude apart. Newton's model then sees only the
        cheapest, and would take a step for each order; this exact coordinate descent crosses them at once.
        """
        error = np.where(prices > 0, np.abs(load - 1), load - 1)
        far = np.flatnonzero(error > max(least, min(0.1, 0.2 * error.max(initial=0))))
        far, prices = far[np.argsort(-prices[far], kind="stable")], prices.copy()
        work = 30 * int(self.market.links.counts[links[far]].sum())
        for piece in np.array_split(far, 1 + work // ENTRIES_BETWEEN_CHECKS):
            self.driver.check_time()
            cleared = self.flows.clear(links[piece], self.market.links.spare[links[piece]], prices[piece])
            if cleared is None:
                return None
            prices[piece] = cleared
        return prices

    def find_step(self, state: Settlement) -> None:
        """Solve the model no more accurately than the next iterate can use."""
        prices, tol = self.prices, self.driver.tol
        gap, distance = max(state.gap, 1e-300), min(state.distance, 1.0)
        accuracy = min(0.2, max(math.sqrt(gap), 0.1 * distance))
        worst_accuracy = 10 * accuracy
        if accuracy * gap < 100 * tol:  # near enough to aim at the end
            accuracy, worst_accuracy = min(0.2, 0.3 * tol / gap), 0.1 * distance
        if self.market.entries < EXACT_BELOW:
            accuracy = min(accuracy, 1e-4)
        fine = 0.5 * RESIDUAL_FACTOR * tol

        def begin(step: PriceStep, curvature: Vector) -> None:
            keep = 0.05 * distance
            step.begin(prices, self.traffic, curvature, self.caution, keep, accuracy, worst_accuracy, fine)

        self.model.minimise(begin, accuracy, float(prices.max(initial=0)))

    def search(self, state: Settlement) -> None:
        """Armijo's rule on the dual function. Its outcome sets the damping of the next step."""
        step = self.model.step
        for length in _LENGTHS:
            trial = np.empty(len(self.prices))
            slope = step.trial(length, trial)
            bound, self.traffic = self.market.respond(trial)
            change = bound - self.bound
            if abs(change) <= 1e-11 * (abs(self.bound) + state.scale):
                # The difference is lost in rounding, as light flows' gains always are; slopes still show it.
                change = (slope + step.slope_at(trial, self.traffic)) / 2 - 1e-30 * state.scale
            if change <= 1e-4 * min(slope, 0):
                break
            self.driver.check_time()
        self.prices, self.bound, self.length = trial, bound, length
        self.model.single &= length == 1 and self.model.products < 150
        self.caution = self.caution / 4 if length == 1 else min(4 * max(self.caution, 0.05), 1e4)
