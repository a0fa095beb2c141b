"""How each master is set on a side."""

import math
from collections.abc import Callable

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from ..masters.admm import admm
from ..masters.bisection import bisection
from ..masters.bundle import bundle
from ..masters.cutting_plane import cutting_plane
from ..masters.ellipsoid import ellipsoid
from ..masters.newton import newton
from ..masters.oracle import Evaluation, Oracle
from ..masters.quasi_newton import quasi_newton
from ..masters.subgradient import subgradient
from ..steps import _Rule
from ._dual import DualSide
from ._side import Side

_MASTERS: dict[str, Callable[[Oracle, Vector], Steps]] = {
    "newton": newton,
    "bundle": bundle,
    "cutting-plane": cutting_plane,
    "quasi-newton": quasi_newton,
    "ellipsoid": ellipsoid,
    "bisection": bisection,
}


def start_master(method: str, side: Side, start: Vector, rule: _Rule) -> Steps:
    """A method's steps on a side."""
    if method == "subgradient":
        return subgradient(_FirstOrder(side), start, rule, float(np.linalg.norm(side.model.unit)))
    return _MASTERS[method](_Primed(side), start)


class _Primed:
    """A side whose first evaluation may be one that has been made already."""

    def __init__(self, side: Side) -> None:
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

    def __init__(self, side: Side) -> None:
        self._oracle = _Primed(side)
        self.sign, self.floor, self.project = side.sign, side.floor, side.space.project

    def evaluate(self, point: Vector) -> tuple[float, Vector]:
        here = self._oracle.evaluate(point)
        if here.finite:
            return here.value, self._oracle.space.tangent(here.gradient)
        inside = self._oracle.model.nearest(point)
        return math.inf, point - (point if inside is None else inside)


class Splitting:
    """The ports as ADMM sees them. It has no side, but its replies are points that the dual side learns."""

    def __init__(self, dual: DualSide) -> None:
        self._dual, self._coupling = dual, dual.coupling
        self.ports: Vector | None = None  # near which a re-solve is likely to give a good point
        self._prices: Vector | None = None

    def steps(self, prices: Vector, amounts: Vector) -> Steps:
        """ADMM from these prices and amounts."""
        index, units = self._coupling.dual.index, self._dual.units
        return admm(self, amounts[self._coupling.primal.index], prices[index], units.ports[index], units.cost)

    def take_prices(self) -> Vector | None:
        """Where a round of prices is likely to give a good bound, if that is news."""
        prices, self._prices = self._prices, None
        return prices

    def project(self, w: Vector) -> Vector:
        coupling = self._coupling
        nearest = coupling.nearest_amounts(w)[coupling.primal.index]
        return np.where(coupling.port_equal, nearest, np.minimum(nearest, w))

    def proximal(self, prices: Vector, target: Vector, penalty: Vector) -> Vector | None:
        dual = self._dual
        answers = dual.rounds.ask("proximal", prices, target, penalty)
        dual.learn(answers)
        if not answers.replied.all():
            return None
        self._prices = self._coupling.nearest_prices(prices + penalty * (answers.ports - target))
        self.ports = answers.ports + prices / penalty
        dual.judge.see_prices(self._prices)
        dual.see(answers)
        return answers.ports
