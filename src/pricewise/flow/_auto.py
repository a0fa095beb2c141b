"""The default method: survey the network, then take interior-point steps on the part that can move."""

import math

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from ._core import Core
from ._feasible import endless_cycle, presume, recover, survey
from ._graph import Pause, by_move
from ._interior import InteriorPoint
from ._judge import FlowJudge
from ._network import ROUNDING, Network

# Steps without a better gap or a smaller error, before an attempt ends.
_PATIENCE = 10
_ATTEMPTS = 8
# The relative error from which a linear problem's exact answer is sought, and the tolerances for
# which it is waited for.
_ROUND_FROM, _EXACT_BELOW = 1e-4, 1e-6
# The arcs that a first search for a feasible flow may sweep over.
_SURVEY_EFFORT = 100_000
# Above this many arcs, iterates are judged only as often as their error falls a hundredfold.
_JUDGE_ALL = 20_000


def auto(judge: FlowJudge, flow: Vector | None, potentials: Vector | None, pause: Pause) -> Steps:
    """Solve from warm `potentials`, if any, and the `flow` that went with them, if known."""
    network, graph = judge.network, judge.network.graph
    judge.await_exact = judge.tol <= _EXACT_BELOW and bool(network.linear.all())
    start = network.clip(0.0) if potentials is None else _warm_flow(network, flow, potentials, pause)
    flow = None if potentials is None else start.copy()
    sweeps = max(2, _SURVEY_EFFORT // (1 + graph.arcs))
    routed = graph.push(start, graph.surplus(start, network.supply), network.lower, network.upper, sweeps)
    if potentials is not None:
        judge.offer_potentials(potentials, pause)
        if judge.offer_flow(start) and judge.verdict():
            return
    if not routed and not endless_cycle(network, pause):
        # A maximum flow scales worse than the steps do, and is needed only if they run into trouble.
        core = Core(network, presume(network, start))
        point = InteriorPoint(core.network, start[core.free])
        if flow is None or potentials is None:
            point.start_cold()
        else:
            point.start_warm(flow[core.free], potentials)
        yield from _follow(judge, core, point, pause)
        start, potentials = judge.latest_flow if judge.flow is None else judge.flow, None

    found = survey(judge, start, pause)
    if found is None:
        return
    core = Core(network, found)
    judge.offer_potentials(core.whole_potentials(np.zeros(graph.nodes), pause), pause)
    if core.network is not network:
        judge.offer_flow(core.whole_flow(found.flow[core.free]))
    if judge.verdict() or not core.network.graph.arcs:
        return
    point = InteriorPoint(core.network, found.flow[core.free])
    if flow is not None and potentials is not None:
        point.start_warm(flow[core.free], potentials)
        yield from _follow(judge, core, point, pause)
    point.start_cold()
    for _ in range(_ATTEMPTS):
        yield from _follow(judge, core, point, pause)
        if judge.gap < 1e-6 and not point.lost():
            return
        point.start_bolder()


def _warm_flow(network: Network, flow: Vector | None, potentials: Vector, pause: Pause) -> Vector:
    """The given flow, or else the arcs' responses, with the arcs that are indifferent taking up the rest."""
    if flow is not None:
        return network.clip(flow)
    flow = network.clip(np.nan_to_num(network.dual(potentials)[1], posinf=0.0, neginf=0.0))
    price = network.curves.price
    level = network.linear & (np.abs(network.graph.drops(potentials) - price) <= 1e-9 * np.abs(price))
    if not level.any():
        return flow
    lower, upper = np.where(level, network.lower, flow), np.where(level, network.upper, flow)
    return network.graph.route(flow, network.supply, lower, upper, pause)[0]


def _follow(judge: FlowJudge, core: Core, point: InteriorPoint, pause: Pause) -> Steps:
    """Step until progress ends, showing the judge conserving flows and potentials on the way."""
    inner = core.network
    linear = bool(inner.linear.all())
    least_error = least_gap = judged = math.inf
    idle = roundings = 0
    while idle < _PATIENCE and not point.lost() and (figures := point.step()) is not None:
        judge.latest_flow, judge.latest_potentials = core.whole_flow(point.flow.copy()), point.potentials
        error = point.error / (judge.size(point.stake) or 1.0)
        if linear and error <= _ROUND_FROM:
            roundings += 1
            if _round_off(judge, core, point, pause) or roundings >= _PATIENCE:
                judge.await_exact = False
        due = inner.graph.arcs <= _JUDGE_ALL or error <= max(10 * judge.tol, 0.01 * judged) or point.one_step
        if due and not judge.verdict():
            judged = error
            judge.offer_potentials(core.whole_potentials(point.potentials, pause), pause)
            if point.unmet < 0.1:
                flow = core.whole_flow(inner.graph.drain(point.flow, inner.supply, point.weight))
                if not judge.offer_flow(flow) and error <= judge.tol:
                    recover(judge, judge.latest_flow, pause)
        closing = point.error < 0.9 * least_error and error > 1e-4 * judge.tol
        idle = 0 if closing or judge.gap < 0.9 * least_gap else idle + 1
        least_error, least_gap = min(least_error, point.error), min(least_gap, judge.gap)
        yield figures


def _round_off(judge: FlowJudge, core: Core, point: InteriorPoint, pause: Pause) -> bool:
    """For linear costs, guess the arcs at their bounds and solve for the rest; whether that is optimal.

    Only sums and differences of the data occur, so whole numbers give a whole flow and whole potentials.
    """
    inner, graph = core.network, core.network.graph
    low, high = point.held()
    lower, upper = np.where(high, inner.upper, inner.lower), np.where(low, inner.lower, inner.upper)
    flow = graph.drain(np.clip(0.0, lower, upper), inner.supply, np.where(low | high, 0.0, point.weight))
    flow, left = graph.route(np.clip(flow, lower, upper), inner.supply, lower, upper, pause)
    if np.abs(left).sum() > 2 * ROUNDING * (np.abs(inner.supply).sum() + np.abs(flow).sum()):
        return False
    price = inner.curves.price
    length = by_move(
        np.where(flow < inner.upper, price, np.inf), np.where(flow > inner.lower, -price, np.inf)
    )
    potentials, cycle = graph.settle(np.zeros(graph.nodes), length, pause)
    if len(cycle) or not judge.offer_flow(core.whole_flow(flow), preferred=True):
        return False
    judge.offer_potentials(core.whole_potentials(potentials, pause), pause)
    return True
