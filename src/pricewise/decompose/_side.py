"""What the two sides share. Each is an oracle for the masters, and shows the judge its rounds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.types import Mask, Vector
from ..cuts.model import CutModel
from ..cuts.space import Space
from ..masters.oracle import Evaluation
from ._rounds import Halt, Rounds
from ._units import Units

# No model means a price or an amount this large, and its square still fits a float.
_DIVERGED = 1e60
# A master's point is zero below this many units. A subsystem has no scale by which to forgive that noise.
_NOISE = 1e-12


class Side(ABC):
    """A model of cuts, its units, and the best evaluation so far."""

    name: str
    sign: float  # the user's objective is this times the side's function, at the optimum

    def __init__(self, rounds: Rounds, space: Space, seconds_left: Callable[[], float]) -> None:
        self.rounds, self.space = rounds, space
        self.coupling, self.judge = rounds.coupling, rounds.judge
        self.model, self.units = CutModel(space, seconds_left), Units(self.coupling.dual.size)
        self.best: Evaluation | None = None
        self.last: Evaluation | None = None

    @abstractmethod
    def evaluate(self, point: Vector, curvature: bool = False) -> Evaluation:
        """One round."""

    @abstractmethod
    def floor(self) -> float:
        """A value proved not to exceed the function's least, or -inf."""

    @abstractmethod
    def combine(self) -> None:
        """Show the judge what the cuts prove together."""

    @abstractmethod
    def _lengths(self) -> Vector:
        """The unit of each coordinate."""

    def calibrate(self, ports: Vector, costs: Vector, anew: bool = False) -> None:
        """Keep the model's units near these sizes of the ports and the costs."""
        if self.units.follow(ports, costs, anew):
            self.model.rescale(self._lengths(), self.units.cost)

    def _asked(self, point: Vector, what: str) -> Vector:
        """The point as the subsystems hear it."""
        if not np.abs(point).max(initial=0.0) < _DIVERGED:
            raise Halt(f"the {what} grew without end")
        return self.rounded(point, self.model.unit) if self.units.known else point

    def rounded(self, point: Vector, unit: Vector) -> Vector:
        """A master's point without its rounding error around zero."""
        return self.space.rounded(point, _NOISE * unit)

    def _record(
        self, point: Vector, values: Vector, slopes: Vector, inside: Mask, curvature: list[Any] | None
    ) -> Evaluation:
        space = self.space
        if inside.all():
            value, gradient = float(space.linear @ point + values.sum()), space.linear + space.gather(slopes)
        else:
            value, gradient = math.inf, space.gather(slopes * ~inside[space.owner])
        self.last = Evaluation(point, value, gradient, values, slopes, inside, curvature)
        if value < (math.inf if self.best is None else self.best.value):
            self.best = self.last
        return self.last

    def _best_weights(self) -> Vector | None:
        """The weights that prove the model's minimum, with each piece's summing to exactly 1."""
        model, lowest = self.model, self.model.lowest()
        if lowest is None:
            return None
        sums = np.bincount(model.piece, lowest.weights * ~model.feasibility, self.space.pieces)
        return lowest.weights / sums[model.piece] if sums.min() > 0 else None
