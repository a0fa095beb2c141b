"""A user's own utility: its responses are found by root finding, and its shape is checked by sampling."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.checks import spread
from .._core.functions import FunctionCheck, call, check_callable
from .._core.roots import decreasing_roots
from .._core.types import Mask, Vector
from ._curves import Curves, Family

_NEVER_SATED = 1e30  # a flow that still gains at this rate is taken to gain at any
_CONVEX_FROM = 1e-9  # of the marginal utility over the rate; less is rounding in the second derivative


class CustomFamily(Family):
    """Three functions of the rates and further parameters."""

    def __init__(self, *functions: Callable[..., Any]) -> None:
        check_callable(functions)
        self.functions = functions
        super().__init__(self._curves)

    def _curves(self, parameters: dict[str, Vector], minimum: Vector, room: Vector) -> Curves:
        return CustomCurves(self.functions, parameters, minimum, room)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CustomFamily) and self.functions == other.functions

    def __hash__(self) -> int:
        return hash(tuple(map(id, self.functions)))


class CustomCurves:
    """Every call passes the rates of all the flows, so the functions may close over arrays."""

    constant = 0.0
    elasticity = np.ones(1)

    def __init__(
        self,
        functions: tuple[Callable[..., Any], ...],
        parameters: dict[str, Vector],
        minimum: Vector,
        room: Vector,
    ) -> None:
        count = len(room)
        self._functions, self._minimum, self._weight = functions, minimum, spread(parameters["weight"], count)
        self._args = [spread(value, count) for name, value in parameters.items() if name != "weight"]
        self._first_marginal = self._call(1, np.zeros(count))
        self._set_room(np.minimum(room, _NEVER_SATED))
        # No flow wants more than it would take for free.
        free = np.empty(count)
        self.respond(np.zeros(count), free, None, 1)
        self._set_room(np.where(free < _NEVER_SATED, free, np.inf))

    def _set_room(self, room: Vector) -> None:
        self.room, self._top = room, np.minimum(room, _NEVER_SATED)
        self._guess, self._last_marginal = self._top / 2, self._call(1, self._top)

    def _at(self, order: int, whole_rates: Vector) -> Vector:
        reply = call(self._functions[order], order, whole_rates, self._args, "rate")
        with np.errstate(all="ignore"):
            return np.where(self._weight > 0, self._weight * reply, 0.0)

    def _call(self, order: int, rates: Vector) -> Vector:
        return self._at(order, rates + self._minimum)

    def respond(self, route_prices: Vector, rates: Vector, slopes: Vector | None, threads: int) -> float:
        def gain(trial: Vector) -> tuple[Vector, Vector]:
            excess = self._call(1, trial) - route_prices
            return excess, trial - excess / self._call(2, trial)

        idle = (self._first_marginal <= route_prices) | (self.room == 0)
        inside = ~idle & ~(self._last_marginal >= route_prices)
        start = np.where(inside, self._guess, np.where(idle, 0.0, self.room))
        rates[:] = decreasing_roots(gain, 0.0, self._top, start, inside)
        self._guess = np.where(inside & (rates > 0), rates, self._guess)
        if slopes is None:
            return 0.0
        bend = self.curvature(rates, route_prices)
        with np.errstate(all="ignore"):
            slopes[:] = np.where(inside & (bend > np.finfo(float).tiny), 1 / bend, 0.0)
        return float((self._call(0, rates) - route_prices * rates).sum())

    def evaluate(self, rates: Vector, marginals: Vector, threads: int) -> tuple[float, float]:
        marginals[:] = np.maximum(self._call(1, rates), 0)
        spending = np.where(np.isfinite(marginals), marginals, 0) * (rates + self._minimum)
        return float(self._call(0, rates).sum()), float(spending.sum())

    def curvature(self, rates: Vector, marginals: Vector) -> Vector:
        bend = -self._call(2, rates)
        with np.errstate(invalid="ignore"):
            convex = bend * (rates + self._minimum) < -_CONVEX_FROM * np.abs(marginals)
        if convex.any():
            where = (rates + self._minimum)[np.argmax(convex)]
            raise ValueError(
                f"Custom is not concave: its second derivative is positive at the rate {where:.6g}"
            )
        return np.maximum(bend, 0)

    def starves(self) -> Mask:
        return self._call(0, np.zeros(len(self.room))) == -np.inf

    def check(self, reach: Vector, item: Callable[[int], str], answer: tuple[Vector, float] | None) -> None:
        """Refuse what samples up to `reach` above the minimum, or around an `answer`, show to be wrong."""
        low = spread(self._minimum, len(reach))
        check = FunctionCheck(self._at, low, low + reach, "rate", item, concave=True, strict=True)
        if answer is None:
            check.over(reach)
        else:
            check.at_answer(answer[0], reach, answer[1])
