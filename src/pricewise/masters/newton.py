"""The semismooth Newton method, for pieces that give their curvature.

A strictly convex QP's answer is piecewise affine in its prices, so once every piece has its final active
set, one step lands on the optimum (Qi and Sun, 1993).
"""

from .._core.driver import Steps
from .._core.types import Vector
from .descent import descend
from .oracle import Evaluation, Oracle


class _Measured:
    measured = True

    def learn(self, start: Evaluation, end: Evaluation) -> None:
        """Each evaluation brings its own curvature, so there is nothing to keep."""

    def at(self, here: Evaluation) -> list[Vector]:
        assert here.curvature is not None
        return here.curvature


def newton(oracle: Oracle, start: Vector) -> Steps:
    """Descend with the curvature that the pieces report."""
    return descend(oracle, start, _Measured())
