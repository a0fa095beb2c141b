"""Utilities as the methods see them: functions of the rate above the minimum, from 0 to a `room`.

Parameters are compact vectors: an entry for each flow, or one that holds for all.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._core.checks import spread
from .._core.types import Indices, Mask, Vector
from .._kernels.responses import PowerFamily

_LEAST_ALPHA = 1e-3  # in the elasticity: a flatter utility would need its price to more digits than there are


class Curves(Protocol):
    """The utilities of some flows."""

    room: Vector
    """The most that each flow may, or would, send above its minimum."""
    constant: float
    """The part of the total utility that `respond` and `evaluate` leave out."""
    elasticity: Vector
    """About how many percent a response moves when its price moves by one; 1 where that varies."""

    def respond(self, route_prices: Vector, rates: Vector, slopes: Vector | None, threads: int) -> float:
        """Fill in the best rates and -d rate / d price, and return Σ utility - price × rate."""

    def evaluate(self, rates: Vector, marginals: Vector, threads: int) -> tuple[float, float]:
        """Fill in the marginal utilities, and return Σ utility and Σ whole rate × marginal utility."""

    def curvature(self, rates: Vector, marginals: Vector) -> Vector:
        """Minus the second derivatives, given the first."""

    def starves(self) -> Mask:
        """Which flows have a utility of -inf at their minimum."""


class Family:
    """A form of utility. Parts of the same family are merged."""

    def __init__(self, curves: Callable[[dict[str, Vector], Vector, Vector], Curves]) -> None:
        self.curves = curves

    def __eq__(self, other: object) -> bool:
        return type(other) is Family and self.curves is other.curves

    def __hash__(self) -> int:
        return hash(self.curves)


class Part(NamedTuple):
    """A family with its parameters, `weight` among them, on some flows (None: on all)."""

    family: Family
    flows: Indices | None
    parameters: dict[str, Vector]


class PowerCurves:
    """weight × (x + shift)^(1-α) / (1-α): logarithmic, α-fair and linear utilities."""

    def __init__(self, parameters: dict[str, Vector], minimum: Vector, room: Vector) -> None:
        self.room, self.alpha, self.shift = room, parameters["alpha"], parameters["shift"] + minimum
        self.weight = spread(parameters["weight"], len(room))
        kernel = PowerFamily(self.weight, self.alpha, self.shift, minimum, room)
        self.kernel, self.constant = kernel, kernel.constant
        self.elasticity = 1 / np.maximum(self.alpha, _LEAST_ALPHA)
        self.elasticity[self.alpha == 0] = 1

    def respond(self, route_prices: Vector, rates: Vector, slopes: Vector | None, threads: int) -> float:
        return self.kernel.respond(route_prices, rates, slopes, threads)

    def evaluate(self, rates: Vector, marginals: Vector, threads: int) -> tuple[float, float]:
        return self.kernel.evaluate(rates, marginals, threads)

    def curvature(self, rates: Vector, marginals: Vector) -> Vector:
        bends = (self.alpha > 0) & (marginals > 0)
        with np.errstate(all="ignore"):
            return np.where(bends, self.alpha * marginals / (rates + self.shift), 0.0)

    def starves(self) -> Mask:
        return (self.alpha >= 1) & (self.shift == 0) & (self.weight > 0)


class QuadraticCurves:
    """weight × (x - x² / (2 peak)) up to the peak, and level beyond."""

    constant = 0.0
    elasticity = np.ones(1)

    def __init__(self, parameters: dict[str, Vector], minimum: Vector, room: Vector) -> None:
        self._weight, self._peak, self._minimum = parameters["weight"], parameters["peak"], minimum
        self._bend = spread(self._weight / self._peak, len(room))
        self._wanted = np.maximum(self._peak - minimum, 0)
        self.room = np.minimum(room, self._wanted)

    def _total(self, rates: Vector) -> float:
        used = np.minimum(rates + self._minimum, self._peak)
        return float((self._bend * used * (self._peak - used / 2)).sum())

    def respond(self, route_prices: Vector, rates: Vector, slopes: Vector | None, threads: int) -> float:
        with np.errstate(all="ignore"):
            best = np.where(self._bend > 0, self._wanted - route_prices / self._bend, 0.0)
            np.clip(best, 0, self.room, out=rates)
            if slopes is not None:
                slopes[:] = np.where((best > 0) & (best <= self.room), 1 / self._bend, 0.0)
        return self._total(rates) - float((route_prices * rates).sum())

    def evaluate(self, rates: Vector, marginals: Vector, threads: int) -> tuple[float, float]:
        marginals[:] = self._bend * np.maximum(self._wanted - rates, 0)
        return self._total(rates), float((marginals * (rates + self._minimum)).sum())

    def curvature(self, rates: Vector, marginals: Vector) -> Vector:
        return self._bend

    def starves(self) -> Mask:
        return np.zeros(len(self.room), bool)


class MixedCurves:
    """Several families, each on its own flows."""

    def __init__(self, members: list[tuple[Indices, Curves]], count: int) -> None:
        self._members, self._count = members, count
        self.constant = sum(curves.constant for _, curves in members)
        self.room = self._joined(lambda flows, curves: curves.room)
        self.elasticity = self._joined(lambda flows, curves: curves.elasticity)

    def _joined(self, piece: Callable[[Indices, Curves], Vector | Mask]) -> Vector:
        whole = np.empty(self._count)
        for flows, curves in self._members:
            whole[flows] = piece(flows, curves)
        return whole

    def respond(self, route_prices: Vector, rates: Vector, slopes: Vector | None, threads: int) -> float:
        total = 0.0
        for flows, curves in self._members:
            own_rates, own_slopes = np.empty((2, len(flows)))
            total += curves.respond(route_prices[flows], own_rates, own_slopes, threads)
            rates[flows] = own_rates
            if slopes is not None:
                slopes[flows] = own_slopes
        return total

    def evaluate(self, rates: Vector, marginals: Vector, threads: int) -> tuple[float, float]:
        total = scale = 0.0
        for flows, curves in self._members:
            own = np.empty(len(flows))
            utility, spending = curves.evaluate(rates[flows], own, threads)
            marginals[flows] = own
            total, scale = total + utility, scale + spending
        return total, scale

    def curvature(self, rates: Vector, marginals: Vector) -> Vector:
        return self._joined(lambda flows, curves: curves.curvature(rates[flows], marginals[flows]))

    def starves(self) -> Mask:
        return self._joined(lambda flows, curves: curves.starves()) > 0
