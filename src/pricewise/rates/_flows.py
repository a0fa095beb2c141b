"""The flows' side of a solve.

A master never sees a vector over the flows: what goes in and out here is vectors over links, and sums
and maxima over flows. So the same master can run over shards of flows in other processes.

Rates here are the excess over the minimum rates, and link vectors follow the `links` of the call or,
where there is none, of the last `focus`.
"""

from typing import NamedTuple

import numpy as np

from .._core.checks import spread
from .._core.types import Indices, Vector
from .._kernels.responses import growth_since, response_distance, secant_slopes
from .._kernels.routes import Hessian, Lanes, Relaxation, couplings, find_partners
from ..utilities._curves import Curves, PowerCurves
from ._matrix import row_lengths, with_shares
from ._network import Network

_NONE = np.empty(0, np.int64)
# On fewer entries a solve was measured to gain nothing from threads, and to lose half its speed to them
# while BLAS's threads still spin after the caller's last NumPy product.
_THREADED_FROM = 250_000
_SCREENED_FROM = 200  # links


class Survey(NamedTuple):
    """What a master needs to know of the utilities."""

    size: int
    unlimited: Indices  # flows that nothing holds back
    starved: Indices  # flows held at a rate whose utility is -inf; the objective leaves them out
    constant: float  # the part of the total utility that sums leave out
    power: float  # the least α, if all utilities are of the power family; 0 if any is linear; else nan


class Audit(NamedTuple):
    """The flows' share of the certificate, for the kept rates at some prices."""

    traffic: Vector  # on every link
    utility: float
    scale: float  # Σ x U'(x)
    surplus: float  # Σ max U(x) - route price × x
    distance: float  # of the worst flow from its best response


class Flows:
    """All the flows of a network, in this process."""

    curves: Curves
    lanes: Lanes

    def __init__(self, network: Network, threads: int) -> None:
        self.network, self.rows = network, network.rows
        self.threads = threads if self.rows.entries >= _THREADED_FROM else 1
        self._ceiling: Vector | None = None
        count = self.rows.width
        self.route_prices, self.responses, self.slopes = np.empty(count), np.empty(count), np.empty(count)
        self.feasible, self.marginals, self.kept = np.empty(count), np.empty(count), np.zeros(count)

    def _traffic(self, links: Indices, rates: Vector) -> Vector:
        traffic = np.empty(len(links))
        self.rows.gather(links, rates, traffic, self.threads)
        return traffic

    def _worst(self, links: Indices, per_link: Vector) -> Vector:
        worst = np.empty(self.rows.width)
        self.rows.scatter(links, per_link, worst, self.threads, True)
        return worst

    def census(self) -> tuple[Indices, Vector | None]:
        """For every link, its number of flows and, if there are minimum rates, the traffic they make."""
        low = self.network.min_rate
        if not np.count_nonzero(low):
            return row_lengths(self.rows), None
        return row_lengths(self.rows), self._traffic(
            np.arange(self.rows.height), spread(low, self.rows.width)
        )

    def open(self, links: Indices, spare: Vector, ceiling: float) -> Survey:
        """Bound each rate, given the `spare` capacity of the `links` that have a limit.

        No flow can exceed its bottleneck. Twice that is a bound that never binds at the optimum, and
        keeps the dual function finite at any prices. A `ceiling` other than 0 serves in its place.
        """
        terms, low = self.network.terms, self.network.min_rate
        with np.errstate(divide="ignore", over="ignore"):
            room = 2 / self._worst(links, 1 / spare)
        if ceiling:
            room = np.where((room > 0) & (room < np.inf), np.where(room / 2 < ceiling, ceiling, room), room)
        np.minimum(room, self.network.max_rate - low, out=room)
        weight = terms.weights()
        if np.count_nonzero(weight) < len(weight):
            room[spread(weight, len(room)) == 0] = 0
        self.curves = curves = terms.curves(low, room)
        starved = _NONE
        if np.count_nonzero(curves.room) < len(room):
            starved = np.flatnonzero((curves.room == 0) & curves.starves())
        if len(starved):
            weight = spread(weight, len(room)).copy()
            weight[starved] = 0
            self.curves = curves = terms.reweighted(weight).curves(low, room)
        unlimited = (curves.room == np.inf).nonzero()[0]
        power = np.nan
        if isinstance(curves, PowerCurves):
            power = float(curves.alpha.min(initial=np.inf))
        elif any(not part.parameters["alpha"].all() for part in terms.parts if "alpha" in part.parameters):
            power = 0.0
        return Survey(len(room), unlimited, starved, curves.constant, power)

    def most_traffic(self, links: Indices) -> Vector:
        """The traffic if every flow took all its room."""
        return self._traffic(links, self.curves.room)

    def fair_shares(self, links: Indices, crowding: Vector) -> Vector:
        """Each flow's equal share of its most crowded link; `crowding` is flows per unit of capacity."""
        with np.errstate(divide="ignore"):
            return np.minimum(1 / self._worst(links, crowding), self.curves.room)

    def spending(self, links: Indices, crowding: Vector) -> tuple[Vector, Vector | None]:
        """What each link's flows would pay for fair shares, and the traffic that their shifts stand for."""
        curves = self.curves
        power = isinstance(curves, PowerCurves)
        shift = curves.shift if isinstance(curves, PowerCurves) and np.count_nonzero(curves.shift) else None
        if isinstance(curves, PowerCurves) and len(curves.alpha) == 1 and curves.alpha[0] == 1:
            paid = curves.weight
        else:
            rates = self.fair_shares(links, crowding)
            curves.evaluate(rates, self.marginals, self.threads)
            if power:
                self._check_range(rates)
            paid = np.where(rates > 0, self.marginals, 0) * (rates if shift is None else rates + shift)
        return self._traffic(links, paid), None if shift is None else self._traffic(
            links, spread(shift, len(paid))
        )

    def _check_range(self, rates: Vector) -> None:
        beyond = (rates > 0) & ~((self.marginals > 1e-270) & (self.marginals < 1e270))
        if beyond.any():
            raise ValueError(
                f"alpha is too large for rates near {rates[np.argmax(beyond)]:.3g}: the prices would "
                "leave the range of floating point; choose a unit with rates nearer 1, or use max_min()"
            )

    def demand(self, links: Indices, prices: Vector) -> Vector:
        """The traffic of the best responses, with no `focus` needed."""
        self.rows.scatter(links, prices, self.route_prices, self.threads)
        self.curves.respond(self.route_prices, self.responses, None, self.threads)
        return self._traffic(links, self.responses)

    def focus(self, links: Indices) -> None:
        """Lay out the routes over these links. All other links have a price of zero."""
        vars(self).pop("lanes", None)  # the old layout goes first, to keep the peak of memory low
        self.lanes = Lanes(self.rows, links, self.threads)
        if self._ceiling is not None:
            self._ceiling[links] = np.inf

    def link_sums(self, per_flow: Vector, squared: bool = False) -> Vector:
        """R `per_flow`; if `squared`, with R's entries squared."""
        sums = np.empty(self.lanes.links)
        self.lanes.link_sums(per_flow, sums, squared)
        return sums

    def respond(self, prices: Vector) -> tuple[float, Vector]:
        """Let the flows answer the prices. Returns Σ utility - payment, and the traffic."""
        self.lanes.route_sums(prices, self.route_prices)
        surplus = self.curves.respond(self.route_prices, self.responses, self.slopes, self.threads)
        return surplus, self.link_sums(self.responses)

    def clear(self, links: Indices, spare: Vector, prices: Vector) -> Vector | None:
        """After `respond` or `demand`: prices that fill `links`, one at a time; None if not on offer."""
        if not isinstance(self.curves, PowerCurves):
            return None
        self.curves.kernel.clear_links(self.rows, links, spare, prices, self.route_prices)
        return prices

    def traffic(self) -> Vector:
        """The traffic of the last responses."""
        return self.link_sums(self.responses)

    def back_off(self, load: Vector, others: Indices, harmless: Vector | None = None) -> Vector:
        """Divide each response by the worst load on its route. Returns the traffic on `others`.

        Where that is sure to be below `harmless`, it may return just a ceiling: no link's traffic has
        grown by more than the flow that has grown most.
        """
        self.lanes.back_off(load, self.responses, self.curves.room, self.feasible)
        if harmless is None or len(others) < _SCREENED_FROM:
            self._ceiling = None
            return self._traffic(others, self.feasible)
        if self._ceiling is None:
            self._ceiling, self._watched = np.full(self.rows.height, np.inf), self.feasible.copy()
        traffic, growth = np.empty(len(others)), growth_since(self._watched, self.feasible)
        self.rows.gather_unless_harmless(
            others, self.feasible, traffic, self._ceiling, growth, harmless, self.threads
        )
        return traffic

    def back_off_further(self, links: Indices, load: Vector) -> None:
        """Back off from overloaded links outside the focus as well."""
        worst = np.empty(self.rows.width)
        with_shares(self.rows, None).scatter(links, load, worst, self.threads, True)
        self.feasible /= np.maximum(worst, 1, out=worst)

    def assess(self) -> tuple[float, float, float]:
        """The backed-off rates' utility, their Σ x U'(x), and a rough distance from the responses."""
        utility, scale = self.curves.evaluate(self.feasible, self.marginals, self.threads)
        distance = secant_slopes(
            self.route_prices, self.responses, self.feasible, self.marginals, self.slopes, self.threads
        )
        return utility, scale, distance

    def keep(self) -> None:
        """Keep the backed-off rates as the answer so far."""
        self.kept, self.feasible = self.feasible, self.kept

    def curvature(self) -> Vector:
        """The diagonal of R D Rᵀ."""
        return self.link_sums(self.slopes, True)

    def relaxation(self, links: Indices) -> Relaxation | None:
        """These links' rows, laid out to be relaxed; None if not on offer."""
        shares = self.rows.shares_array
        if shares is not None and not 1e-4 < shares.min() <= shares.max() < 1e4:  # for single precision
            return None
        return Relaxation(self.rows, links, self.threads)

    def linearise(self, relaxation: Relaxation, curvature: Vector) -> bool:
        """Give it D, and fill in the diagonal of R D Rᵀ; false if D is beyond its precision."""
        top = float(self.slopes.max())
        return 0 < top < np.inf and relaxation.linearise(self.slopes, top, curvature)

    def partners(
        self, links: Indices, curvature: Vector, known: Indices | None
    ) -> tuple[Indices, Vector] | None:
        """For each link in focus, a link like it, and their entry of R D Rᵀ; None if not on offer.

        Partners that are `known` are kept, but those marked -2 are sought.
        """
        if known is None:
            known = np.full(len(links), -2, np.int32)
        if known.min() == -2:
            find_partners(self.lanes, self.rows, links, self.slopes, curvature, known)
        coupling = np.empty(len(links))
        couplings(self.rows, links, known, self.slopes, coupling, self.threads)
        return known, coupling

    def hessian(self, price_unit: float) -> Hessian:
        """R D Rᵀ; in single precision if given the largest price as `price_unit`, and not 0."""
        top = float(self.slopes.max(initial=0)) if price_unit else 0.0
        self.lanes.set_slopes(self.slopes, top, price_unit)
        return self.lanes

    def audit(self, links: Indices, prices: Vector) -> Audit:
        """Judge the kept rates afresh, on the whole matrix and on nothing that a method computed."""
        count, threads, curves = self.rows.width, self.threads, self.curves
        self.audited_prices = q = np.empty(count)
        self.audited_marginals = marginals = np.empty(count)
        best = np.empty(count)
        self.rows.scatter(links, prices, q, threads)
        surplus = curves.respond(q, best, marginals, threads)
        utility, scale = curves.evaluate(self.kept, marginals, threads)
        distance = response_distance(self.kept, best, self.network.min_rate, marginals, q, curves.elasticity)
        traffic = self._traffic(np.arange(self.rows.height), self.kept)
        return Audit(traffic, utility, scale, surplus, distance)

    def price_reach(self, links: Indices) -> Vector:
        """After `audit`: the most that a unit of each link's price adds, relatively, to a route's price."""
        reach = np.empty(len(links))
        with np.errstate(divide="ignore"):
            worth = 1 / np.maximum(self.audited_prices, self.audited_marginals)
        self.rows.gather_max(links, np.where(self.curves.room > 0, worth, 0), reach)
        return reach

    def closing_prices(self, full: Indices) -> Vector:
        """After `audit`: prices at which no flow wants more of a link that the minimum rates fill."""
        network, count = self.network, self.rows.width
        wanted = np.empty(count)
        network.terms.curves(network.min_rate, np.zeros(count)).evaluate(
            np.zeros(count), wanted, self.threads
        )
        wanted = np.where(network.max_rate > network.min_rate, wanted - self.audited_prices, 0)
        shares, prices = self.rows.shares_array, np.empty(len(full))
        with_shares(self.rows, None if shares is None else 1 / shares).gather_max(full, wanted, prices)
        return prices

    def answer(self, full: Indices, closing: Vector) -> tuple[Vector, Vector]:
        """After `audit`: the whole rates and the route prices, with the `closing` prices of `full` links."""
        route_prices = self.audited_prices
        if len(full):
            self.rows.scatter(full, closing, self.responses, self.threads)
            route_prices = route_prices + self.responses
        if not np.count_nonzero(self.network.min_rate):
            return self.kept, route_prices
        return np.minimum(self.kept + self.network.min_rate, self.network.max_rate), route_prices

    def minimum_rates(self) -> Vector:
        """A copy, with an entry for each flow."""
        return spread(self.network.min_rate, self.rows.width).copy()
