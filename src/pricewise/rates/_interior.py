"""A primal-dual interior-point method (Mehrotra, 1992), for utilities with little or no curvature.

Three kinds of quantity must stay positive, each with a price: a link's slack, a flow's rate, and its
distance from a maximum. They are stacked in `primal` and `dual`. The products of the two start at
their natural sizes and fall in proportion, so that light flows converge along with heavy ones.
"""

import numpy as np

from .._driver import Driver, Steps
from .._kernels.responses import secant_slopes
from .._types import Vector
from ._market import Market
from ._system import LinkSystem

_PATIENCE = 15  # iterations in which neither the products nor the residuals halve


def interior_point(market: Market, driver: Driver) -> Steps:
    """Steps from fair shares. Returns when it stalls."""
    market.focus_on_all()
    with np.errstate(all="ignore"):
        point = _Iterate(market, driver)
    best, waited = np.inf, 0
    while waited < _PATIENCE:
        point.offer()
        yield {"links": len(market.focus), "products": point.system.products, "step": point.length}
        point.system.products = 0
        with np.errstate(all="ignore"):
            error = point.advance()
        if not 1e-40 < error < np.inf:
            return
        best, waited = (error, 0) if error < best / 2 else (best, waited + 1)


class _Iterate:
    def __init__(self, market: Market, driver: Driver) -> None:
        self.market, self.flows, self.curves = market, market.flows, market.flows.curves
        links, spare, room = market.focus, market.spare, self.curves.room
        self.system = LinkSystem(
            self.flows.rows, links, self.flows.lanes, self.flows.threads, driver.check_time
        )
        self.free = np.flatnonzero(room > 0)
        self.capped = np.flatnonzero((self.flows.fair_shares(links, 1 / spare) == room)[self.free])
        self.room = room[self.free]
        self.ends = len(links), len(links) + len(self.free)
        self.length = 1.0

        rates = self.flows.fair_shares(links, market.links.counts[links] / spare)[self.free] / 2
        marginals = self._marginals(self._whole(rates))[self.free]
        # A link with only fixed flows needs a price to start from, and any small one will do.
        paid = self.flows.link_sums(self._whole(rates * marginals))
        paid = np.maximum(paid, paid[paid > 0].min(initial=1.0) * (paid <= 0))
        prices = paid / spare * min(1.0, 2 * len(room) / max(1, market.entries))
        worth = np.maximum(self._route_sums(prices), marginals)
        slack = spare - self.flows.link_sums(self._whole(rates))
        headroom = (self.room - rates)[self.capped]
        self.primal = np.concatenate([slack, rates, headroom])
        self.dual = np.concatenate([prices, worth / 2, (worth * rates)[self.capped] / headroom / 2])
        self.natural = self.primal * self.dual
        self.first_primal, self.first_dual = self.primal, self.dual

    def _split(self, stacked: Vector) -> tuple[Vector, Vector, Vector]:
        return stacked[: self.ends[0]], stacked[self.ends[0] : self.ends[1]], stacked[self.ends[1] :]

    def _whole(self, per_free_flow: Vector) -> Vector:
        whole = np.zeros(self.flows.rows.width)
        whole[self.free] = per_free_flow
        return whole

    def _route_sums(self, per_link: Vector) -> Vector:
        sums = np.empty(self.flows.rows.width)
        self.flows.lanes.route_sums(per_link, sums)
        return sums[self.free]

    def _marginals(self, rates: Vector) -> Vector:
        marginals = np.empty(len(rates))
        self.curves.evaluate(rates, marginals, self.flows.threads)
        return marginals

    def offer(self) -> None:
        """Show the judge the prices, and the rates with those that are plainly at a bound put on it."""
        prices = self._split(self.dual)[0].copy()
        bound, _ = self.market.respond(prices)
        rates, best = np.minimum(self._split(self.primal)[1], self.room), self.flows.responses[self.free]
        _, at_zero, at_cap = self._split(self.primal / self.first_primal < self.dual / self.first_dual)
        at_bound = np.logical_and(at_zero, best == 0)
        at_bound[self.capped] |= np.logical_and(at_cap, (best == self.room)[self.capped])
        self.flows.responses[self.free] = np.where(at_bound, best, rates)
        self.market.settle(prices, bound, self.flows.traffic())

    def _curvature(self, rates: Vector, marginals: Vector, net_prices: Vector) -> Vector:
        """Minus the utilities' second derivatives, as secants to the best responses where those are far."""
        responses, slopes = np.empty(len(rates)), np.empty(len(rates))
        self.curves.respond(np.maximum(net_prices, 0), responses, slopes, self.flows.threads)
        inside = slopes > 0
        secant_slopes(net_prices, responses, rates, marginals, slopes, self.flows.threads)
        return np.where(inside, 1 / slopes, self.curves.curvature(rates, marginals))[self.free]

    def advance(self) -> float:
        """One predictor-corrector step. Returns how far from optimal it started, relatively."""
        primal, dual, capped = self.primal, self.dual, self.capped
        (slack, rates, _), (prices, below, above) = self._split(primal), self._split(dual)
        whole = self._whole(rates)
        marginals, route_prices = self._marginals(whole), self._route_sums(prices)
        net_prices = route_prices - below
        net_prices[capped] += above
        curvature = self._curvature(whole, marginals, self._whole(net_prices))
        self.shortfall = marginals[self.free] - net_prices
        self.excess = self.flows.link_sums(whole) + slack - self.market.spare
        _, lower_stiffness, upper_stiffness = self._split(dual / primal)
        stiffness = curvature + lower_stiffness
        stiffness[capped] += upper_stiffness
        self.slopes = 1 / stiffness
        mean = float(np.mean(primal * dual / self.natural))
        worth = np.maximum(np.maximum(marginals[self.free], route_prices), below)
        imbalance = float(np.max(np.abs(self.shortfall) / worth * (curvature > 0), initial=0))
        if not (np.isfinite(self.slopes).all() and np.isfinite(self.shortfall).all() and mean > 0):
            return np.inf
        self.system.update(self._whole(self.slopes), slack / prices)

        move, dual_move = self._direction(-primal * dual, 1e-3)
        reach, dual_reach = _reach(primal, move), _reach(dual, dual_move)
        hoped = (primal + min(1, reach) * move) * (dual + min(1, dual_reach) * dual_move)
        # The products must not run far ahead of a curved utility's own error, or the steps jam.
        target = max(
            mean * (np.mean(hoped / self.natural) / mean) ** 3, 1e-4 * mean, min(mean / 2, 1e-3 * imbalance)
        )
        second_order = move * dual_move * min(1, 3 * min(reach, dual_reach))
        move, dual_move = self._direction(target * self.natural - primal * dual - second_order, 1e-4)
        share = 0.99 if mean > 1e-4 else 0.999
        length, dual_length = min(1, share * _reach(primal, move)), min(1, share * _reach(dual, dual_move))
        self.primal, self.dual = primal + length * move, dual + dual_length * dual_move
        self.length = min(length, dual_length)
        finite = np.isfinite(self.primal).all() and np.isfinite(self.dual).all()
        return mean * (1 + imbalance) if finite else np.inf

    def _direction(self, change: Vector, rtol: float) -> tuple[Vector, Vector]:
        """The Newton direction that clears the residuals and adds `change` to the products."""
        (slack, _, _), (prices, _, _) = self._split(self.primal), self._split(self.dual)
        _, lift, press = self._split(change / self.primal)
        push = self.shortfall + lift
        push[self.capped] -= press
        on_links = change[: self.ends[0]]
        rhs = self.flows.link_sums(self._whole(self.slopes * push)) + self.excess + on_links / prices
        price_move = self.system.solve(rhs, rtol).x
        rate_move = self.slopes * (push - self._route_sums(price_move))
        move = np.concatenate([(on_links - slack * price_move) / prices, rate_move, -rate_move[self.capped]])
        dual_move = (change - self.dual * move) / self.primal
        dual_move[: self.ends[0]] = price_move
        return move, dual_move


def _reach(point: Vector, move: Vector) -> float:
    """How much of a move keeps a positive point nonnegative."""
    return 1 / max(float(np.max(-move / point, initial=0)), 1e-300)
