"""Damped steps on a quadratic model with a line search, which Newton and quasi-Newton methods share."""

import math
from collections.abc import Generator, Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from .._core.driver import Steps
from .._core.types import Mask, Vector
from ..cuts.space import Space
from .domain import enter
from .oracle import Evaluation, Oracle

# Up to this size a dense factorisation beats a sparse one.
_DENSE = 150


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
    space, model = oracle.space, oracle.model
    system = _System(space)
    damping, least, idle, jammed = 0.1, math.inf, 0, 0
    # A run of short steps means a kink, which no quadratic can follow.
    while idle < 5 and jammed < 6:
        unit, scale = model.unit, model.scale
        gradient = space.tangent(best.gradient) * unit / scale
        free = (best.point > space.lower) | (gradient < 0)
        norm = float(np.abs(gradient[free]).max(initial=0.0))
        if norm == 0:
            return
        hessian = system.hessian(curvature.at(best), unit / math.sqrt(scale), damping * norm)
        move = (
            None
            if model.has_feasibility_cuts()
            else system.step(hessian, gradient, (space.lower - best.point) / unit, free)
        )
        if move is None:
            target = model.quadratic_step(best.point, sp.csr_array(hessian), gradient)
        else:
            target = space.project(best.point + move * unit)
        if target is None or not (slope := float(best.gradient @ (target - best.point))) < 0:
            return
        found = yield from _search(oracle, best, target, slope, curvature)
        if found is None:
            damping, jammed = damping * 100, jammed + 3
            continue
        trial, length = found
        jammed = max(jammed - 1, 0) if length == 1 else jammed + (length < 0.3)
        gain = best.value - trial.value
        damping *= 1 / length if length < 1 else 0.1 if gain > -0.7 * slope else 0.5
        damping = min(max(damping, 1e-12), 1e12)
        idle = 0 if gain > 1e-10 * scale * space.pieces or norm < 0.7 * least else idle + 1
        best, least = trial, min(least, norm)


def _search(
    oracle: Oracle, best: Evaluation, target: Vector, slope: float, curvature: Curvature
) -> Generator[Mapping[str, float], None, tuple[Evaluation, float] | None]:
    """A better point on the way to `target`, and how far along it lies."""
    move, length = target - best.point, 1.0
    for _ in range(8):
        point = target if length == 1 else oracle.space.project(best.point + length * move)
        trial = oracle.evaluate(point, curvature.measured)
        yield {"step": length}
        if not trial.finite:
            length *= 0.4
            continue
        curvature.learn(best, trial)
        rise, far_slope = trial.value - best.value, float(trial.gradient @ move)
        noise = 1e-13 * float(np.abs(best.values).sum())
        # Near the optimum the values differ by rounding alone, but the slopes can still be trusted.
        if rise <= 1e-4 * length * slope or (rise <= noise and far_slope <= -0.5 * slope):
            return trial, length
        parabola = -slope * length / (2 * (rise - slope * length))
        length *= min(max(parabola, 0.05), 0.5)
    return None


class _System:
    """Assembles the pieces' Hessians, and minimises the quadratic over the space."""

    def __init__(self, space: Space) -> None:
        self._space = space
        counts = np.diff(space.starts)
        self._dense = space.size <= _DENSE or int(counts @ counts) > space.size**2 // 4

    @cached_property
    def _places(self) -> Any:
        """Where each entry of each piece's Hessian lies in the flattened whole."""
        space = self._space
        counts = np.diff(space.starts)[space.owner]
        rows = np.repeat(np.arange(len(counts)), counts)
        columns = (
            space.starts[space.owner[rows]]
            + np.arange(len(rows))
            - np.repeat(np.cumsum(counts) - counts, counts)
        )
        return space.index[rows] * space.size + space.index[columns]

    def hessian(self, pieces: list[Vector], unit: Vector, damping: float) -> Any:
        n, entries = self._space.size, np.concatenate(pieces, axis=None)
        if self._dense:
            whole = np.bincount(self._places, entries, n * n).reshape(n, n) * np.outer(unit, unit)
            return whole + (damping + 1e-14 * whole.diagonal().max()) * np.eye(n)
        rows, columns = np.divmod(self._places, n)
        matrix = sp.csr_array((entries * unit[rows] * unit[columns], (rows, columns)), shape=(n, n))
        return matrix + (damping + 1e-14 * matrix.diagonal().max()) * sp.eye_array(n, format="csr")

    def step(self, hessian: Any, gradient: Vector, lower: Vector, free: Mask) -> Vector | None:
        """The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002); None if it cycles."""
        for _ in range(20):
            move = np.where(free, 0.0, lower)
            try:
                move[free] = self._solve(hessian, -(gradient + hessian @ move), free)
            except (np.linalg.LinAlgError, RuntimeError):
                return None
            freed = np.where(free, move >= lower, gradient + hessian @ move < 0)
            if np.array_equal(freed, free):
                return move
            free = freed
        return None

    def _solve(self, hessian: Any, right: Vector, free: Mask) -> Vector:
        from scipy.sparse.linalg import splu

        space, count = self._space, int(free.sum())
        inner, right = hessian[free][:, free], right[free]
        if not space.degree.any():
            return np.linalg.solve(inner, right) if self._dense else splu(sp.csc_array(inner)).solve(right)
        sums = space.sums[space.degree > 0][:, free] * float(inner.diagonal().mean())
        right = np.r_[right, np.zeros(sums.shape[0])]
        if self._dense:
            sums = sums.toarray()
            return np.linalg.solve(np.block([[inner, sums.T], [sums, np.zeros((len(sums),) * 2)]]), right)[
                :count
            ]
        return splu(sp.block_array([[inner, sums.T], [sums, None]], format="csc")).solve(right)[:count]
