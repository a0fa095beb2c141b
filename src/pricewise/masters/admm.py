"""The alternating direction method of multipliers, with an adaptive penalty.

It runs as Douglas and Rachford's fixed-point iteration, with Anderson acceleration that is undone
whenever it does harm (Fu, Zhang and Boyd, 2020).
"""

import math
from typing import Protocol

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector

_MEMORY = 10


class ProximalOracle(Protocol):
    """Minimise f(w) over a convex set of w."""

    def proximal(self, prices: Vector, target: Vector, penalty: Vector) -> Vector | None:
        """The minimiser of f(w) + prices·w + ½ Σ penalty (w - target)²; None if there is none."""

    def project(self, w: Vector) -> Vector:
        """The nearest point of the set."""


def admm(oracle: ProximalOracle, target: Vector, prices: Vector, unit: Vector, scale: float) -> Steps:
    """Start from a `target` in the set and its `prices`. `unit` and `scale` are rough sizes of w and f."""
    rho, review, idle = 1.0, 5, 0
    state = target / unit + prices * unit / scale / rho
    images: list[Vector] = []
    residuals: list[Vector] = []
    for k in range(1, 2**62):
        target = oracle.project(state * unit) / unit
        pull = state - target
        w = oracle.proximal(rho * pull * scale / unit, target * unit, rho * scale / unit**2)
        if w is None:
            yield {}
            return
        residual = w / unit - target
        image = state + residual
        following = oracle.project(image * unit) / unit
        size, pulled = _norm(following), _norm(image - following)
        primal = _norm(w / unit - following) / (size or 1.0)
        dual = _norm(following - target) / (pulled or size or 1.0)
        yield {"penalty": rho, "residual": max(primal, dual)}
        idle = idle + 1 if max(primal, dual) < 1e-13 else 0
        if idle >= 3 or not _norm(image) < 1e14:
            return
        if len(images) > 1 and _norm(residual) > _norm(residuals[-1]):
            state, images, residuals = images[-1], [], []
            continue
        if k >= review:
            # Reviews grow rare, since the method converges only once the penalty rests.
            review = k + max(5, k // 3)
            factor = min(max(math.sqrt((primal + 1e-14) / (dual + 1e-14)), 0.1), 10.0)
            if not 0.4 < factor < 2.5 and 1e-8 < rho * factor < 1e8:
                rho *= factor
                state, images, residuals = following + (image - following) / factor, [], []
                continue
        images, residuals = [*images[-_MEMORY:], image], [*residuals[-_MEMORY:], residual]
        state = _extrapolate(images, residuals)


def _extrapolate(images: list[Vector], residuals: list[Vector]) -> Vector:
    """The mixture of the last images whose residuals cancel best."""
    changes, moves = np.diff(residuals, axis=0), np.diff(images, axis=0)
    ridge = 1e-8 * (np.vdot(changes, changes) + np.vdot(moves, moves))
    if not ridge > 0:
        return images[-1]
    weights = np.linalg.solve(changes @ changes.T + ridge * np.eye(len(changes)), changes @ residuals[-1])
    return images[-1] - weights @ moves


def _norm(v: Vector) -> float:
    return float(np.linalg.norm(v))
