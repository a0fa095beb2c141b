"""A primal-dual interior-point method (Mehrotra, 1992), for utilities with little or no curvature.

Three kinds of quantity must stay positive, each with a price: a link's slack, a flow's rate, and its
distance from a maximum. They are stacked in `primal` and `dual`, and their products fall together.

A *steep* flow, whose marginal utility is infinite at no rate, is a barrier of its own. Its entry in
`dual` is its whole net price, and its product aims at the common target plus rate × marginal utility.
"""

import numpy as np

from .._core.driver import Driver, Steps
from .._core.types import Vector
from ._market import Market
from ._system import LinkSystem

_PATIENCE = 15  # iterations in which the mean product does not halve


def interior_point(market: Market, driver: Driver) -> Steps:
    """Steps from fair shares. Returns when it stalls."""
    live, spare = market.links.live, market.links.spare
    market.set_focus(live[market.flows.most_traffic(live) > spare[live]], watch_others=False)
    if not len(market.focus):
        market.settle(spare[:0], *market.respond(spare[:0]))
        yield {}
        return
    with np.errstate(all="ignore"):
        point = _Iterate(market, driver)
    best, waited = np.inf, 0
    while waited < _PATIENCE:
        point.offer()
        yield {"links": len(market.focus), "products": point.system.products, "step": point.length}
        point.system.products = 0
        with np.errstate(all="ignore"):
            error = point.advance()
        if error == np.inf:
            return
        best, waited = (error, 0) if 0 < error < best / 2 else (best, waited + 1)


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
        self.length, self.least_level = 1.0, float(np.clip(3 * driver.tol, 1e-13, 1e-7))

        self.steep = (self._marginals(np.zeros(len(room))) == np.inf)[self.free]
        self.plain = np.concatenate([np.ones(len(links), bool), ~self.steep, np.ones(len(self.capped), bool)])
        crowding = market.links.counts[links] / spare
        rates = self.flows.fair_shares(links, crowding)[self.free] / 2
        marginals = self._marginals(self._whole(rates))[self.free]
        # At these prices no flow wants more, so the start is feasible for the dual too.
        level = 2 * float((rates * marginals).max(initial=0)) or 1.0
        prices = 2 * level * crowding
        headroom = (self.room - rates)[self.capped]
        above = level / headroom
        below = self._route_sums(prices) - np.where(self.steep, 0, marginals)
        below[self.capped] += above
        self.primal = np.concatenate([spare - self.flows.link_sums(self._whole(rates)), rates, headroom])
        self.dual = np.concatenate([prices, np.maximum(below, marginals / 2), above])
        self.shares = rates
        self.price_move: Vector | None = None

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
        prices, below, above = self._split(self.dual)
        bound, _ = self.market.respond(prices := prices.copy())
        _, rates, headroom = self._split(self.primal)
        best, route_prices = self.flows.responses[self.free], self.flows.route_prices[self.free]
        at_bound = (best == 0) & (rates * route_prices < below * self.shares)
        at_cap = headroom * (route_prices[self.capped] + above) < above * self.room[self.capped]
        at_bound[self.capped] |= at_cap & (best == self.room)[self.capped]
        self.flows.responses[self.free] = np.where(at_bound, best, np.minimum(rates, self.room))
        self.market.settle(prices, bound, self.flows.traffic())

    def advance(self) -> float:
        """One predictor-corrector step. Returns the mean product; 0 at rounding level, inf on breakdown."""
        primal, dual, capped, steep = self.primal, self.dual, self.capped, self.steep
        (slack, rates, _), (prices, below, above) = self._split(primal), self._split(dual)
        whole = self._whole(rates)
        marginals = self._marginals(whole)
        curvature, marginals = self.curves.curvature(whole, marginals)[self.free], marginals[self.free]
        route_prices = self._route_sums(prices)
        self.shortfall = np.where(steep, 0, marginals) + below - route_prices
        self.shortfall[capped] -= above
        self.excess = self.flows.link_sums(whole) + slack - self.market.spare
        products = primal * dual
        # A product is not pushed below rounding, so that light flows can go on when heavy ones are done.
        paid = rates * np.maximum(marginals, route_prices)
        floor = 1e-14 * np.concatenate([prices * self.market.spare, paid, paid[capped]])
        counted = self.plain & (products > 1000 * floor)
        done = not counted.any()
        mean = float(floor.min() if done else products[counted].mean())
        # Where rate × marginal utility varies as a power of the rate, the Newton step allows for it.
        self.own = np.where(steep, rates * marginals, 0)
        self.power = np.where(steep, (curvature * rates * rates + mean) / (self.own + mean), 1)
        # Far from balance, a power below 1 would send the rate past zero.
        self.power = np.maximum(self.power, np.minimum(np.abs(np.log(rates * below / (self.own + mean))), 1))
        unmet = np.where(steep, np.maximum(self.own - rates * below, 0), np.abs(self.shortfall) * rates)
        imbalance = float(np.max(unmet * (unmet > 1e-12 * paid), initial=0))
        stiffness = np.where(steep, 0, curvature) + self.power * below / rates
        stiffness[capped] += above / self._split(primal)[2]
        self.slopes = 1 / stiffness
        if not (np.isfinite(self.slopes).all() and np.isfinite(self.shortfall).all() and mean > 0):
            return np.inf
        self.system.update(self._whole(self.slopes), slack / prices)
        self.price_move = None
        level = mean * len(primal) / float(paid.sum() + mean * len(primal))

        move, dual_move = self._direction(floor, 0.0, 3 * level)
        reach, dual_reach = _reach(primal, move), _reach(dual, dual_move)
        hoped = (primal + min(1, reach) * move) * (dual + min(1, dual_reach) * dual_move)
        # The products must not run far ahead of the utilities' own error, or the steps jam.
        centring = min(
            max((hoped[counted].sum() / (counted.sum() * mean + 1e-300)) ** 3, 1e-3, 0.01 * imbalance / mean),
            0.8,
        )
        move, dual_move = self._direction(
            floor + centring * mean, move * dual_move, level * max(centring, 0.03)
        )
        if min(_reach(primal, move), _reach(dual, dual_move)) < 0.1:
            move, dual_move = self._direction(floor + max(centring, 0.5) * mean, 0.0, level / 2)
        share = 0.99 if level > 1e-4 else 0.995
        length, dual_length = min(1, share * _reach(primal, move)), min(1, share * _reach(dual, dual_move))
        self.primal, self.dual = primal + length * move, dual + dual_length * dual_move
        self.length = min(length, dual_length)
        if not (np.isfinite(self.primal).all() and np.isfinite(self.dual).all()):
            return np.inf
        return 0.0 if done else mean

    def _direction(self, target: Vector, second_order: Vector | float, level: float) -> tuple[Vector, Vector]:
        """The Newton direction that clears the residuals and brings the products to `target`.

        What the solve leaves undone is excess traffic, which may be a little of `level` times capacity.
        """
        (slack, rates, headroom), (prices, below, above) = self._split(self.primal), self._split(self.dual)
        change = target - self.primal * self.dual
        on_rates = self._split(change)[1]
        on_rates += self.own
        stiff = np.flatnonzero(self.power > 1.001)
        product, power = (rates * below)[stiff], self.power[stiff]
        on_rates[stiff] = power * product * ((1 + on_rates[stiff] / product) ** (1 / power) - 1)
        on_links, on_rates, on_caps = self._split(change - second_order)
        push = self.shortfall + on_rates / rates
        push[self.capped] -= on_caps / headroom
        rhs = self.flows.link_sums(self._whole(self.slopes * push)) + self.excess + on_links / prices
        allowed = 0.03 * (slack + max(level, self.least_level) * self.market.spare)
        self.price_move = price_move = self.system.solve(rhs, allowed, self.price_move).x
        rate_move = self.slopes * (push - self._route_sums(price_move))
        cap_move = -rate_move[self.capped]
        move = np.concatenate([(on_links - slack * price_move) / prices, rate_move, cap_move])
        below_move = (on_rates - self.power * below * rate_move) / rates
        return move, np.concatenate([price_move, below_move, (on_caps - above * cap_move) / headroom])


def _reach(point: Vector, move: Vector) -> float:
    """How much of a move keeps a positive point nonnegative."""
    return 1 / max(float(np.max(-move / point, initial=0)), 1e-300)
