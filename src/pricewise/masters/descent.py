"""Damped steps on a quadratic model with a line search, which Newton and quasi-Newton methods share."""

import math
from collections.abc import Generator, Mapping
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .._core.driver import Steps
from .._core.types import Vector
from ..cuts.curvature import QuadraticModel
from .domain import enter
from .oracle import Evaluation, Oracle

# The damping starts here and stays within this factor of 1. A failed search multiplies it by the third.
_DAMPING, _RANGE, _AFTER_FAILURE = 0.1, 1e12, 100
# A full step that gains this share of its slope lowers the damping by the first factor, others by the second.
_STRAIGHT, _MUCH_LESS, _LESS = 0.7, 0.1, 0.5
# A run of steps this short means a kink, which no quadratic can follow. A failed search counts as several.
_SHORT, _SHORT_RUN, _FAILURE = 0.3, 6, 3
# So many steps that neither gain this share of the pieces' size nor cut the gradient to this are idle.
_IDLE, _GAIN, _FALL = 5, 1e-10, 0.7
# The line search: its trials, Armijo's share, and the range by which a trial is cut back.
_TRIALS, _ARMIJO, _LEAST_BACK, _MOST_BACK = 8, 1e-4, 0.05, 0.5
# A trial outside the domain is cut back by a little more than half, lest the next land on its edge.
_OUTSIDE = 0.4
# Values that differ by this share of their terms differ by rounding alone.
_NOISE = 1e-13


class Curvature(Protocol):
    """A source of each piece's Hessian over its ports."""

    measured: bool  # whether the oracle must supply it

    def learn(self, start: Evaluation, end: Evaluation) -> None:
        """Take note of a move within the domain."""

    def at(self, here: Evaluation) -> list[Vector]:
        """The pieces' Hessians."""


def descend(oracle: Oracle, start: Vector, curvature: Curvature) -> Steps:
    """Minimise the model, damped in proportion to the gradient so that convergence stays superlinear."""
    best = yield from enter(oracle, start, curvature.measured)
    if best is None:
        return
    system, damping = QuadraticModel(oracle.space), _Damping()
    while not damping.stalled:
        target, norm = _target(oracle, system, best, curvature.at(best), damping.factor)
        if target is None or not (slope := float(best.gradient @ (target - best.point))) < 0:
            return
        found = yield from _search(oracle, best, target, slope, curvature)
        if found is None:
            damping.failed()
            continue
        trial, length = found
        gain = best.value - trial.value
        damping.stepped(length, gain / -slope, gain / (oracle.model.scale * oracle.space.pieces), norm)
        best = trial


def _target(
    oracle: Oracle, system: QuadraticModel, here: Evaluation, pieces: list[Vector], damping: float
) -> tuple[Vector | None, float]:
    """The minimiser of the damped quadratic model, and the size of the gradient."""
    space, model = oracle.space, oracle.model
    gradient = space.tangent(here.gradient) * model.unit / model.scale
    free = (here.point > space.lower) | (gradient < 0)
    if (norm := float(np.abs(gradient[free]).max(initial=0.0))) == 0:
        return None, norm
    hessian = system.hessian(pieces, model.unit / math.sqrt(model.scale), damping * norm)
    if not model.has_feasibility_cuts():
        move = system.step(hessian, gradient, (space.lower - here.point) / model.unit, free)
        if move is not None:
            return space.project(here.point + move * model.unit), norm
    return model.quadratic_step(here.point, sp.csr_array(hessian), gradient), norm


class _Damping:
    """Follows how the steps go, and sees when they go nowhere."""

    def __init__(self) -> None:
        self.factor, self._least_norm, self._idle, self._short = _DAMPING, math.inf, 0, 0

    @property
    def stalled(self) -> bool:
        return self._idle >= _IDLE or self._short >= _SHORT_RUN

    def failed(self) -> None:
        self.factor, self._short = self.factor * _AFTER_FAILURE, self._short + _FAILURE

    def stepped(self, length: float, share: float, gain: float, norm: float) -> None:
        """A step gained this `share` of its slope and `gain` of the pieces' size, from this gradient."""
        self._short = max(self._short - 1, 0) if length == 1 else self._short + (length < _SHORT)
        self.factor *= 1 / length if length < 1 else _MUCH_LESS if share > _STRAIGHT else _LESS
        self.factor = min(max(self.factor, 1 / _RANGE), _RANGE)
        self._idle = 0 if gain > _GAIN or norm < _FALL * self._least_norm else self._idle + 1
        self._least_norm = min(self._least_norm, norm)


def _search(
    oracle: Oracle, best: Evaluation, target: Vector, slope: float, curvature: Curvature
) -> Generator[Mapping[str, float], None, tuple[Evaluation, float] | None]:
    """A better point on the way to `target`, and how far along it lies."""
    move, length = target - best.point, 1.0
    for _ in range(_TRIALS):
        point = target if length == 1 else oracle.space.project(best.point + length * move)
        trial = oracle.evaluate(point, curvature.measured)
        yield {"step": length}
        if not trial.finite:
            length *= _OUTSIDE
            continue
        curvature.learn(best, trial)
        rise, far_slope = trial.value - best.value, float(trial.gradient @ move)
        noise = _NOISE * float(np.abs(best.values).sum())
        # Near the optimum the values differ by rounding alone, but the slopes can still be trusted.
        if rise <= _ARMIJO * length * slope or (rise <= noise and far_slope <= -slope / 2):
            return trial, length
        parabola = -slope * length / (2 * (rise - slope * length))
        length *= min(max(parabola, _LEAST_BACK), _MOST_BACK)
    return None
