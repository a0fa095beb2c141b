"""What to do when a method finds no feasible point or no bound: find one, or prove that there is none."""

import math

import numpy as np

from .._core.driver import Steps
from ..masters.cuts import CutModel
from ..masters.domain import enter
from ._result import InfeasibleCoupling
from ._sides import DualSide


def check_unused_resources(dual: DualSide) -> None:
    """A resource that no subsystem uses must allow zero."""
    coupling = dual.coupling
    broken = coupling.excess(np.zeros(len(coupling.is_pin)), coupling.limit)[: len(coupling.limit)]
    for row in np.flatnonzero((broken > 0) & (coupling.primal.degree == 0))[:1]:
        prices = np.zeros(coupling.dual.size)
        prices[row] = -np.sign(coupling.limit[row])
        dual.judge.certificate = InfeasibleCoupling(prices, float(broken[row]))


def seek_feasibility(dual: DualSide) -> Steps:
    """Dantzig and Wolfe's first phase: price the coupling alone, with the costs left out.

    The prices are those in a box that the replies so far fail by most. It ends when the subsystems
    cannot do better at them, which is a proof, or when some combination of replies is feasible.
    """
    rounds, coupling, judge, space = dual.rounds, dual.coupling, dual.judge, dual.space
    if judge.best is not None or not rounds.all_can("extreme") or dual.row_units is None:
        return
    model = CutModel(space)
    model.rescale(1 / dual.row_units, 1.0)
    prices = np.zeros(space.size)
    while True:
        port_prices = prices[space.index]
        answers = rounds.ask("extreme", coupling.public_prices(port_prices))
        model.add(np.zeros(space.pieces), -answers.ports, ~answers.replied, answers.each)
        points_only = np.where(answers.replied, -answers.costs, -math.inf)
        dual.model.add(points_only, -answers.ports, np.zeros(space.pieces, bool), answers.each)
        excess = answers.bounds(space.by_piece(port_prices * answers.ports)).sum() - space.linear @ prices
        terms = np.abs(port_prices) @ (coupling.magnitudes @ np.abs(answers.public))
        if excess > 1e-8 * (terms + np.abs(space.linear) @ np.abs(prices) + 1e-2):
            length = np.abs(prices).max()
            judge.certificate = InfeasibleCoupling(prices / length, float(excess / length))
        news = model.update()
        lowest = model.lowest(radius=1.0)
        if lowest is not None and lowest.value > -1e-9:
            point = rounds.priced(dual.mixture(model, lowest.weights), strict=False)
            # Only a subsystem can say what a ray that ignores its cost really costs.
            if point is not None and (rounds.all_can("evaluate") or not lowest.weights[model.wall].any()):
                judge.see_point(point, "combined")
        yield {}
        if lowest is None or lowest.value > -1e-9 or not news:
            return
        prices = lowest.point


def seek_bound(dual: DualSide) -> Steps:
    """Find prices at which no subsystem is unbounded, or a ray of the whole."""
    if dual.judge.bound == -math.inf:
        dual.refute()
        if dual.judge.ray is None and (yield from enter(dual, dual.judge.prices)) is None:
            dual.refute()
