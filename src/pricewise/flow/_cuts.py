"""Proofs that a problem has no optimum: cuts that the supplies cannot cross, and cycles without end."""

import math

import numpy as np

from .._core.types import Mask, Vector
from ._data import ROUNDING, FlowData
from ._graph import EPS, Pause, by_move, whole
from ._result import Cut, Cycle

# An imbalance within this share of a component's largest supply is left for that node to take up.
_LEFT_TO_ANCHOR = 64 * EPS


def balanced(network: FlowData, rounding: float) -> tuple[Vector, Cut | None]:
    """The supplies with each component's rounding shared out, or the component that is truly unbalanced."""
    supply, anchor, total = network.supply, network.anchor, -network.remainder
    shared = np.abs(total) > _LEFT_TO_ANCHOR * np.abs(supply)
    if not (shared | (np.abs(total) >= 1)).any():
        return supply, None
    size = np.bincount(anchor, np.abs(supply), len(supply))
    # Whole numbers carry no rounding.
    inexact = (np.bincount(anchor, supply != np.rint(supply), len(supply)) > 0) | (size >= 2 / EPS)
    bad = np.abs(total) > rounding * size * inexact
    if bad.any():
        nodes = np.flatnonzero(anchor == np.argmax(np.abs(total) * bad))
        net = math.fsum(supply[nodes])
        return supply, Cut(nodes, np.empty(0, np.intp), net, 0.0, 0.0, abs(net))
    return supply - np.abs(supply) * np.divide(total, size, out=np.zeros(len(size)), where=shared)[
        anchor
    ], None


def cut_around(network: FlowData, inside: Mask) -> tuple[Cut, float]:
    """The cut, and the largest shortfall that its numbers' rounding could explain."""
    leaves, enters = inside[network.graph.tail], inside[network.graph.head]
    leaves, enters = leaves & ~enters, enters & ~leaves
    supplies = network.supply[inside]
    floor = np.concatenate([network.lower[leaves], -network.upper[enters]])
    ceiling = np.concatenate([network.upper[leaves], -network.lower[enters]])
    supply, least, most = (math.fsum(terms) for terms in (supplies, floor, ceiling))
    terms = np.concatenate([supplies, ceiling if supply - most >= least - supply else floor])
    shortfall = max(supply - most, least - supply, 0.0)
    cut = Cut(np.flatnonzero(inside), np.flatnonzero(leaves | enters), supply, least, most, shortfall)
    return cut, 0.0 if whole(terms) else 2 * ROUNDING * float(np.abs(terms).sum())


def blocking_cut(network: FlowData, flow: Vector, left: Vector, noise: Vector | float) -> Cut | None:
    """A cut that holds back more than rounding, if what is `left` shows one.

    Each connected piece is tried on its own, on both sides, so that large numbers elsewhere hide nothing.
    """
    graph, cuts = network.graph, []
    raising, lowering = network.upper - flow > noise, flow - network.lower > noise
    for sign, allowed in ((1, by_move(raising, lowering)), (-1, by_move(lowering, raising))):
        stuck = graph.reach(allowed, sign * left > 0)
        if stuck.all() or not stuck.any():
            continue
        piece = graph.only(stuck.take(graph.tail) & stuck.take(graph.head)).component
        amount = np.bincount(piece, sign * left * stuck)
        size = np.bincount(piece, np.abs(network.supply)) + EPS * np.abs(amount)
        for first in (amount, np.divide(amount, size, out=np.zeros(len(size)), where=size > 0)):
            cut, noise = cut_around(network, piece == np.argmax(first))
            if cut.shortfall > noise and len(cut.arcs):
                cuts.append(cut)
                break
    return min(cuts, key=lambda cut: len(cut.nodes), default=None)


def infinite_cut(network: FlowData, flow: Vector, room: Mask, forced: Mask) -> Cut | None:
    """A cut that holds one of the `forced` arcs at a bound where its cost is infinite."""
    can_raise, can_lower = room[0::2], room[1::2]
    pinned = forced & (can_raise != can_lower)
    ends = np.where(pinned, np.where(can_raise, network.lower, network.upper), flow)
    infinite = pinned & (network.curves.derivative(0, ends) == np.inf)
    if not infinite.any():
        return None
    arc = np.argmax(infinite)
    source = (network.graph.head if can_raise[arc] else network.graph.tail)[arc]
    cut, _ = cut_around(network, network.graph.reach(room, np.arange(network.graph.nodes) == source))
    return Cut(cut.nodes, cut.arcs, cut.supply, cut.least, cut.most, 0.0)


def endless_cycle(network: FlowData, pause: Pause) -> Cycle | None:
    """A cycle of negative cost that no bound limits."""
    length = network.endless
    if length is None or length.min() >= 0:
        return None
    _, moves = network.graph.raise_potentials(np.zeros(network.graph.nodes), length, pause)
    moves = moves.astype(np.intp)
    return Cycle(moves >> 1, 1 - 2 * (moves & 1), math.fsum(length[moves])) if len(moves) else None
