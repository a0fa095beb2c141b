"""What the masters of a decomposition ask of the function that they minimise."""

import math
from typing import NamedTuple, Protocol

from .._core.types import Mask, Vector
from ..cuts.model import CutModel
from ..cuts.space import Space


class Evaluation(NamedTuple):
    """The pieces at one point. One that is not `inside` its domain gives a cutting plane instead.

    That plane is ``values[i] + slope · (u - point) <= 0``, with the piece's part of `slopes`.
    """

    point: Vector
    value: float  # inf unless every piece is inside
    gradient: Vector  # a subgradient; if some piece is outside, the normal of a cutting plane
    values: Vector
    slopes: Vector  # for each port
    inside: Mask
    curvature: list[Vector] | None = None  # each piece's Hessian over its ports

    @property
    def finite(self) -> bool:
        """Whether the point is in the domain."""
        return self.value < math.inf


class Oracle(Protocol):
    """A function of a `Space`'s shape. Every evaluation is a round, and adds its cuts to the model."""

    space: Space
    model: CutModel

    def evaluate(self, point: Vector, curvature: bool = False) -> Evaluation:
        """Ask every piece."""

    def floor(self) -> float:
        """A value proved not to exceed the least one, or -inf."""
