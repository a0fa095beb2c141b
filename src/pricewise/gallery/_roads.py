"""Road networks for `Routing`."""

from typing import Any, NamedTuple

import numpy as np

from .._core.checks import real_number, whole_number
from .._core.types import Indices, Vector
from ..costs import BPR
from ..routing import Routing
from ..routing._search import Graph, PathSearch
from ._flow import grid_network


class City(NamedTuple):
    """Roads, and trips between the first `zones` nodes, which no path may pass through."""

    tail: Indices
    head: Indices
    source: Indices
    target: Indices
    demand: Vector
    free_time: Vector
    capacity: Vector
    zones: int

    def problem(self, **options: Any) -> Routing:
        """The drivers' equilibrium under the standard `BPR` times. The `options` are those of `Routing`."""
        through = np.arange(max(self.tail.max(), self.head.max()) + 1) >= self.zones
        usual: dict[str, Any] = {"cost": BPR(self.free_time, self.capacity), "through": through}
        return Routing(self.tail, self.head, self.source, self.target, self.demand, **usual | options)


def city(side: int, zones: int, seed: int = 0, *, stress: float = 1.3) -> City:
    """A square of streets, every fifth a fast and wide arterial, with trips between all pairs of `zones`.

    Each zone joins two neighbouring crossings at no travel time. Trips follow a gravity model, scaled so
    that on the quickest empty roads a tenth of the streets would be over `stress` times their capacity.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.gallery.city(10, 20).problem()
    <Routing: 440 links, 380 demands, any path>
    """
    grid, rng = grid_network(side), np.random.default_rng(seed)
    if whole_number("zones", zones, least=2) > side * (side - 1):
        raise ValueError(f"a side of {side} has room for {side * (side - 1)} zones, not {zones}")
    a, b = np.split(grid.tail, 2)
    arterial = np.where(b == a + 1, a // side, a % side) % 5 == 2
    time = np.tile(rng.uniform(0.7, 1.3, len(a)) * np.where(arterial, 0.5, 1), 2)
    capacity = np.tile(rng.uniform(0.8, 1.2, len(a)) * np.where(arterial, 3600, 900), 2)
    home = rng.choice(a[b == a + 1], zones, replace=False)
    source, target = np.nonzero(~np.eye(zones, dtype=bool))

    streets = Graph(grid.tail.astype(np.int32), grid.head.astype(np.int32), side * side)
    search = PathSearch(streets, home[source].astype(np.int32), home[target].astype(np.int32), threads=1)
    mass, minutes = rng.lognormal(0, 0.8, zones), search.price(time)
    demand = mass[source] * mass[target] * np.exp(-2 * minutes / minutes.mean())
    load = search.paths().traffic(demand, len(time)) / capacity
    demand *= real_number("stress", stress, least=0) / (np.quantile(load, 0.9) or load.max())

    zone, gate = np.tile(np.arange(zones), 2), zones + np.r_[home, home + 1]
    tail, head = np.r_[grid.tail + zones, zone, gate], np.r_[grid.head + zones, gate, zone]
    time, capacity = np.r_[time, np.zeros(4 * zones)], np.r_[capacity, np.full(4 * zones, 1e6)]
    return City(tail, head, source, target, demand, time, capacity, zones)
