"""An interior point of the whole problem, and where to start."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._core.types import Indices, Vector
from .._kernels import sifting
from .barrier import Barrier
from .program import Columns, Program

_LIKELY = 0.6  # the least load, if all demands were split evenly, of a link in the first working set
_MANY_ENTRIES = 50_000  # of the paths: with fewer, the first iterations are cheap on all links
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
        arrays: dict[str, Any] = {
            name: item.copy() for name, item in vars(self).items() if isinstance(item, np.ndarray)
        }
        return replace(self, **arrays)

    def make_room(self, places: Indices) -> None:
        """Put in idle columns before these."""
        self.x, self.z, self.residual = (np.insert(v, places, 0) for v in (self.x, self.z, self.residual))


class Start(NamedTuple):
    """An earlier answer: a rate for each of the program's paths, and a toll for each link."""

    x: Vector
    tolls: Vector


def cold_start(barrier: Barrier, columns: Columns, cautious: bool) -> Point:
    """A central point for tolls that the barrier alone would set, on the links that look like filling."""
    links = barrier.can_fill()
    if not cautious and len(columns.links) > _MANY_ENTRIES:
        most = np.minimum(barrier.total, np.where(barrier.curved, 4, 1) * barrier.size)
        even = columns.traffic(columns.each(most / (columns.counts - columns.refusals)), barrier.links)
        # The least t is far below the first.
        links &= even > _LIKELY * barrier.program.limits(barrier.t / 3)
    tolls = np.where(links, barrier.link_weight / barrier.slack, 0.0)
    return _centred(barrier, columns, tolls, barrier.slack, 1.0, barrier.t, barrier.curved * barrier.size)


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
        t = program.least_stretch(traffic)
        t = t if before.all() and t > 0 else barrier.t
    limits, tolls, mu = program.limits(t), start.tolls, _WARM
    if program.stretch is not None and tolls[links].any():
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
    """The central point for these tolls. Curved demands get these `rates`, unless they want all or none."""
    value, utility, prices = (
        barrier.value.copy(),
        barrier.program.utility,
        barrier.program.prices(columns, tolls),
    )
    if utility is not None and rates.any():
        first, last, price = (
            utility.marginal(0 * rates),
            utility.marginal(barrier.total),
            columns.least(prices),
        )
        marginals = np.select([last > price, first < price], [last, first], utility.marginal(rates))
        value, rates = np.where(barrier.curved, marginals, value), rates * (last <= price) * (price <= first)
        # Under uniform weights the barrier outweighs every utility, and sets the rates.
        if barrier.uniform:
            value, rates = utility.marginal(barrier.size * np.where(barrier.curved, 1, 0.5)), 0 * rates
    if columns.refusals:
        prices[columns.heads] = value
    x, z, residual = np.empty((3, len(columns)))
    sifting.centre_all(columns.first, prices, barrier.total, rates, mu * barrier.weight, x, z, residual)
    return Point(x, z, residual, value, tolls, slack, mu, t)


def column_prices(program: Program, columns: Columns, point: Point) -> Vector:
    """What a unit costs on each column. A refusal costs the utility that it gives up."""
    prices = program.prices(columns, point.tolls)
    if columns.refusals:
        prices[columns.heads] = point.value
    return prices
