"""An interior point of the whole problem, the weights of its barrier, and where to start."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.types import Indices, Mask, Vector
from .._kernels import sifting
from .program import Columns, Program

_WARM = 0.03  # μ at a warm start: from any nearer the boundary, a changed optimum is slow to reach


@dataclass
class Point:
    """A column with x = 0 is outside the working set, and so is a link with no toll."""

    x: Vector
    z: Vector  # how far a column's price is above its demand's own, but for the `residual`
    residual: Vector
    value: Vector  # the price of each demand's refusal, which tends to its marginal utility
    tolls: Vector
    slack: Vector
    mu: float
    t: float = 0.0

    def copy(self) -> "Point":
        arrays = {name: item.copy() for name, item in vars(self).items() if isinstance(item, np.ndarray)}
        return replace(self, **arrays)

    def make_room(self, places: Indices) -> None:
        """Put in idle columns before these."""
        self.x, self.z, self.residual = (np.insert(v, places, 0) for v in (self.x, self.z, self.residual))


class Start(NamedTuple):
    """An earlier answer: a rate for each of the program's paths, and a toll for each link."""

    x: Vector
    tolls: Vector


class Barrier:
    """Each product aims at μ times a weight, the size of its demand or link times a typical price.

    So μ is a pure number, and a small demand is decided as early as a large one.
    """

    def __init__(self, program: Program, columns: Columns) -> None:
        self.program, count = program, len(program.demand)
        self.total = self.size = program.demand
        self.curved = self.positive = np.zeros(count, bool)
        self.t = 0.0
        if program.utility is not None:
            self._weigh_utilities(columns)
        elif program.stretch is not None:
            traffic, stretchy = self._even_traffic(columns), program.stretch > 0
            self.t = 1.2 * float(np.max((traffic - program.capacity)[stretchy] / program.stretch[stretchy]))
            self.value = np.full(count, 1.0)
        else:
            dearest = float(program.prices(columns, np.zeros(len(program.capacity))).max())
            self.value = np.full(count, dearest or 1.0)
        self.weight, self.finest = self.size * self.value, self._finest_price()
        self.link_weight = self.link_weights(
            columns, columns.each(self.size / (columns.counts - columns.refusals))
        )
        self.slack, self.stretch_worth = program.limits(self.t).copy(), 0.0
        if program.stretch is not None:
            self.slack -= np.minimum(traffic, self.slack / 1.2)
            self.stretch_worth = float(
                (self.link_weight / self.slack * program.stretch)[self.can_fill()].sum()
            )

    def _finest_price(self) -> float:
        """The least price that can matter to some demand."""
        costs = (self.program.cost, self.program.paths.charges, self.value)
        return min(float(np.min(cost, where=cost > 0, initial=np.inf)) for cost in costs if cost is not None)

    def _even_traffic(self, columns: Columns) -> Vector:
        return columns.traffic(columns.each(self.size / (columns.counts - columns.refusals)), self.links)

    @property
    def links(self) -> int:
        return len(self.program.capacity)

    def _weigh_utilities(self, columns: Columns) -> None:
        program, utility = self.program, self.program.utility
        assert utility is not None
        narrowest = columns.narrowest(program.capacity)
        fit = columns.totals(narrowest)
        self.size = np.minimum(program.demand, fit)
        if program.search is None:
            self.total = np.minimum(program.demand, 2 * fit)
        if utility.weight is not None:
            self.value = utility.weight
            return
        # The share of its size that each demand would get on its best path, if all were cut back alike.
        fits = -columns.least(-columns.narrowest(program.capacity / self._even_traffic(columns)))
        rates = self.size / 2 * np.minimum(fits, 1)
        self.value = utility.marginal(rates)
        self.curved = (utility.curvature(rates, self.value) > 0) | (utility.marginal(self.total) < self.value)
        self.curved |= utility.marginal(rates * 1e-6) > self.value
        self.positive = self.curved & (utility.marginal(self.total) > 0)
        self.size = np.where(self.curved, rates, self.size)
        self.value = np.maximum(self.value, 1e-100 * self.value.max())

    def link_weights(self, columns: Columns, x: Vector) -> Vector:
        """What the traffic `x` is worth, with each path's worth shared among its links."""
        worth = x * columns.each(self.weight / self.size) / np.maximum(np.diff(columns.starts), 1)
        return columns.traffic(worth, self.links)

    def can_fill(self) -> Mask:
        return (self.link_weight > 0) & (self.program.limits(self.t) < np.inf)


def cold_start(barrier: Barrier, columns: Columns) -> Point:
    """A central point for tolls that the barrier alone would set."""
    links = barrier.can_fill()
    slack = barrier.slack
    tolls = np.where(links, barrier.link_weight / slack, 0.0)
    rates = np.where(barrier.curved, barrier.size, 0.0)
    return _centred(barrier, columns, tolls, slack, 1.0, barrier.t, rates)


def warm_start(barrier: Barrier, columns: Columns, start: Start) -> Point:
    """A point near the earlier answer, as far inside as its overloads call for."""
    program, x = barrier.program, start.x
    if columns.refusals:
        x = np.insert(x, program.paths.heads, 0)
    before = columns.totals(x)
    rates = np.minimum(before, barrier.total) if columns.refusals else np.where(before > 0, barrier.total, 0)
    x = x * columns.each(np.where(before > 0, rates / before, 0))
    traffic, links, t = columns.traffic(x, barrier.links), barrier.can_fill(), 0.0
    if program.stretch is not None:
        stretchy = program.stretch > 0
        t = float(np.max((traffic - program.capacity)[stretchy] / program.stretch[stretchy]))
        t = t if before.all() and t > 0 else barrier.t
    limits, tolls, mu = program.limits(t), start.tolls, _WARM
    if program.stretch is not None and tolls.any():
        tolls = tolls * (barrier.stretch_worth / float(tolls[links] @ program.stretch[links]))
    slack = np.maximum(limits - traffic, mu * limits)
    tolls = np.where(links, np.maximum(tolls, mu * barrier.link_weight / slack), 0.0)
    slack = np.where(links, mu * barrier.link_weight / tolls, slack)
    wanted = np.zeros(len(rates))
    if program.utility is not None and barrier.curved.any():
        wanted = program.utility.respond(columns.least(program.prices(columns, tolls)))
        wanted = barrier.curved * np.clip(wanted, mu * barrier.size, (1 - mu) * barrier.total)
    point = _centred(barrier, columns, tolls, slack, mu, t, wanted)
    # The prices say nothing of how to split a tie, but the earlier rates do.
    if columns.refusals:
        x[columns.heads] = barrier.total - rates
    trusted = columns.each(np.where((before > 0) & ~barrier.curved, 0.7, 0.0))
    point.x = trusted * x + (1 - trusted) * point.x
    return point


def _centred(
    barrier: Barrier, columns: Columns, tolls: Vector, slack: Vector, mu: float, t: float, rates: Vector
) -> Point:
    value, utility = barrier.value.copy(), barrier.program.utility
    if utility is not None and rates.any():
        value = np.where(barrier.curved, utility.marginal(rates), value)
    x, z, residual = np.empty((3, len(columns)))
    point = Point(x, z, residual, value, tolls, slack, mu, t)
    prices = column_prices(barrier.program, columns, point)
    sifting.centre_all(columns.first, prices, barrier.total, rates, mu * barrier.weight, x, z, residual)
    return point


def column_prices(program: Program, columns: Columns, point: Point) -> Vector:
    """What a unit costs on each column. A refusal costs the utility that it gives up."""
    prices = program.prices(columns, point.tolls)
    if columns.refusals:
        prices[columns.heads] = point.value
    return prices
