"""When a master's steps are followed by extra work, and when it has had its chance."""

import math

import numpy as np

from .._core.types import Vector
from ..masters.stall import Stall
from ._plan import Phase

# Steps before the first check-up, and the least between two. The quick methods need theirs later.
_FIRST, _FIRST_IF_QUICK, _LEAST_WAIT = 4, 10, 4
# Later check-ups wait this share of the steps so far, so that they cost a bounded share of the rounds.
_WAIT = {"newton": 1.0, "admm": 0.4}
_USUAL_WAIT = 0.2
# A problem may have no optimum if this many steps, and one for every two unknowns, leave no finite gap.
_SUSPICIOUS = 60
# It may too if, from this step on, the master strays this many units from its start.
_SETTLING, _STRAYED = 3, 1e6


class CheckUps:
    """The steps after which it is worth making a proof of what a master has found."""

    def __init__(self, method: str) -> None:
        self._share, self._due = (
            _WAIT.get(method, _USUAL_WAIT),
            _FIRST_IF_QUICK if method in _WAIT else _FIRST,
        )

    def due(self, step: int) -> bool:
        """Whether there is one after this step. Steps come in order."""
        if step < self._due:
            return False
        self._due = step + max(_LEAST_WAIT, int(self._share * step))
        return True


class Handover:
    """Says when a phase has used up its steps, or has become slow."""

    def __init__(self, phase: Phase) -> None:
        self._steps = phase.steps
        self._stall = Stall(int(phase.patience)) if phase.patience < math.inf else None

    def due(self, step: int, distance: float) -> bool:
        """`distance` is from the objective to the bound. An infinite one is no progress."""
        return step >= self._steps or (self._stall is not None and self._stall.after(distance))


class Suspicion:
    """Says when a master that has no finite gap is likely never to find one."""

    def __init__(self, start: Vector, unit: Vector, freedom: int) -> None:
        self._start, self._far, self._steps = start, _STRAYED * unit, _SUSPICIOUS + freedom // 2

    def due(self, step: int, point: Vector) -> bool:
        """`point` is where the master is after this step."""
        strayed = step >= _SETTLING and bool((np.abs(point - self._start) > self._far).any())
        return strayed or step >= self._steps
