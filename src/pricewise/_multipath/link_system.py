"""Solves with the matrix of the Newton system in the tolls."""

from collections.abc import Callable

from scipy.linalg import lapack

from .._core.types import Vector
from .._kernels.splits import Splits


class LinkSystem:
    def __init__(self, splits: Splits, pause: Callable[[], None]) -> None:
        self._splits, self._pause, self.products = splits, pause, 0

    def factor(self, shift: Vector) -> bool:
        if not len(shift):
            self.curvature = shift
            return True
        for rounding in (1e-14, 1e-11, 1e-8):
            matrix = self._splits.matrix()
            diagonal = matrix.ravel()[:: len(shift) + 1]
            self.curvature = diagonal.copy()
            diagonal += shift + rounding * diagonal
            self._factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return True
        return False

    def solve(self, rhs: Vector, allowed: Vector) -> Vector:
        return lapack.dpotrs(self._factor, rhs, lower=1)[0] if len(rhs) else rhs
