"""Sparse LDLᵀ factorisations of one pattern, by QDLDL, whose answers are checked."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Indices, Vector

_REFINEMENTS = 3


class FactorError(ArithmeticError):
    """The matrix is singular, or too near it for the accuracy asked."""


class Factorisation:
    """A symmetric positive definite or quasi-definite matrix whose entries change but whose pattern does not.

    `indptr` and `indices` give the upper triangle by columns (or, the same, the lower by rows), sorted,
    with every diagonal entry. The fill-reducing order is found at the first `update` and kept.
    """

    def __init__(self, indptr: Indices, indices: Indices) -> None:
        size = len(indptr) - 1
        self._diagonal_at = indptr[1:] - 1
        if (np.diff(indptr) < 1).any() or not np.array_equal(indices[self._diagonal_at], np.arange(size)):
            raise ValueError("each column of the upper triangle must end with its diagonal entry")
        self._upper = sp.csc_matrix((np.zeros(len(indices)), indices, indptr), shape=(size, size))
        self._lower = self._upper.T
        self._lower.data = self._upper.data
        self._solver: Any = None

    def update(self, entries: Vector) -> None:
        """Factorise the matrix with these entries, in the order of `indices`."""
        import qdldl

        self._upper.data[:] = entries
        if self._solver is not None:
            self._solver.update(self._upper, upper=True)
        elif len(entries):
            try:
                self._solver = qdldl.Solver(self._upper, upper=True)
            except (RuntimeError, ValueError) as error:
                raise FactorError(str(error)) from None

    def multiply(self, x: Vector) -> Vector:
        """The matrix times `x`."""
        return self._upper @ x + self._lower @ x - self._upper.data[self._diagonal_at] * x

    def precondition(self, rhs: Vector) -> Vector:
        """One unchecked pair of triangular solves, for an iteration that watches its own residual."""
        return self._solver.solve(rhs) if len(rhs) else rhs.copy()

    def solve(self, rhs: Vector, rtol: float = 1e-8) -> Vector:
        """Solve and refine until no residual exceeds `rtol` times the largest of `rhs`, or raise.

        QDLDL does not report a failed update, so the residual is the only evidence of success.
        """
        allowed = rtol * np.abs(rhs).max(initial=0.0)
        x, residual = np.zeros(len(rhs)), rhs
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(1 + _REFINEMENTS):
                x += self.precondition(residual)
                residual = rhs - self.multiply(x)
                worst = np.abs(residual).max(initial=0.0)
                if worst <= allowed:
                    return x
        raise FactorError(f"the residual is {worst:.1e}, and {allowed:.1e} is allowed")
