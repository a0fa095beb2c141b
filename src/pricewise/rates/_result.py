"""The results of rate control."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._result import Result
from .._types import Names, Table, Vector
from ._network import Network


def _names(names: Names, count: int) -> Any:
    return np.arange(count) if names is None else list(names)


def link_table(network: Network, traffic: Vector) -> Table:
    """The columns that every answer has for the links."""
    capacity = network.capacity
    load = np.divide(traffic, capacity, out=np.zeros(len(traffic)), where=capacity > 0)
    names = _names(network.link_names, len(traffic))
    return {"link": names, "capacity": capacity.copy(), "traffic": traffic, "load": load}


def flow_table(network: Network, rates: Vector) -> Table:
    """The columns that every answer has for the flows."""
    return {"flow": _names(network.flow_names, len(rates)), "rate": rates}


@dataclass(kw_only=True, repr=False, eq=False)
class RateResult(Result):
    """A `Result` whose `x` is the rates and whose `prices` are the utility of a unit more of capacity.

    Attributes
    ----------
    traffic : ndarray
        ``routes @ x``.
    route_prices : ndarray
        ``routes.T @ prices``: what each flow pays for a unit of rate.
    residual : float
        The largest relative distance of a flow from its best response, or of a priced link from full.
    certificate : object
        If infeasible, it has the overfilled `links` and their `excess`; if unbounded, the `flows`.
    """

    traffic: Vector
    route_prices: Vector
    residual: float
    _network: Network = field(repr=False)

    def tables(self) -> dict[str, Table]:
        """The tables ``"flows"`` and ``"links"``."""
        return {
            "flows": {**flow_table(self._network, self.x), "route_price": self.route_prices},
            "links": {**link_table(self._network, self.traffic), "price": self.prices},
        }
