"""Whether a problem has an answer at all, and feasible flows near a given one."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.types import Indices, Mask, Vector
from ..costs._curves import QUEUEING
from ._graph import EPS, Graph, Pause, by_move, whole
from ._judge import FlowJudge
from ._network import ROUNDING, Network
from ._result import Cut, Cycle


def balance(graph: Graph, supply: Vector, rounding: float) -> tuple[Vector, Cut | None]:
    """The supplies with each component's rounding shared out, or the component that is truly unbalanced."""
    component = graph.component
    total, size = np.bincount(component, supply), np.bincount(component, np.abs(supply))
    if not total.any():
        return supply, None
    # Whole numbers carry no rounding.
    inexact = (np.bincount(component, supply != np.rint(supply)) > 0) | (size >= 2 * EPS**-1)
    bad = np.abs(total) > rounding * size * inexact
    if bad.any():
        nodes = np.flatnonzero(component == np.argmax(np.abs(total) * bad))
        net = math.fsum(supply[nodes])
        return supply, Cut(nodes, np.empty(0, np.intp), net, 0.0, 0.0, abs(net))
    share = np.divide(total, size, out=np.zeros(len(size)), where=size > 0)
    return supply - np.abs(supply) * share[component], None


@dataclass(frozen=True, eq=False)
class Survey:
    """A flow within the bounds, and what its residual graph shows about every such flow."""

    flow: Vector
    room: Mask  # by move
    region: Indices  # strong components of the moves with room, in the order that those moves follow
    regions: int
    forced: Mask  # the arcs that carry the same in every feasible flow


def presume(network: Network, flow: Vector) -> Survey:
    """What a survey would show if only equal bounds held any arc still."""
    fixed = network.lower == network.upper
    return Survey(flow, by_move(~fixed, ~fixed), np.zeros(network.graph.nodes, np.int32), 1, fixed)


def survey(judge: FlowJudge, start: Vector, pause: Pause) -> Survey | None:
    """Route the supplies from `start`. If there is no optimum, give the judge the proof and return None."""
    network, graph = judge.network, judge.network.graph
    flow, left = graph.route(network.clip(start), network.supply, network.lower, network.upper, pause)
    judge.latest_flow = flow
    dust = _dust(network, flow, left)
    if left.any():
        judge.certificate = _blocking_cut(network, flow, left, 0.0) or _blocking_cut(
            network, flow, left, dust
        )
        if judge.certificate:
            return None
    room = by_move(network.upper - flow > dust, flow - network.lower > dust)
    regions, region = graph.strong_components(room)
    forced = (region.take(graph.tail) != region.take(graph.head)) | (network.lower == network.upper)
    found = Survey(flow, room, region, regions, forced)
    if forced.any():
        judge.certificate = _overfull_cut(network, found)
    if not judge.certificate:
        judge.offer_flow(flow)
        judge.certificate = endless_cycle(network, pause)
    return None if judge.certificate else found


def _dust(network: Network, flow: Vector, left: Vector) -> Vector | float:
    """For each arc, the most room that may be due to rounding alone."""
    if whole(network.supply) and whole(flow) and not left.any():
        return 0.0
    graph = network.graph
    busy = np.abs(network.supply) + np.bincount(graph.tail, np.abs(flow), graph.nodes)
    most = np.zeros(graph.nodes)
    np.maximum.at(most, graph.component, busy)
    dust = 16 * EPS * most + np.bincount(graph.component, np.abs(left), graph.nodes).clip(max=ROUNDING * most)
    return dust.take(graph.component).take(graph.tail)


def _cut_around(network: Network, inside: Mask) -> tuple[Cut, float]:
    """The cut, and the largest shortfall that its numbers' rounding could explain."""
    leaves, enters = inside[network.graph.tail], inside[network.graph.head]
    leaves, enters = leaves & ~enters, enters & ~leaves
    supplies = network.supply[inside]
    floor = np.concatenate([network.lower[leaves], -network.upper[enters]])
    ceiling = np.concatenate([network.upper[leaves], -network.lower[enters]])
    supply, least, most = (float(terms.sum()) for terms in (supplies, floor, ceiling))
    terms = np.concatenate([supplies, ceiling if supply - most >= least - supply else floor])
    shortfall = max(supply - most, least - supply, 0.0)
    cut = Cut(np.flatnonzero(inside), np.flatnonzero(leaves | enters), supply, least, most, shortfall)
    return cut, 0.0 if whole(terms) else 2 * ROUNDING * float(np.abs(terms).sum())


def _blocking_cut(network: Network, flow: Vector, left: Vector, dust: Vector | float) -> Cut | None:
    """A cut that holds back more than rounding, if what is `left` shows one.

    Each connected piece is tried on its own, on both sides, so that large numbers elsewhere hide nothing.
    """
    graph, cuts = network.graph, []
    raising, lowering = network.upper - flow > dust, flow - network.lower > dust
    for sign, allowed in ((1, by_move(raising, lowering)), (-1, by_move(lowering, raising))):
        stuck = graph.reach(allowed, sign * left > 0)
        if stuck.all() or not stuck.any():
            continue
        piece = graph.only(stuck.take(graph.tail) & stuck.take(graph.head)).component
        amount = np.bincount(piece, sign * left * stuck)
        size = np.bincount(piece, np.abs(network.supply)) + EPS * np.abs(amount)
        for first in (amount, np.divide(amount, size, out=np.zeros(len(size)), where=size > 0)):
            cut, noise = _cut_around(network, piece == np.argmax(first))
            if cut.shortfall > noise and len(cut.arcs):
                cuts.append(cut)
                break
    return min(cuts, key=lambda cut: len(cut.nodes), default=None)


def _overfull_cut(network: Network, found: Survey) -> Cut | None:
    """A cut that the supplies just fill, with an arc in it whose cost is then infinite."""
    can_raise, can_lower = found.room[0::2], found.room[1::2]
    pinned = found.forced & (can_raise != can_lower)
    ends = np.where(pinned, np.where(can_raise, network.lower, network.upper), found.flow)
    infinite = pinned & (network.curves.derivative(0, ends) == np.inf)
    if not infinite.any():
        return None
    arc = np.argmax(infinite)
    source = (network.graph.head if can_raise[arc] else network.graph.tail)[arc]
    cut, _ = _cut_around(network, network.graph.reach(found.room, np.arange(network.graph.nodes) == source))
    return Cut(cut.nodes, cut.arcs, cut.supply, cut.least, cut.most, 0.0)


def endless_cycle(network: Network, pause: Pause) -> Cycle | None:
    """A cycle of negative cost that no bound limits."""
    length = network.endless
    if length is None or length.min() >= 0:
        return None
    _, moves = network.graph.settle(np.zeros(network.graph.nodes), length, pause)
    moves = moves.astype(np.intp)
    return Cycle(moves >> 1, 1 - 2 * (moves & 1), math.fsum(length[moves])) if len(moves) else None


def recover(judge: FlowJudge, near: Vector, pause: Pause) -> None:
    """Offer the judge a feasible flow close to `near`, if there is one.

    Where a cost is infinite at a bound, the search first keeps most of the arc's distance from it, and
    comes closer only if the supplies do not fit.
    """
    network = judge.network
    flow = network.clip(np.nan_to_num(near, nan=0.0, posinf=0.0, neginf=0.0))
    bounds, margins = (network.lower, network.upper), []
    for bound, other in (bounds, bounds[::-1]):
        margin = np.zeros(len(flow))
        if network.curves.custom or (network.curves.kind == QUEUEING).any():
            finite = np.isfinite(bound)
            pole = finite & (network.curves.derivative(0, np.where(finite, bound, flow)) == np.inf)
            width = np.minimum(np.abs(other[pole] - bound[pole]), 1e3 * (1 + np.abs(bound[pole])))
            distance = np.abs(flow - bound)[pole]
            margin[pole] = np.minimum(np.where(distance > 1e-9 * width, distance, 0.1 * width), 0.9 * width)
        margins.append(margin)
    for share in (0.5, 0.1, 1e-2, 1e-4, 1e-8, 1e-12):
        lower, upper = network.lower + share * margins[0], network.upper - share * margins[1]
        before, flow = np.abs(flow).sum(), np.clip(flow, lower, upper)
        flow, _ = network.graph.route(flow, network.supply, lower, upper, pause)
        if before > 10 * np.abs(flow).sum():
            # Cancelling large flows has left their rounding behind.
            flow, _ = network.graph.route(flow, network.supply, lower, upper, pause)
        if judge.offer_flow(flow) or not np.any(margins):
            return
