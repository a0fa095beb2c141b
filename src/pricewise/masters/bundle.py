"""The proximal bundle method with a cut for each piece (Kiwiel, 1990).

The step is also kept long enough to aim at a fixed share of the gap, as in the doubly stabilised
method of de Oliveira and Solodov (2016): short steps can find the optimum, but cannot prove it.
"""

import math

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from .domain import Approach, current, enter
from .oracle import Evaluation, Oracle

# A step aims to gain this share of the gap, or without one the next share of the pieces' size.
_AIM, _LEAST_AIM = 0.1, 1e-7
# To reach that aim it is lengthened by this factor, so many times a round, and up to this length.
_LENGTHEN, _LENGTHENINGS, _LONGEST = 4, 12, 1e10
# An expected gain below this share of the pieces' size is rounding error.
_NOISE = 1e-12
# A step beyond this multiple of what restrains the point would take many null steps to bring back.
_SLACK, _MOST_CUT = 300, 1e-3
# Shares of the expected gain: enough for a serious step, for a longer one, and a loss that shortens it.
_SERIOUS, _GOOD, _BAD = 0.01, 0.5, -3
# The step grows and shrinks by at most these factors. It shrinks in any case after this many losses.
_GROWTH, _SHRINKAGE, _LOSSES = 20, 5, 3
# Inexact pieces may leave a gain that no cut removes. The same point this many times shows that.
_REPEATS = 2


def bundle(oracle: Oracle, start: Vector) -> Steps:
    """Evaluate at the minimum of the model plus a distance from the best point."""
    best = yield from enter(oracle, start)
    if best is None:
        return
    step, approach, trial, repeats = _Step(oracle, best), Approach(oracle), best, 0
    while not approach.hopeless and repeats < _REPEATS:
        best = current(oracle, best)
        if (proposal := step.propose(best)) is None:
            return
        point, expected = proposal
        repeats = repeats + 1 if np.array_equal(point, trial.point) else 0
        trial = oracle.evaluate(approach.towards(best.point, point))
        yield {"step": step.length}
        approach.saw(trial)
        if step.is_serious((best.value - trial.value) / expected):
            best = trial


class _Step:
    """The proximal parameter: the longer, the less the distance counts."""

    def __init__(self, oracle: Oracle, first: Evaluation) -> None:
        self._oracle, self._losses = oracle, 0
        slope = np.abs(oracle.space.tangent(first.gradient) * oracle.model.unit).max(initial=0.0)
        self.length = oracle.model.scale / float(slope) if slope else 1.0

    def propose(self, best: Evaluation) -> tuple[Vector, float] | None:
        """A point, and the gain that the model expects there; None if it expects none."""
        model = self._oracle.model
        gap, size = best.value - self._oracle.floor(), model.scale * model.space.pieces
        aim = _AIM * gap if math.isfinite(gap) else _LEAST_AIM * size
        for _ in range(_LENGTHENINGS):
            if (point := model.proximal(best.point, self.length)) is None:
                return None
            expected = best.value - model.value_at(point)
            if expected >= aim or self.length > _LONGEST:
                break
            self.length *= _LENGTHEN
        if point is None or expected <= _NOISE * size:
            return None
        restraining = float(np.square((point - best.point) / model.unit).sum()) * model.scale / expected
        self.length = min(self.length, max(_SLACK * restraining, _MOST_CUT * self.length))
        return point, expected

    def is_serious(self, ratio: float) -> bool:
        """Whether this share of the expected gain moves the centre. The length follows it."""
        if ratio > _SERIOUS:
            self._losses = 0
            self.length /= max(1 - ratio, 1 / _GROWTH) if ratio > _GOOD else 1
        elif -math.inf < ratio < 0:
            self._losses += 1
            if ratio < _BAD or self._losses >= _LOSSES:
                self.length, self._losses = self.length / min(1 - ratio, _SHRINKAGE), 0
        return ratio > _SERIOUS
