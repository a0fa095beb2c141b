"""The alternating direction method of multipliers, with an adaptive penalty.

It runs as Douglas and Rachford's fixed-point iteration, with Anderson acceleration that is undone
whenever it does harm (Fu, Zhang and Boyd, 2020).
"""

import math
from typing import Protocol

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector

# Anderson's memory and regularisation, as Fu, Zhang and Boyd advise.
_MEMORY, _RIDGE = 10, 1e-8
# The method ends after this many steps with residuals of rounding error, or this many units out.
_IDLE, _CONVERGED, _DIVERGED = 3, 1e-13, 1e14
# A new penalty costs the subsystems their factors, so it waits this many steps and changes by this much.
_REVIEW, _LEAST_CHANGE, _MOST_CHANGE = 5, 2.5, 10.0
# Beyond this factor from its start, the penalty or the cost is lost beside the other.
_RANGE = 1e8


class ProximalOracle(Protocol):
    """Minimise f(w) over a convex set of w."""

    def proximal(self, prices: Vector, target: Vector, penalty: Vector) -> Vector | None:
        """The minimiser of f(w) + prices·w + ½ Σ penalty (w - target)²; None if there is none."""

    def project(self, w: Vector) -> Vector:
        """The nearest point of the set."""


def admm(oracle: ProximalOracle, target: Vector, prices: Vector, unit: Vector, scale: float) -> Steps:
    """Start from a `target` in the set and its `prices`. `unit` and `scale` are rough sizes of w and f."""
    penalty, history, idle = _Penalty(), _Anderson(), 0
    state = target / unit + prices * unit / scale
    while idle < _IDLE and _norm(state) < _DIVERGED:
        target, rho = oracle.project(state * unit) / unit, penalty.rho
        w = oracle.proximal(rho * (state - target) * scale / unit, target * unit, rho * scale / unit**2)
        if w is None:
            yield {}
            return
        image = state + w / unit - target
        following = oracle.project(image * unit) / unit
        primal = _norm(w / unit - following) / (_norm(following) or 1.0)
        dual = _norm(following - target) / (_norm(image - following) or _norm(following) or 1.0)
        yield {"penalty": rho, "residual": max(primal, dual)}
        idle = idle + 1 if max(primal, dual) < _CONVERGED else 0
        penalty.count()
        if (before := history.before_harm(image - state)) is not None:
            state, history = before, _Anderson()
        elif (factor := penalty.rebalance(primal, dual)) != 1:
            state, history = following + (image - following) / factor, _Anderson()
        else:
            state = history.extrapolate(image, image - state)


class _Penalty:
    """Balances the two residuals. Reviews grow rare, since the method converges only once it rests."""

    def __init__(self) -> None:
        self.rho, self._steps, self._review = 1.0, 0, _REVIEW

    def count(self) -> None:
        self._steps += 1

    def rebalance(self, primal: float, dual: float) -> float:
        """The factor by which the penalty changes now."""
        if self._steps < self._review:
            return 1.0
        self._review = self._steps + max(_REVIEW, self._steps // 3)
        factor = math.sqrt((primal + _CONVERGED) / (dual + _CONVERGED))
        factor = min(max(factor, 1 / _MOST_CHANGE), _MOST_CHANGE)
        if 1 / _LEAST_CHANGE < factor < _LEAST_CHANGE or not 1 / _RANGE < self.rho * factor < _RANGE:
            return 1.0
        self.rho *= factor
        return factor


class _Anderson:
    def __init__(self) -> None:
        self._images: list[Vector] = []
        self._residuals: list[Vector] = []

    def before_harm(self, residual: Vector) -> Vector | None:
        """The plain iterate to go back to, if extrapolating from it made the residual larger."""
        harmed = len(self._images) > 1 and _norm(residual) > _norm(self._residuals[-1])
        return self._images[-1] if harmed else None

    def extrapolate(self, image: Vector, residual: Vector) -> Vector:
        """The mixture of the last images whose residuals cancel best."""
        self._images, self._residuals = (
            [*self._images[-_MEMORY:], image],
            [*self._residuals[-_MEMORY:], residual],
        )
        changes, moves = np.diff(self._residuals, axis=0), np.diff(self._images, axis=0)
        ridge = _RIDGE * (np.vdot(changes, changes) + np.vdot(moves, moves))
        if not ridge > 0:
            return image
        return (
            image
            - np.linalg.solve(changes @ changes.T + ridge * np.eye(len(changes)), changes @ residual) @ moves
        )


def _norm(v: Vector) -> float:
    return float(np.linalg.norm(v))
