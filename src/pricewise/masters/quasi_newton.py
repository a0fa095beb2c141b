"""The partitioned BFGS method (Griewank and Toint, 1982): a small matrix for each piece.

Each piece learns from every round, so the rounds needed follow a piece's size and not the whole's.
"""

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from .descent import descend
from .oracle import Evaluation, Oracle

# Powell's damping keeps this share of a matrix's curvature along a move, so that it stays definite.
_KEPT = 0.2
# Curvature that differs from the matrix's by this factor is a flat stretch or a kink, and teaches nothing.
_UNLIKE = 1e8


class _Secants:
    measured = False

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._ports = [
            slice(a, b) for a, b in zip(oracle.space.starts[:-1], oracle.space.starts[1:], strict=True)
        ]
        self._matrices: list[Vector] = []
        self._guessed = [True] * len(self._ports)

    def at(self, here: Evaluation) -> list[Vector]:
        if not self._matrices:
            model = self._oracle.model
            guess = model.scale / model.unit[self._oracle.space.index] ** 2
            self._matrices = [np.diag(guess[ports]) for ports in self._ports]
        return self._matrices

    def learn(self, start: Evaluation, end: Evaluation) -> None:
        index = self._oracle.space.index
        moves, changes = (end.point - start.point)[index], end.slopes - start.slopes
        for i, (ports, matrix) in enumerate(zip(self._ports, self._matrices, strict=True)):
            move, change = moves[ports], changes[ports]
            expected, seen = float(move @ matrix @ move), float(move @ change)
            if expected <= 0:
                continue
            if self._guessed[i] and seen > expected / _UNLIKE:
                matrix *= seen / expected
                self._guessed[i], expected = False, seen
            image = matrix @ move
            if seen < _KEPT * expected:
                share = (1 - _KEPT) * expected / (expected - seen)
                change, seen = share * change + (1 - share) * image, _KEPT * expected
            if change @ (change / matrix.diagonal()) < _UNLIKE * seen:
                matrix += np.outer(change, change / seen) - np.outer(image, image / expected)


def quasi_newton(oracle: Oracle, start: Vector) -> Steps:
    """Descend with curvature learnt from the changes in each piece's slopes."""
    return descend(oracle, start, _Secants(oracle))
