"""The utilities of some demands, as functions of the traffic that they make."""

import numpy as np

from .._core.checks import spread
from .._core.types import Indices, Vector
from ..utilities._curves import PowerCurves
from ..utilities._terms import Terms

_NO_MINIMUM = np.zeros(1)


class Utility:
    """Serves the demands at `chosen`, up to their `room`, all in car equivalents.

    A vehicle of e equivalents pays the same price as a car, so y equivalents are worth e U(y / e). A user's
    functions always get every demand's rate, since they may close over arrays.
    """

    def __init__(
        self, terms: Terms, chosen: Indices, room: Vector, equivalent: Vector | None, threads: int
    ) -> None:
        self._size, self._threads = terms.size, threads
        self._chosen = None if len(chosen) == terms.size else chosen
        self._equivalent = None if equivalent is None else equivalent[chosen]
        if self._chosen is not None or equivalent is not None:
            terms = terms.reweighted(self._whole(self._up(spread(terms.weights(), terms.size)[chosen])))
        self.curves = curves = terms.curves(_NO_MINIMUM, self._whole(self._down(room)))
        self.room = self._up(self._own(curves.room))
        """The most that each would take."""
        self.constant = curves.constant
        """What the sums leave out."""
        self.elasticity = self._own(spread(curves.elasticity, terms.size)) if terms.size else np.empty(0)
        self.weight: Vector | None = None
        """The marginal utilities, if they are all constant."""
        if isinstance(curves, PowerCurves) and not curves.alpha.any():
            self.weight = self._down(self._own(curves.weight))

    def _whole(self, values: Vector) -> Vector:
        if self._chosen is None:
            return values
        whole = np.zeros(self._size)
        whole[self._chosen] = values
        return whole

    def _own(self, values: Vector) -> Vector:
        return values if self._chosen is None else values[self._chosen]

    def _up(self, values: Vector) -> Vector:
        return values if self._equivalent is None else values * self._equivalent

    def _down(self, values: Vector) -> Vector:
        return values if self._equivalent is None else values / self._equivalent

    def evaluate(self, rates: Vector) -> tuple[float, float, Vector]:
        """Σ utility, Σ rate × marginal utility, and the marginal utilities."""
        marginals = np.empty(self._size)
        total, scale = self.curves.evaluate(self._whole(self._down(rates)), marginals, self._threads)
        return total, scale, self._down(self._own(marginals))

    def value(self, rates: Vector) -> float:
        return self.evaluate(rates)[0]

    def marginal(self, rates: Vector) -> Vector:
        return self.evaluate(rates)[2]

    def curvature(self, rates: Vector, marginals: Vector | None = None) -> Vector:
        """Minus the second derivatives."""
        marginals = self.marginal(rates) if marginals is None else marginals
        bend = self.curves.curvature(self._whole(self._down(rates)), self._whole(self._up(marginals)))
        return self._down(self._down(self._own(bend)))

    def conjugate(self, route_prices: Vector) -> tuple[float, Vector]:
        """The greatest Σ utility - price × rate, and the rates that give it."""
        rates, slopes = np.empty((2, self._size))
        surplus = self.curves.respond(self._whole(self._up(route_prices)), rates, slopes, self._threads)
        return surplus, self._up(self._own(rates))

    def respond(self, route_prices: Vector) -> Vector:
        return self.conjugate(route_prices)[1]

    def starves(self) -> Indices:
        """The positions of those whose utility is -inf at no rate."""
        return np.flatnonzero(self._own(self.curves.starves().astype(np.float64)))
