"""A user's own utility: its responses are found by root finding, and its shape is checked by sampling."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.checks import label, spread
from .._core.types import Indices, Mask, Names, Vector
from ._curves import Curves, Family
from ._roots import decreasing_roots

_NAMES = ("value", "derivative", "second_derivative")
_NEVER_SATED = 1e30


class CustomFamily(Family):
    """Three functions of the rates and further parameters."""

    def __init__(self, *functions: Callable[..., Any]) -> None:
        for name, function in zip(_NAMES, functions, strict=True):
            if not callable(function):
                raise TypeError(f"Custom's {name} must be callable, not {type(function).__name__}")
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

    def _call(self, order: int, rates: Vector) -> Vector:
        try:
            with np.errstate(all="ignore"):
                reply = np.asarray(self._functions[order](rates + self._minimum, *self._args), np.float64)
                if reply.shape not in ((), rates.shape):
                    raise ValueError(f"it gave shape {reply.shape} for {len(rates)} rates")
                return np.where(self._weight > 0, self._weight * reply, 0.0)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"Custom's {_NAMES[order]} must map an array of rates to an array: {error}"
            ) from error

    def respond(self, route_prices: Vector, rates: Vector, slopes: Vector | None, threads: int) -> float:
        idle = (self._first_marginal <= route_prices) | (self.room == 0)
        inside = ~idle & ~(self._last_marginal >= route_prices)
        start = np.where(inside, self._guess, np.where(idle, 0.0, self.room))
        rates[:] = decreasing_roots(
            lambda y: (self._call(1, y) - route_prices, -self._call(2, y)), self._top, start, inside
        )
        self._guess = np.where(inside & (rates > 0), rates, self._guess)
        if slopes is None:
            return 0.0
        bend = self.curvature(rates, route_prices)
        with np.errstate(all="ignore"):
            slopes[:] = np.where(inside & (bend > 1e-300), 1 / bend, 0.0)
        return float((self._call(0, rates) - route_prices * rates).sum())

    def evaluate(self, rates: Vector, marginals: Vector, threads: int) -> tuple[float, float]:
        marginals[:] = np.maximum(self._call(1, rates), 0)
        spending = np.where(np.isfinite(marginals), marginals, 0) * (rates + self._minimum)
        return float(self._call(0, rates).sum()), float(spending.sum())

    def curvature(self, rates: Vector, marginals: Vector) -> Vector:
        bend = -self._call(2, rates)
        with np.errstate(invalid="ignore"):
            convex = bend * (rates + self._minimum) < -1e-9 * np.abs(marginals)
        if convex.any():
            where = (rates + self._minimum)[np.argmax(convex)]
            raise ValueError(
                f"Custom is not concave: its second derivative is positive at the rate {where:.6g}"
            )
        return np.maximum(bend, 0)

    def starves(self) -> Mask:
        return self._call(0, np.zeros(len(self.room))) == -np.inf

    def check(self, reach: Vector, flows: Indices, kind: str, names: Names) -> None:
        """Refuse what samples up to `reach` above the minimum show to be wrong.

        On each short interval, a concave function's chord lies between its end slopes, and so does the
        derivative's chord, nearly, between the second derivatives.
        """
        for share in (*np.geomspace(1e-6, 0.05, 8), *np.linspace(0.1, 0.99, 12)):
            left, width = share * reach, 0.01 * share * reach
            (u0, m0, b0), (u1, m1, b1) = ([self._call(k, y) for k in range(3)] for y in (left, left + width))
            with np.errstate(all="ignore"):
                reached = left + self._minimum
                chord, fall = (u1 - u0) / width, (m1 - m0) / width
                size = np.abs(m0) + np.abs(m1) + 1e-290
                blur = 1e-13 * (np.abs(u0) + np.abs(u1) + size * reached + self._weight) / width + 1e-6 * size
                bend_blur = 1e-13 * (size + np.abs(b0) * reached) / width
                # A second derivative may jump, so only a smooth interval can show it wrong.
                smooth = np.abs(b0 - b1) < 0.1 * np.abs(b0 + b1)
                faults = {
                    "gives something that is not a number": np.isnan([u0, m0, b0]).any(axis=0),
                    "is not concave": (b0 * reached > 1e-9 * size) | (m1 - m0 > 1e-12 * size),
                    "has a derivative that does not match its value": (chord > m0 + blur)
                    | (chord < m1 - blur),
                    "has a second derivative that does not match its derivative": smooth
                    & (np.abs(2 * fall - b0 - b1) > 0.3 * np.abs(b0 + b1) + bend_blur),
                }
            for fault, where in faults.items():
                if (where := where & (width > 0)).any():
                    k = int(np.argmax(where))
                    flow = label(kind, int(flows[k]), names)
                    raise ValueError(f"Custom {fault} near the rate {reached[k]:.6g}, for {flow}")
