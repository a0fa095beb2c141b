"""Users' own costs and utilities: calling them, and checking that they are what a proof takes them for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .types import Mask, Vector

Function: TypeAlias = Callable[..., Any]

ORDERS = ("value", "derivative", "second_derivative")

# Where samples lie: as shares of the span, and as multiples of an answer.
_SHARES = (1e-6, 1.1e-5, 1.3e-4, 1.7e-3, 0.011, 0.047, 0.13, 0.23, 0.37, 0.49, 0.61, 0.73, 0.87, 0.99)
_MULTIPLES = (0.51, 0.9, 0.999, 1.001, 1.1, 1.9)
# Relative steps of the difference quotients. Curvature, a kink or rounding would make these disagree.
_STEPS = (1e-5, -1.3e-6, 1.7e-7, -2.3e-8)
_AGREEMENT = 0.1
# The relative errors that count. The first moves an optimum by its square; the second only slows a solve.
_SLOPE_ERROR, _CURVATURE_ERROR = 1e-5, 0.3
# A formula such as exp(x) - 1 loses its digits near zero, so faults below these shares of a typical term
# pass: one for difference quotients, which recognise most rounding, and one for comparisons, which cannot.
_QUOTIENT_FLOOR, _COMPARISON_FLOOR = 1e-9, 1e-6


def check_callable(functions: Sequence[Any]) -> None:
    """Refuse any of a value and its derivatives that is no function."""
    for name, function in zip(ORDERS, functions, strict=False):
        if not callable(function):
            raise TypeError(f"Custom's {name} must be callable, not {type(function).__name__}")


def call(function: Function, order: int, x: Vector, args: Sequence[Vector], quantity: str) -> Vector:
    """The function's reply to an array of some `quantity`: an array like it, or one number."""
    try:
        with np.errstate(all="ignore"):
            reply = np.asarray(function(x, *args), np.float64)
        if reply.shape not in ((), x.shape):
            raise ValueError(f"it must return shape {x.shape}, not {reply.shape}")
    except (ValueError, TypeError) as error:
        rule = f"must map an array of {quantity}s to an array"
        raise ValueError(f"Custom's {ORDERS[order]} {rule}: {error}") from error
    return reply


class _Sample(NamedTuple):
    x: Vector
    scale: Vector  # how far x is from zero and from the ends; 0 where the sample is not to be used
    value: Vector
    slope: Vector


@dataclass(frozen=True, eq=False)
class FunctionCheck:
    """Samples a function of each item, and raises `ValueError` for what they show to be wrong.

    Attributes
    ----------
    evaluate : callable
        ``evaluate(order, x)`` gives each item's value (`order` 0) or a derivative.
    low, high : ndarray
        The range of each item's x.
    quantity, item : str, callable
        For messages: what x is, and the label of the item at a position.
    concave : bool
        Whether it should be concave, or else convex.
    strict : bool
        Whether to refuse NaN and a wrong second derivative too.
    """

    evaluate: Callable[[int, Vector], Vector]
    low: Vector
    high: Vector
    quantity: str
    item: Callable[[int], str]
    concave: bool = False
    strict: bool = False

    def over(self, span: Vector | float) -> None:
        """Before a solve: sample up to `span` either way from the x nearest zero."""
        with np.errstate(all="ignore"):
            for reach in self._reaches(span):
                middle = self._sample(self._origin + 0.1 * reach)
                typical = np.abs(middle.value) + np.abs(middle.slope) * middle.scale
                self._follow(reach, _SHARES, np.where(np.isfinite(typical), typical, 0.0), chords=False)

    def at_answer(self, x: Vector, span: Vector | float, size: float) -> None:
        """Before a claim: sample there and around `x`, for faults that matter to a gap relative to `size`."""
        with np.errstate(all="ignore"):
            for reach in self._reaches(span):
                self._follow(reach, _SHARES, size / len(x), chords=True)
            self._follow(x - self._origin, _MULTIPLES, size / len(x), chords=True)

    @property
    def _origin(self) -> Vector:
        return np.clip(0.0, self.low, self.high)

    def _reaches(self, span: Vector | float) -> Iterator[Vector]:
        for end in (self.high, self.low):
            if (reach := np.clip(end - self._origin, -span, span)).any():
                yield reach

    def _sample(self, x: Vector) -> _Sample:
        x = np.clip(x, self.low, self.high)
        scale = np.minimum(np.abs(x - self._origin), np.minimum(x - self.low, self.high - x))
        return _Sample(x, scale, self.evaluate(0, x), self.evaluate(1, x))

    def _follow(self, reach: Vector, shares: Sequence[float], typical: Any, *, chords: bool) -> None:
        """Check each sample along `reach`, alone and with the one before."""
        before, sign = None, -1 if self.concave else 1
        wrong_slope = "has a derivative that does not match its value"
        for share in shares:
            here = self._sample(self._origin + share * reach)
            if before is not None:
                width, gain = here.x - before.x, sign * (here.value - before.value)
                least, most = sign * before.slope * width, sign * here.slope * width
                terms = np.abs(least) + np.abs(most) + np.abs(here.value) + np.abs(before.value)
                slack = np.where(before.scale > 0, _COMPARISON_FLOOR * (terms + typical), np.inf)
                self._refuse(f"is not {'concave' if self.concave else 'convex'}", least > most + slack, here)
                if chords:
                    self._refuse(wrong_slope, (gain < least - slack) | (gain > most + slack), here)
            floor = _QUOTIENT_FLOOR * typical / here.scale
            self._refuse(
                wrong_slope, self._differs(0, here, here.value, here.slope, _SLOPE_ERROR, floor), here
            )
            if self.strict:
                self._check_strictly(here, floor / here.scale)
            before = here

    def _check_strictly(self, at: _Sample, floor: Vector) -> None:
        bend = self.evaluate(2, at.x)
        self._refuse(
            "gives something that is not a number",
            np.isnan(at.value) | np.isnan(at.slope) | np.isnan(bend),
            at,
        )
        wrong = self._differs(1, at, at.slope, bend, _CURVATURE_ERROR, floor)
        self._refuse("has a second derivative that does not match its derivative", wrong, at)

    def _differs(
        self, order: int, at: _Sample, value: Vector, slope: Vector, share: float, floor: Vector
    ) -> Mask:
        """Where the difference quotients of a `value` agree on something other than its `slope`."""
        wrong, first = at.scale > 0, None
        for step in _STEPS:
            x = at.x + step * at.scale
            quotient = (self.evaluate(order, x) - value) / (x - at.x)
            error = quotient - slope
            first = error if first is None else first
            wrong &= (quotient != 0) & (np.abs(error) > share * np.abs(quotient) + floor)
            wrong &= np.abs(error - first) <= _AGREEMENT * np.abs(first)
            if not wrong.any():
                break
        return wrong

    def _refuse(self, fault: str, where: Mask, at: _Sample) -> None:
        if (where := where & (at.scale > 0)).any():
            k = int(np.argmax(where))
            raise ValueError(f"Custom {fault} near the {self.quantity} {at.x[k]:.6g}, for {self.item(k)}")
