"""Kelley's cutting-plane method, in a box that adapts (Linderoth and Wright, 2003)."""

import math

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from .domain import Approach, current, enter
from .oracle import Oracle

# The method gives up on a box of this many units, or after this many steps that teach it nothing.
_LARGEST, _IDLE = 1e13, 10
# An expected gain below this share of the pieces' size is rounding error.
_NOISE = 1e-11
# Shares of the expected gain: enough to move the box, and by which a new cut must lift the model.
_SERIOUS, _LEARNT = 1e-4, 1e-3
# A step to the edge of the box that gains these shares makes it this many times as large.
_EDGE, _GROWTH = 0.99, ((0.95, 10), (0.5, 2))
# The box shrinks, by at most this factor, after a loss of this many gains or so many smaller ones.
_SHRINKAGE, _BAD, _LOSSES = 4, -3, 3


def cutting_plane(oracle: Oracle, start: Vector) -> Steps:
    """Evaluate at the model's minimum within a box around the best point."""
    best = yield from enter(oracle, start)
    model, box, approach, idle = oracle.model, _Box(), Approach(oracle), 0
    while best is not None and box.radius < _LARGEST and idle < _IDLE and not approach.hopeless:
        if (lowest := model.lowest(best.point, box.radius)) is None:
            return
        best, idle = current(oracle, best), idle + 1
        expected = best.value - lowest.value
        if expected <= _NOISE * model.scale * oracle.space.pieces:
            box.adapt(1.0, box.radius)
            continue
        length = float(np.abs((lowest.point - best.point) / model.unit).max(initial=0.0))
        trial = oracle.evaluate(approach.towards(best.point, lowest.point))
        yield {"step": box.radius}
        approach.saw(trial)
        box.adapt(ratio := (best.value - trial.value) / expected, length)
        if ratio > _SERIOUS:
            best, idle = trial, 0
        elif not trial.finite or model.value_at(lowest.point) > lowest.value + _LEARNT * expected:
            idle = 0


class _Box:
    def __init__(self) -> None:
        self.radius, self._losses = 1.0, 0

    def adapt(self, ratio: float, length: float) -> None:
        """After a step of this length that gained this share of what was expected."""
        if ratio > _SERIOUS:
            self._losses = 0
            if length > _EDGE * self.radius:
                self.radius *= next((factor for share, factor in _GROWTH if ratio > share), 1)
        elif -math.inf < ratio < 0:
            self._losses += 1
            if ratio < _BAD or (self._losses >= _LOSSES and ratio < -1):
                self.radius, self._losses = length / min(-ratio, _SHRINKAGE), 0
