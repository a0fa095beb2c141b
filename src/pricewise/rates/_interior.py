"""Rate control as a Newton system for the interior-point master, for utilities with little or no curvature.

Three kinds of quantity must stay positive, each with a price: a link's slack, a flow's rate, and its
distance from a maximum. They are stacked in `primal` and `dual`, and their products fall together.

A *steep* flow, whose marginal utility is infinite at no rate, is a barrier of its own. Its entry in
`dual` is its whole net price, and its product aims at the common target plus rate × marginal utility.
"""

import numpy as np

from .._core.driver import Driver, Steps
from .._core.types import Vector
from ..masters.interior_point import Direction, Linearisation, Settings, interior_point
from ._local import LocalFlows
from ._oracle import Oracle
from ._system import LinkSystem

_SETTINGS = Settings(least_centring=1e-3, short_predictor=0.0)
# A product is not pushed below this share of its terms, so that light flows can go on when heavy ones are
# done; and it counts towards μ only while it is well above.
_FLOOR, _COUNTED = 1e-14, 1000
_SHORTFALL_AT_ROUNDING = 1e-12
_LEAST_TARGET = 0.01  # of the utilities' own error: products that run far ahead of it jam the steps
# A solve may leave as excess traffic this share of a link's slack, and of its capacity times the level.
_EXCESS = 0.03
_LEVEL_RANGE = (1e-13, 1e-7)  # of the least level, which follows the tolerance


def barrier_steps(oracle: Oracle, driver: Driver) -> Steps:
    """Steps from fair shares. Returns when it stalls."""
    flows, live, spare = oracle.flows, oracle.links.live, oracle.links.spare
    assert isinstance(flows, LocalFlows)
    flows.responses[:] = flows.curves.room
    oracle.restrict(live[flows.demand(live, None) > spare[live]])
    if len(oracle.working):
        yield from interior_point(_System(oracle, flows, driver), _SETTINGS)
    else:
        oracle.recover(spare[:0], *oracle.respond(spare[:0]))
        yield {}


class _System:
    @np.errstate(all="ignore")
    def __init__(self, oracle: Oracle, flows: LocalFlows, driver: Driver) -> None:
        self.oracle, self.flows, self.curves = oracle, flows, flows.curves
        links, spare, room = oracle.working, oracle.spare, self.curves.room
        self.system = LinkSystem(flows.rows, links, flows.layout, flows.threads, driver.check_time)
        self.free = np.flatnonzero(room > 0)
        self.capped = np.flatnonzero((flows.fair_shares(links, 1 / spare) == room)[self.free])
        self.room = room[self.free]
        self.ends = len(links), len(links) + len(self.free)
        self.least_level = float(np.clip(3 * driver.tol, *_LEVEL_RANGE))

        self.steep = (self._marginals(np.zeros(len(room))) == np.inf)[self.free]
        self.plain = np.concatenate([np.ones(len(links), bool), ~self.steep, np.ones(len(self.capped), bool)])
        crowding = oracle.links.counts[links] / spare
        self.shares = rates = flows.fair_shares(links, crowding)[self.free] / 2
        marginals = self._marginals(self._whole(rates))[self.free]
        # At these prices no flow wants more, so the start is feasible for the dual too.
        level = 2 * float((rates * marginals).max(initial=0)) or 1.0
        prices = 2 * level * crowding
        headroom = (self.room - rates)[self.capped]
        above = level / headroom
        below = self._route_sums(prices) - np.where(self.steep, 0, marginals)
        below[self.capped] += above
        self.primal = np.concatenate([spare - flows.link_sums(self._whole(rates)), rates, headroom])
        self.dual = np.concatenate([prices, np.maximum(below, marginals / 2), above])

    def _split(self, stacked: Vector) -> tuple[Vector, Vector, Vector]:
        return stacked[: self.ends[0]], stacked[self.ends[0] : self.ends[1]], stacked[self.ends[1] :]

    def _whole(self, per_free_flow: Vector) -> Vector:
        whole = np.zeros(self.flows.rows.width)
        whole[self.free] = per_free_flow
        return whole

    def _route_sums(self, per_link: Vector) -> Vector:
        sums = np.empty(self.flows.rows.width)
        self.flows.layout.route_sums(per_link, sums)
        return sums[self.free]

    def _marginals(self, rates: Vector) -> Vector:
        marginals = np.empty(len(rates))
        self.curves.evaluate(rates, marginals, self.flows.threads)
        return marginals

    @np.errstate(all="ignore")
    def factor(self) -> Linearisation | None:
        capped, steep, spare = self.capped, self.steep, self.oracle.spare
        (slack, rates, headroom), (prices, below, above) = self._split(self.primal), self._split(self.dual)
        whole = self._whole(rates)
        marginals = self._marginals(whole)
        curvature, marginals = self.curves.curvature(whole, marginals)[self.free], marginals[self.free]
        route_prices = self._route_sums(prices)
        self.shortfall = np.where(steep, 0, marginals) + below - route_prices
        self.shortfall[capped] -= above
        self.excess = self.flows.link_sums(whole) + slack - spare
        products, paid = self.primal * self.dual, rates * np.maximum(marginals, route_prices)
        self.floor = _FLOOR * np.concatenate([prices * spare, paid, paid[capped]])
        self.counted = self.plain & (products > _COUNTED * self.floor)
        done = not self.counted.any()
        self.mu = mu = float(self.floor.min() if done else products[self.counted].mean())
        # Where rate × marginal utility varies as a power of the rate, the Newton step allows for it.
        self.own = np.where(steep, rates * marginals, 0)
        self.power = np.where(steep, (curvature * rates * rates + mu) / (self.own + mu), 1)
        # Far from balance, a power below 1 would send the rate past zero.
        self.power = np.maximum(self.power, np.minimum(np.abs(np.log(rates * below / (self.own + mu))), 1))
        unmet = np.where(steep, np.maximum(self.own - rates * below, 0), np.abs(self.shortfall) * rates)
        imbalance = float(np.max(unmet * (unmet > _SHORTFALL_AT_ROUNDING * paid), initial=0))
        stiffness = np.where(steep, 0, curvature) + self.power * below / rates
        stiffness[capped] += above / headroom
        self.slopes = 1 / stiffness
        if not (np.isfinite(self.slopes).all() and np.isfinite(self.shortfall).all() and mu > 0):
            return None
        self.system.update(self._whole(self.slopes), slack / prices)
        self.price_move: Vector | None = None
        self.level = mu * len(products) / float(paid.sum() + mu * len(products))
        return Linearisation(mu, 0.0 if done else mu, _LEAST_TARGET * imbalance)

    @np.errstate(all="ignore")
    def direction(self, target: float, correction: float) -> Direction:
        (slack, rates, headroom), (prices, below, above) = self._split(self.primal), self._split(self.dual)
        change = self.floor + target - self.primal * self.dual
        on_rates = self._split(change)[1]
        on_rates += self.own
        stiff = np.flatnonzero(self.power > 1)
        product, power = (rates * below)[stiff], self.power[stiff]
        on_rates[stiff] = power * product * np.expm1(np.log1p(on_rates[stiff] / product) / power)
        if correction:
            change -= correction * self.primal_move * self.dual_move
        on_links, on_rates, on_caps = self._split(change)
        push = self.shortfall + on_rates / rates
        push[self.capped] -= on_caps / headroom
        rhs = self.flows.link_sums(self._whole(self.slopes * push)) + self.excess + on_links / prices
        level = max(self.level * (max(target / self.mu, _EXCESS) if target else 3), self.least_level)
        allowed = _EXCESS * (slack + level * self.oracle.spare)
        self.price_move = price_move = self.system.solve(rhs, allowed, self.price_move).x
        rate_move = self.slopes * (push - self._route_sums(price_move))
        cap_move = -rate_move[self.capped]
        below_move = (on_rates - self.power * below * rate_move) / rates
        self.primal_move = np.concatenate([(on_links - slack * price_move) / prices, rate_move, cap_move])
        self.dual_move = np.concatenate([price_move, below_move, (on_caps - above * cap_move) / headroom])
        reach, dual_reach = _reach(self.primal, self.primal_move), _reach(self.dual, self.dual_move)
        hoped = self.primal + min(1, reach) * self.primal_move
        hoped *= self.dual + min(1, dual_reach) * self.dual_move
        return Direction(reach, dual_reach, float(hoped[self.counted].sum() / max(1, self.counted.sum())))

    @np.errstate(all="ignore")
    def move(self, primal: float, dual: float) -> bool:
        self.primal, self.dual = self.primal + primal * self.primal_move, self.dual + dual * self.dual_move
        self.length = min(primal, dual)
        return bool(np.isfinite(self.primal).all() and np.isfinite(self.dual).all())

    def report(self) -> dict[str, float]:
        """Show the judge the prices, and the rates with those that are plainly at a bound put on it."""
        flows, (prices, below, above) = self.flows, self._split(self.dual)
        bound, _ = self.oracle.respond(prices := prices.copy())
        _, rates, headroom = self._split(self.primal)
        best, route_prices = flows.responses[self.free], flows.route_prices[self.free]
        at_bound = (best == 0) & (rates * route_prices < below * self.shares)
        at_cap = headroom * (route_prices[self.capped] + above) < above * self.room[self.capped]
        at_bound[self.capped] |= at_cap & (best == self.room)[self.capped]
        flows.responses[self.free] = np.where(at_bound, best, np.minimum(rates, self.room))
        self.oracle.recover(prices, bound, flows.link_sums(flows.responses))
        products, self.system.products = self.system.products, 0
        return {"links": len(prices), "products": products, "step": self.length}


def _reach(point: Vector, move: Vector) -> float:
    """How much of a move keeps a positive point nonnegative."""
    return float(np.min(point / -move, where=move < 0, initial=np.inf))
