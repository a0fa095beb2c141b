"""Weighted max-min fair rates."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.checks import spread, vector
from .._core.result import Status
from .._core.types import Indices, Table, Vector
from .._kernels.filling import Filling
from .._kernels.row_editing import transposed
from ._instance import Instance
from ._links import Links, unlimited
from ._local import LocalFlows
from ._matrix import row_lengths, with_shares
from ._result import flow_table, link_table

_EVENTS_BETWEEN_SIGNALS = 20_000
_TOLERANCE = 1e-9  # on fullness and on ties; far above the rounding of a million flows on one link
_FILLING_ROUNDING = 1e-12  # of a link's running totals, which lose two digits before they are recounted


@dataclass(kw_only=True, repr=False, eq=False)
class MaxMinResult:
    """Max-min fair rates. Their proof is the bottlenecks, so there are no prices and no gap.

    Attributes
    ----------
    status : Status
        ``optimal`` if each flow that could want more has a full link on which no flow above its minimum
        has a greater rate for its weight; ``infeasible``, ``unbounded`` or ``inaccurate`` otherwise.
    message : str
    x, traffic : ndarray
        The rates, and ``routes @ x``.
    bottleneck : ndarray of int
        Each flow's bottleneck link; -1 for a flow at its maximum rate or of zero weight.
    seconds : float
    certificate : object
        As in `RateResult`.
    """

    status: Status
    message: str
    x: Vector
    traffic: Vector
    bottleneck: Indices
    seconds: float
    certificate: Any = None
    _network: Instance = field(repr=False)  # the released constructor has this keyword

    @property
    def success(self) -> bool:
        """Whether the status is ``optimal``."""
        return self.status == Status.OPTIMAL

    def tables(self) -> dict[str, Table]:
        """The tables ``"flows"`` and ``"links"``, under the user's names."""
        names = self._network.link_names or range(len(self.traffic))
        bottleneck = [None if link < 0 else names[link] for link in self.bottleneck.tolist()]
        flows = {**flow_table(self._network, self.x), "bottleneck": bottleneck}
        return {"flows": flows, "links": link_table(self._network, self.traffic)}

    def __repr__(self) -> str:
        return f"<MaxMinResult {self.status}: {self.message}>"


def max_min(instance: Instance, weight: Any) -> MaxMinResult:
    """Progressive filling, and a check of its answer."""
    began, rows, count = time.perf_counter(), instance.rows, instance.rows.width
    weight = vector("weight", weight, count, "flow", instance.flow_names, least=0)
    low, high = spread(instance.min_rate, count), spread(instance.max_rate, count)
    links = Links(instance.capacity, *LocalFlows(instance, 1).census())
    rates, bottleneck, crossed = low.copy(), np.full(count, -1, np.int64), np.empty(count)
    rows.scatter(links.limiting, np.ones(len(links.limiting)), crossed, 1)
    endless = np.flatnonzero((crossed == 0) & (high == np.inf) & (weight > 0))
    certificate: Any = None
    if len(links.overfull):
        status, (message, certificate) = Status.INFEASIBLE, links.overload(instance.link_names)
    elif len(endless):
        status, (message, certificate) = Status.UNBOUNDED, unlimited(endless, instance.flow_names)
    else:
        events = (_in_order(low, weight, low > 0), _in_order(high, weight, high < np.inf))
        filling = Filling(
            rows, transposed(rows), instance.capacity, weight, low, high, *events, rates, bottleneck
        )
        while not filling.advance(_EVENTS_BETWEEN_SIGNALS):
            pass
        status, message = Status.OPTIMAL, "Every flow is at its maximum or has a bottleneck."
    traffic = np.empty(rows.height)
    rows.gather(np.arange(rows.height), rates, traffic, 1)
    if certificate is None and not is_fair(instance, weight, rates, traffic, bottleneck):
        status, message = Status.INACCURATE, "Rounding left a flow with no true bottleneck."
    figures = {"x": rates, "traffic": traffic, "bottleneck": bottleneck, "certificate": certificate}
    return MaxMinResult(
        status=status, message=message, seconds=time.perf_counter() - began, _network=instance, **figures
    )


def _in_order(rates: Vector, weight: Vector, chosen: Any) -> Indices:
    flows = np.flatnonzero(chosen & (weight > 0))
    return flows[np.argsort(rates[flows] / weight[flows], kind="stable")]


def is_fair(instance: Instance, weight: Vector, rates: Vector, traffic: Vector, bottleneck: Indices) -> bool:
    """Whether the rates are feasible, and each that could rise has a full link where none is ahead of it."""
    rows, low, high = instance.rows, instance.min_rate, instance.max_rate
    counts, every = row_lengths(rows), np.arange(rows.height)
    level = np.divide(rates, weight, out=np.where(rates > low, np.inf, 0.0), where=weight > 0)
    highest, crosses = np.empty(rows.height), np.zeros(rows.width, bool)
    with_shares(rows, None).gather_max(every, np.where(rates > low, level, 0), highest)
    crosses[rows.columns_array[bottleneck[rows.columns_array] == every.repeat(counts)]] = True
    link = bottleneck[crosses]
    return bool(
        ((low <= rates) & (rates <= high)).all()
        and Links(instance.capacity, counts, None).fit(traffic / (1 + _FILLING_ROUNDING))
        and (crosses | (rates == high) | (weight == 0)).all()
        and (traffic[link] >= (1 - _TOLERANCE) * instance.capacity[link]).all()
        and (level[crosses] >= (1 - _TOLERANCE) * highest[link]).all()
    )
