"""Gradient projection over paths, for congestion costs.

Each round finds every demand's cheapest path, and then moves traffic among the paths at hand until little
is wasted on them beside what the round began with.
"""

from collections.abc import Callable

import numpy as np

from .._core.driver import Steps
from .._core.types import Indices, Vector
from ._exchange import Exchange
from ._judge import RoutingJudge, dot
from ._model import Model
from ._paths import Paths
from ._search import ListSearch
from ._soft_costs import SoftCosts
from ._warm import Start

LEFT = 0.05
UPDATES = 1
TOLL_LEFT = 0.01
HEAVY, DEAR = 0.1, 10
_PATIENCE = 30


def gradient_projection(
    model: Model, judge: RoutingJudge, start: Start | None, check_time: Callable[[], None]
) -> Steps:
    point = _Point(model, judge.tol, start, check_time)
    least, idle, effort = np.inf, 0, 1
    while idle < _PATIENCE:
        excess = point.show(judge)
        yield {"paths": np.count_nonzero(point.x)}
        effort = min(effort + 1, 8) if excess > 0.7 * least else max(effort - 1, 1)
        least, idle = (excess, 0) if excess < 0.99 * least else (least, idle + 1)
        point.add_cheaper_paths()
        point.equalise(LEFT * excess, effort)


class _Point:
    """Rates `x` on `paths`, which are sorted by demand."""

    def __init__(self, model: Model, tol: float, start: Start | None, check_time: Callable[[], None]) -> None:
        self._model, self._check_time, self._costs = model, check_time, SoftCosts(model, tol)
        self.paths, self.x = model.no_traffic() if start is None else (start.paths, start.x.copy())
        self._load(start)

    def _load(self, start: Start | None) -> None:
        """Scale the rates to the demands, and put each demand that has none on its cheapest path."""
        model, rates = self._model, self._rates()
        wanted = model.demand if model.utility is None else np.minimum(rates, model.demand)
        self.x *= (wanted / np.where(rates > 0, rates, 1))[self.paths.owner]
        self._traffic = self.paths.traffic(self.x, model.links, model.threads)
        tolls = None if start is None else start.tolls
        prices = self._costs.prices(self._traffic) + (0 if tolls is None else tolls)
        if model.costs is None and tolls is None:
            prices = model.length  # every path is free, so take the shortest
        route_prices = model.search.price(prices) if self._costs.walled or not rates.all() else rates
        if model.costs is None and tolls is None:
            route_prices = np.zeros(len(rates))
        if len(new := np.flatnonzero(rates == 0)):
            wanted = model.demand if model.utility is None else model.utility.respond(route_prices)
            if isinstance(model.search, ListSearch):
                self.x[model.search.columns(new)] = wanted[new]
            else:
                self._take_in(model.search.paths(new), wanted[new])
        if self._costs.walled:
            worth = route_prices if model.utility is None else model.utility.marginal(model.demand / 2)
            mean = dot(model.demand, np.maximum(route_prices, worth)) / model.demand.sum()
            self._costs.begin(mean or 1.0, self._traffic, tolls)

    def _rates(self) -> Vector:
        return np.bincount(self.paths.owner, self.x, len(self._model.demand)).astype(np.float64, copy=False)

    def _take_in(self, new: Paths, x: Vector) -> Indices:
        """Add paths and drop the unused. Returns where each came from, among the old and then the new."""
        order = np.concatenate([np.flatnonzero(self.x), len(self.x) + np.arange(len(new))])
        order = order[np.argsort(np.concatenate([self.paths.owner, new.owner])[order], kind="stable")]
        self.paths = Paths.join([self.paths, new]).take(order)
        self.x = np.concatenate([self.x, x])[order]
        return order

    def show(self, judge: RoutingJudge) -> float:
        """Offer the point, price all paths, and return what better paths and rates could save."""
        model = self._model
        if self._costs.walled:
            self._traffic = self.paths.traffic(self.x, model.links, model.threads)
            judge.offer(self.paths, self.x, self._costs.tolls(self._traffic))
        else:
            self._traffic = judge.offer(self.paths, self.x).traffic
        if judge.verdict():
            return 0.0
        prices = self._costs.prices(self._traffic)
        self._cheapest = model.search.price(prices)
        self._prices, charges = self.paths.prices(prices, model.threads), model.charges(self.paths)
        if charges is not None:
            self._prices += charges
        self._excess = dot(self.x, np.maximum(self._prices - self._cheapest[self.paths.owner], 0))
        self._spent = dot(self.x, self._prices)
        if model.utility is None:
            return self._excess
        rates, best = self._rates(), model.utility.respond(self._cheapest)
        marginals = model.utility.marginal(np.where(rates > 0, rates, 1e-3 * best))
        return self._excess + dot(
            np.abs(marginals - self._cheapest)[best != rates], np.abs(best - rates)[best != rates]
        )

    def add_cheaper_paths(self) -> None:
        """Give a demand its cheapest path if that saves much of the excess, or much of its own price."""
        model = self._model
        if model.paths is not None:
            return
        own, used = np.full(len(model.demand), np.inf), self.x > 0
        np.minimum.at(own, self.paths.owner[used], self._prices[used])
        saving, gap = own - self._cheapest, self._excess / self._spent if self._spent else 0.0
        with np.errstate(invalid="ignore"):
            heavy = saving * self._rates() > HEAVY * self._excess / len(own)
        chosen = (heavy | (saving > min(DEAR * gap, 0.01) * self._cheapest)) & (
            saving > 1e-14 * self._cheapest
        )
        new = model.search.paths(chosen | np.isinf(own))
        order = self._take_in(new, np.zeros(len(new)))
        self._prices = np.concatenate([self._prices, self._cheapest[new.owner]])[order]

    def equalise(self, enough: float, effort: int) -> None:
        """Move traffic among the paths at hand, until they waste no more than `enough`."""
        costs = self._costs
        exchange = Exchange(self._model, costs, self.paths, self.x, self._prices)
        for update in range(UPDATES if costs.walled else 1):
            overflow = costs.overflow(self._traffic) if costs.walled else 0
            if update and overflow <= enough:
                break
            self.x, self._traffic = exchange.equalise(
                self.x, self._traffic, max(enough, TOLL_LEFT * overflow), effort, self._check_time
            )
            if costs.walled:
                overflow = costs.overflow(self._traffic)
                costs.update(self._traffic, stiffen=True)
