"""A `NetworkFlow` as a subsystem, with its arcs' flows as the public variables."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.result import Status
from .._core.types import Mask, Vector
from ..costs import Linear
from ..costs._base import Arcs
from ..flow import NetworkFlow
from ._protocol import Answer, Infeasible, Reply, Unbounded, Unsolved


class FlowSubsystem:
    """Prices are added to the arcs' costs, and an allocation tightens their bounds."""

    def __init__(self, problem: NetworkFlow) -> None:
        self._problem, self._network = problem, problem._network
        self.public_size = self._network.graph.arcs
        self.names = problem._labels.arcs

    @staticmethod
    def can_allocate(use: Any) -> bool:
        """Whether each row bounds one arc of its own, as anything else would not be a flow problem."""
        return bool((np.diff(use.indptr) == 1).all()) and len(np.unique(use.indices)) == use.shape[0]

    def respond(self, prices: Vector) -> Answer:
        return self._answer(self._solve(curves=self._network.curves.priced(prices)))

    def extreme(self, prices: Vector) -> Answer:
        return self._answer(self._solve(curves=Linear(prices)._curves(Arcs(self.public_size))))

    def allocate(self, use: Any, amount: Vector, equal: Mask) -> Answer:
        network, arcs, share = self._network, use.indices, use.data
        level = amount / share
        caps, floors = equal | (share > 0), equal | (share < 0)
        lower, upper = network.lower[arcs], network.upper[arcs]
        noise = 1e-11 * max(np.abs(level).max(), np.abs(network.supply).max())
        short = np.where(caps, np.maximum(lower - level, 0), 0) - np.where(
            floors, np.maximum(level - upper, 0), 0
        )
        if np.abs(short).max() > noise:
            return Infeasible(float(np.abs(short).sum()), -np.sign(short) / share)
        level = np.clip(level, lower, upper)
        low, high = network.lower.copy(), network.upper.copy()
        low[arcs[floors]], high[arcs[caps]] = level[floors], level[caps]
        capped, floored = caps & (level < upper), floors & (level > lower)
        result = self._solve(lower=low, upper=high)
        if result.status == Status.INFEASIBLE:
            cut = result.certificate
            inside = np.zeros(network.graph.nodes)
            inside[cut.nodes] = 1 if cut.supply >= cut.most else -1
            needed = (inside[network.graph.tail] - inside[network.graph.head])[arcs]
            slope = -needed * np.where(needed > 0, capped, floored) / share
            return Infeasible(max(cut.shortfall, noise), slope) if slope.any() else Infeasible()
        answer = self._answer(result)
        if not isinstance(answer, Reply):
            return answer
        # With the potentials fixed, the dual function is a sum over arcs, each convex in its own bounds.
        drops = network.graph.drops(result.prices, 1)
        wanted = network.curves.respond(drops, low, high)[0]
        marginal = (network.curves.derivative(1, wanted) - drops)[arcs]
        binds = np.where(marginal < 0, caps & (wanted[arcs] >= level), floors & (wanted[arcs] <= level))
        if not np.isfinite(marginal[binds]).all():
            raise Unsolved("an arc's cost has no finite slope at its allocation")
        return replace(answer, slope=np.where(binds, marginal, 0.0) / share)

    def evaluate(self, x: Vector, public: Vector) -> Reply | Infeasible:
        network = self._network
        flow = network.clip(public)
        error = max(np.abs(flow - public).max(), np.abs(network.graph.surplus(flow, network.supply)).max())
        cost = self._cost(flow)
        if error > 1e-9 * max(np.abs(flow).max(), np.abs(network.supply).max()) or not cost < math.inf:
            return Infeasible()
        return Reply(flow, flow, cost)

    def _cost(self, flow: Vector) -> float:
        return float(self._network.curves.derivative(0, flow).sum())

    def _solve(self, **changes: Any) -> Any:
        problem = copy.copy(self._problem)
        problem._network = replace(self._network, **changes)
        return problem.solve(tol=1e-9, threads=1)

    def _answer(self, result: Any) -> Answer:
        if result.status == Status.INFEASIBLE:
            return Infeasible()
        if result.status == Status.UNBOUNDED:
            cycle, curves = result.certificate, self._network.curves
            ray = np.bincount(cycle.arcs, cycle.directions, self.public_size).astype(np.float64)
            return Unbounded(
                ray, ray, float(curves.far_slope(1)[ray > 0].sum() + curves.far_slope(-1)[ray < 0].sum())
            )
        if not result.feasible:
            raise Unsolved(f"its flow problem ended with: {result.message.rstrip('.')}")
        return Reply(result.x, result.x, self._cost(result.x), result.bound)
