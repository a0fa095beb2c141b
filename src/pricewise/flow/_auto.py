"""The default method: survey the network, then take interior-point steps on the part that can move."""

import math

import numpy as np

from .._driver import Steps
from .._types import Vector
from ._core import Core
from ._feasible import recover, survey
from ._graph import Pause, by_move
from ._interior import InteriorPoint
from ._judge import FlowJudge

# Steps without a better gap or a smaller error, before the method gives up.
_PATIENCE = 10
# The relative error from which a linear problem's exact answer is sought.
_ROUND_FROM = 1e-4


def auto(judge: FlowJudge, flow: Vector | None, potentials: Vector | None, pause: Pause) -> Steps:
    """Solve from a warm `flow` and `potentials`, either of which may be missing."""
    network = judge.network
    if flow is None and potentials is not None:
        flow = np.nan_to_num(network.dual(potentials)[1], posinf=0.0, neginf=0.0)
    found = survey(judge, network.clip(0.0) if flow is None else flow, pause)
    if found is None:
        return
    core = Core(network, found)
    judge.offer_potentials(core.whole_potentials(np.zeros(network.graph.nodes), pause), pause)
    if core.network is not network:
        judge.offer_flow(core.whole_flow(found.flow[core.free]))
    if flow is not None and potentials is not None:
        judge.offer_potentials(potentials, pause)
        if judge.flow is None:
            recover(judge, flow, pause)
    if judge.verdict() or not core.network.graph.arcs:
        return
    point = InteriorPoint(core.network, found.flow[core.free])
    if potentials is not None and judge.gap < 1 and judge.flow is not None:
        point.start_warm(judge.flow[core.free], judge.potentials, abs(judge.objective - judge.bound))
        yield from _follow(judge, core, point, pause)
    point.start_cold()
    yield from _follow(judge, core, point, pause)


def _follow(judge: FlowJudge, core: Core, point: InteriorPoint, pause: Pause) -> Steps:
    """Step until progress ends, showing the judge a conserving flow and potentials each time."""
    inner = core.network
    linear = bool(inner.linear.all())
    least_error = least_gap = math.inf
    idle = roundings = 0
    while idle < _PATIENCE and (figures := point.step()) is not None:
        judge.latest_flow = core.whole_flow(point.flow.copy())
        error = point.error / (judge.size(point.stake) or 1.0)
        if linear and error <= max(_ROUND_FROM, 100 * judge.tol):
            roundings += 1
            _round_off(judge, core, point, pause)
        if not judge.verdict():
            judge.offer_potentials(core.whole_potentials(point.potentials, pause), pause)
            # An exact answer is worth a few more steps.
            if not 0 < roundings < _PATIENCE:
                judge.offer_flow(core.whole_flow(inner.graph.drain(point.flow, inner.supply, point.weight)))
        closing = point.error < 0.9 * least_error and error > 1e-4 * judge.tol
        idle = 0 if closing or judge.gap < 0.9 * least_gap else idle + 1
        least_error, least_gap = min(least_error, point.error), min(least_gap, judge.gap)
        yield figures
        if point.outgrown():
            point.start_cold()
            least_error, idle, roundings = math.inf, 0, 0


def _round_off(judge: FlowJudge, core: Core, point: InteriorPoint, pause: Pause) -> None:
    """For linear costs, guess the arcs at their bounds and solve for the rest exactly.

    Only sums and differences of the data occur, so whole numbers give a whole flow and whole potentials.
    """
    inner, graph = core.network, core.network.graph
    low, high = point.held()
    lower, upper = np.where(high, inner.upper, inner.lower), np.where(low, inner.lower, inner.upper)
    flow = graph.drain(np.clip(0.0, lower, upper), inner.supply, np.where(low | high, 0.0, point.weight))
    flow, _ = graph.route(np.clip(flow, lower, upper), inner.supply, lower, upper, pause)
    if not judge.offer_flow(core.whole_flow(flow), preferred=True):
        return
    price = inner.curves.price
    length = by_move(np.where(flow < upper, price, np.inf), np.where(flow > lower, -price, np.inf))
    length = np.where(by_move(low, high), by_move(price, -price), length)
    potentials, cycle = graph.settle(np.zeros(graph.nodes), length, pause)
    if not len(cycle):
        judge.offer_potentials(core.whole_potentials(potentials, pause), pause)
