"""A user's cost functions, and the responses and conjugates worked out from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np

from .._core.checks import label
from .._core.types import Indices, Mask, Names, Vector

Function: TypeAlias = Callable[..., Any]

ORDERS = ("value", "derivative", "second_derivative")
# Stands in for an infinite flow; its square is still finite.
_FAR = 1e150


def _ordinal(bits: Any) -> Any:
    """Maps the bits of floats to integers in the same order, and back."""
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))


@dataclass(frozen=True, eq=False)
class Callables:
    """Functions that always receive a flow for every arc they were given, though only `used` ones count."""

    functions: tuple[Function, Function, Function | None]
    weight: Vector
    args: tuple[Vector, ...]
    least: Vector
    most: Vector
    names: Names
    used: Indices | EllipsisType = ...

    def only(self, keep: Mask) -> "Callables":
        return replace(self, used=np.arange(len(self.least))[self.used][keep])

    def _call(self, order: int, flow: Vector) -> Vector:
        function = self.functions[order]
        if function is None:
            return self._differenced_curvature(flow)
        whole = np.clip(0.0, self.least, self.most)
        whole[self.used] = flow
        with np.errstate(all="ignore"):
            out = np.asarray(function(whole, *self.args), np.float64)
        if out.shape not in ((), whole.shape):
            raise ValueError(f"Custom's {ORDERS[order]} must return shape {whole.shape}, not {out.shape}")
        with np.errstate(over="ignore"):
            return (self.weight * out)[self.used]

    def _differenced_curvature(self, flow: Vector) -> Vector:
        room = np.minimum(flow - self.least[self.used], self.most[self.used] - flow)
        step = np.minimum(1e-5 * np.where(flow == 0, 1e-3, np.abs(flow)), 1e-3 * room)
        with np.errstate(all="ignore"):
            return np.where(
                step > 0, (self._call(1, flow + step) - self._call(1, flow - step)) / (2 * step), 0
            )

    def derivative(self, order: int, flow: Vector) -> Vector:
        out = self._call(order, flow)
        undefined = np.isnan(out)
        if not undefined.any():
            return out
        # A formula such as x log x has only a limit at the end of its domain.
        least, most = self.least[self.used], self.most[self.used]
        hair = np.maximum(np.spacing(np.abs(flow)), 1e-300)
        out = np.where(
            undefined, self._call(order, flow + hair * (flow <= least) - hair * (flow >= most)), out
        )
        undefined = np.isnan(out) & np.isfinite(flow)
        if undefined.any():
            first = int(np.argmax(undefined))
            arc = label("arc", int(np.arange(len(self.least))[self.used][first]), self.names)
            raise ValueError(
                f"Custom's {ORDERS[order]} is NaN at a flow of {flow[first]:g} on {arc}; "
                "give Custom the lower and upper ends of its domain"
            )
        return out

    def _invert(self, drop: Vector, lower: Vector, upper: Vector) -> Vector:
        """Where the slope meets `drop`. Halving the floats themselves is exact in 64 steps at any scale."""
        low, high = (_ordinal(np.clip(end, -_FAR, _FAR).view(np.int64)) for end in (lower, upper))
        first, last = low, high
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            flow = _ordinal(middle).view(np.float64)
            slope = self._call(1, flow)
            # Ties and overflows send the search towards zero.
            below = np.where(flow < 0, ~(slope > drop), slope < drop)
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        flow = _ordinal(high).view(np.float64)
        return np.where(low == first, lower, np.where(high == last, upper, flow))

    def respond(self, drop: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        flow = self._invert(drop, lower, upper)
        endless = np.isinf(flow)
        point = np.where(endless, np.clip(0.0, lower, upper), flow)
        with np.errstate(over="ignore", invalid="ignore"):
            conjugate = point * drop - self.derivative(0, point)
        return flow, np.where(endless | ~np.isfinite(conjugate), np.inf, conjugate)

    def chords(self, flow: Vector, marginal: Vector) -> tuple[Vector, Vector]:
        slope = self.derivative(1, flow)
        other = self._invert(marginal, self.least[self.used], self.most[self.used])
        with np.errstate(all="ignore"):
            rise = (self._call(1, np.where(np.isinf(other), flow, other)) - slope) / (other - flow)
            usable = (np.abs(other - flow) > 1e-6 * np.abs(flow)) & (rise > 0) & (rise < np.inf)
        tangent = np.nan_to_num(self._call(2, flow), nan=0.0, posinf=0.0)
        return slope, np.where(usable, rise, np.maximum(tangent, 0))

    def far_slope(self, sign: int) -> Vector:
        far = np.clip(sign * _FAR, self.least[self.used], self.most[self.used])
        slope = sign * self._call(1, far)
        return np.where(slope < _FAR**0.5, slope, np.inf)
