"""The projected subgradient method."""

import math
from typing import Protocol

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from ..steps import _Iterate, _Rule

# A move of this share of the point's size is short enough to meet only the constraints that bind.
_PROBE = 1e-6


class FirstOrderOracle(Protocol):
    """A convex function to minimise. The oracle shows what it finds on the way to the judge."""

    @property
    def sign(self) -> float:
        """The user's objective is `sign` times this function, at the optimum."""

    def evaluate(self, point: Vector) -> tuple[float, Vector]:
        """The value and a subgradient; outside the domain, inf and a move whose negative leads back."""

    def project(self, point: Vector) -> Vector:
        """The nearest point that meets the simple constraints. It may reuse `point`."""

    def floor(self) -> float:
        """A value proved not to exceed the least one, or -inf."""


def subgradient(oracle: FirstOrderOracle, start: Vector, rule: _Rule, scale: float) -> Steps:
    """Evaluate once an iteration, from `start`. `scale` is a rough distance to the optimum."""
    size_for = rule._start()
    point, k = start, 0
    while True:
        value, slope = oracle.evaluate(point)
        if not np.isfinite(slope).all():
            return
        size = 1.0
        if value < math.inf:
            k += 1
            norm = _usable_norm(oracle, point, slope, scale)
            now = _Iterate(k, value, norm, _norm(point - start), scale, oracle.floor(), oracle.sign)
            size = size_for(now) if norm else 0.0
        yield {"step": size}
        with np.errstate(over="ignore", invalid="ignore"):
            point, before = oracle.project(point - size * slope), point
        if not np.isfinite(point).all() or np.array_equal(point, before):
            return


def _usable_norm(oracle: FirstOrderOracle, point: Vector, slope: Vector, scale: float) -> float:
    """The norm of the part of the slope that the constraints let the point follow."""
    norm = _norm(slope)
    if norm == 0:
        return 0.0
    probe = _PROBE * max(_norm(point), scale) / norm
    return _norm(oracle.project(point - probe * slope) - point) / probe


def _norm(v: Vector) -> float:
    # Scaled against overflow, and kept from BLAS, whose threads would compete with the kernels'.
    top = float(np.abs(v).max(initial=0.0))
    return top * math.sqrt(np.square(v / top).sum()) if top else 0.0
