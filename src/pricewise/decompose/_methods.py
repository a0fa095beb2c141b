"""The methods by name: what each needs, which `auto` picks, and how each is set on a side."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._core.checks import choice, labels
from .._core.driver import Steps
from .._core.types import Names, Vector
from ..masters.admm import admm
from ..masters.bisection import bisection
from ..masters.bundle import bundle
from ..masters.cutting_plane import cutting_plane
from ..masters.ellipsoid import ellipsoid
from ..masters.newton import newton
from ..masters.quasi_newton import quasi_newton
from ..masters.space import Evaluation, Oracle
from ..masters.subgradient import subgradient
from ..steps import _Rule
from ._agent import Agent
from ._coupling import Coupling
from ._sides import DualSide, PrimalSide

_MASTERS: dict[str, Callable[[Oracle, Vector], Steps]] = {
    "newton": newton,
    "bundle": bundle,
    "cutting-plane": cutting_plane,
    "quasi-newton": quasi_newton,
    "ellipsoid": ellipsoid,
    "bisection": bisection,
}
METHODS = ("auto", *_MASTERS, "admm", "subgradient")
MODEL_BASED = ("bundle", "cutting-plane")

# A sensitivity is a dense matrix over a subsystem's public variables.
_MOST_SENSITIVE = 1000
# From this many pins, a master that keeps cuts takes longer than the rounds that it saves.
_MANY_PINS = 2000


def easier_side(agents: Sequence[Agent], coupling: Coupling) -> str:
    """The primal side if cuts are needed and it has far fewer unknowns, as when scenarios share a decision.

    A user's own subsystem may not give the cutting planes that the primal side needs to stay feasible.
    """
    smaller = 0 < 10 * coupling.primal.freedom <= coupling.dual.freedom
    able = smaller and all(agent.built_in and agent.can("allocate") for agent in agents)
    return "primal" if able and not all(agent.can("sensitivity") for agent in agents) else "dual"


def plan(
    method: str, side: str, agents: Sequence[Agent], coupling: Coupling, names: Names, resolves: bool
) -> list[str]:
    """The methods to run, each taking over if the last stalls. Raises if a subsystem lacks something."""
    method = choice("method", method, METHODS)

    def lacking(question: str) -> list[int]:
        return [i for i, agent in enumerate(agents) if not agent.can(question)]

    def require(question: str, who: str, what: str) -> None:
        if missing := lacking(question):
            raise ValueError(
                f"{who} needs {what}, which is missing from {labels('subsystem', missing, names)}"
            )

    allocation = "allocate(), or fix() where every public variable is on a net and on no resource"
    if side == "primal":
        require("allocate", 'side="primal"', allocation)
    elif resolves:
        require("allocate", "recover_every", allocation)
    if method == "newton":
        require("sensitivity", 'method="newton"', "sensitivity(), as a strictly convex QP has")
    if method == "admm":
        require("proximal", 'method="admm"', "proximal()")
    freedom = (coupling.dual if side == "dual" else coupling.primal).freedom
    if method == "bisection" and freedom > 1:
        raise ValueError(f'method="bisection" needs one degree of freedom, but the {side} side has {freedom}')
    if method != "auto":
        return [method, "bundle"] if method in ("newton", "quasi-newton") else [method]
    if side == "dual" and not lacking("sensitivity") and np.diff(coupling.offsets).max() <= _MOST_SENSITIVE:
        return ["newton", *MODEL_BASED]
    if (
        side == "dual"
        and len(coupling.pinned) >= _MANY_PINS
        and not lacking("proximal")
        and not lacking("allocate")
    ):
        return ["admm", *MODEL_BASED]
    return [*MODEL_BASED]


def start_master(
    method: str, side: DualSide | PrimalSide, dual: DualSide, start: Vector, rule: _Rule
) -> Steps:
    """A method's steps on a side. ADMM moves prices and amounts together, so it has no side."""
    if method == "subgradient":
        return subgradient(_FirstOrder(side), start, rule, float(np.linalg.norm(side.model.unit)))
    if method != "admm":
        return _MASTERS[method](_Primed(side), start)
    assert dual.last is not None and dual.row_units is not None
    coupling, index = dual.coupling, dual.space.index
    amounts = (
        coupling.nearest_amounts(-dual.last.slopes * dual.last.inside[dual.space.owner])
        if side is dual
        else start
    )
    target, prices = amounts[coupling.primal.index], dual.last.point[index]
    return admm(_Proximal(dual), target, prices, dual.row_units[index], dual.model.scale)


class _Primed:
    """A side whose first evaluation may be one that has been made already."""

    def __init__(self, side: DualSide | PrimalSide) -> None:
        self._side, self.space, self.model, self.floor = side, side.space, side.model, side.floor
        self._known = [known for known in (side.best, side.last) if known is not None]

    def evaluate(self, point: Vector, curvature: bool = False) -> Evaluation:
        candidates, self._known = self._known, []
        for known in candidates:
            if np.array_equal(known.point, point) and (known.curvature is not None or not curvature):
                return known
        return self._side.evaluate(point, curvature)


class _FirstOrder:
    """A side as the subgradient method sees it."""

    def __init__(self, side: DualSide | PrimalSide) -> None:
        self._oracle = _Primed(side)
        self.sign, self.floor, self.project = side.sign, side.floor, side.space.project

    def evaluate(self, point: Vector) -> tuple[float, Vector]:
        here = self._oracle.evaluate(point)
        if here.finite:
            return here.value, self._oracle.space.tangent(here.gradient)
        inside = self._oracle.model.nearest(point)
        return math.inf, point - (point if inside is None else inside)


class _Proximal:
    """The ports as ADMM sees them. Its replies are points too, so the dual side learns from them."""

    def __init__(self, dual: DualSide) -> None:
        self._dual, self._coupling = dual, dual.coupling

    def project(self, w: Vector) -> Vector:
        coupling = self._coupling
        nearest = coupling.nearest_amounts(w)[coupling.primal.index]
        return np.where(coupling.port_equal, nearest, np.minimum(nearest, w))

    def proximal(self, prices: Vector, target: Vector, penalty: Vector) -> Vector | None:
        dual, coupling = self._dual, self._coupling
        public_prices = coupling.public_prices(prices)
        answers = dual.rounds.ask(
            "proximal", public_prices, coupling.per_port(target), coupling.per_port(penalty)
        )
        dual.learn(answers)
        if not answers.replied.all():
            return None
        dual.judge.latest_prices = coupling.nearest_prices(prices + penalty * (answers.ports - target))
        dual.next_ports = answers.ports + prices / penalty
        dual.next_prices = dual.judge.latest_prices
        dual.see(answers)
        return answers.ports
