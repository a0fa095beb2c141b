"""Convex programs as plain data, and the few things that are done to their matrices."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._core.sparse import Rows, finite_rows
from .._core.types import Indices, Vector

# Dense algebra is the faster up to these numbers of columns and rows, and from this share of entries.
_DENSE_COLUMNS, _DENSE_ROWS, _DENSE_SHARE = 200, 2000, 0.25
# A matrix counts as definite if each pivot keeps this share of its diagonal entry.
_DEFINITE = 1e-8


class Cone(NamedTuple):
    """A cone as Clarabel names and makes it, and its number of rows."""

    name: str
    arguments: tuple[Any, ...]
    size: int


class Question(NamedTuple):
    """What varies from one solve to the next. `q_terms` is the size of what was summed into each q."""

    q: Vector
    q_terms: Vector
    low: Vector
    high: Vector


# x and the rows' multipliers, positive at `high`; or a guess: "infeasible", "unbounded" or "failed".
Solution: TypeAlias = tuple[Vector, Vector] | str


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀPx + q·x subject to low <= rows @ x <= high and lb <= x <= ub.

    `P` is None if zero. Each solve gives its own q, and may move the ends of the last `moving` rows.
    The `cones` hold ``high - rows @ x`` for the first rows, whose `low` is -inf. The variables from
    `shown` on are not the user's, but stand for expressions in those. `likely` has a size for each variable
    that something outside the program suggests, or 0.
    """

    P: Rows | None
    rows: Rows
    low: Vector
    high: Vector
    lb: Vector
    ub: Vector
    cones: tuple[Cone, ...] = ()
    moving: int = 0
    shown: int | None = None
    likely: Vector | None = None

    @property
    def ends(self) -> tuple[Vector, Vector, Vector, Vector]:
        """low, high, lb and ub."""
        return self.low, self.high, self.lb, self.ub

    @cached_property
    def cone_rows(self) -> int:
        """The number of rows that belong to cones."""
        return sum(cone.size for cone in self.cones)

    @cached_property
    def diagonal(self) -> Vector:
        """P's diagonal."""
        if self.P is None:
            return np.zeros(len(self.lb))
        return sums(self.P.indices, self.P.data * (row_of(self.P) == self.P.indices), len(self.lb))

    @property
    def is_dense(self) -> bool:
        """Whether dense solvers suit it."""
        (m, n), entries = self.rows.shape, len(self.rows.data) + (len(self.P.data) if self.P else 0)
        return (n <= _DENSE_COLUMNS and m <= _DENSE_ROWS) or entries >= _DENSE_SHARE * n * max(m, n)

    @cached_property
    def completion(self) -> Any:
        """A multiple W of the equalities' EᵀE, or 0, that makes P + W definite; None if there is none.

        There is one if the cost is strictly convex along the directions that the equalities leave free.
        """
        if self.P is None or self.cones:
            return None
        P = dense(self.P) if self.is_dense else self.P.csr()
        if definite(P, _DEFINITE):
            return 0
        equal = self.low == self.high
        if not equal.any():
            return None
        E = (dense(self.rows) if self.is_dense else self.rows.csr())[equal]
        W = float(np.median(self.diagonal[self.diagonal > 0])) * (E.T @ E)
        return W if definite(P + W, _DEFINITE) else None


def definite(matrix: Any, margin: float) -> bool:
    """Whether every pivot of a symmetric elimination keeps more than `margin` of its diagonal entry."""
    from scipy.sparse.linalg import splu

    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return False
    try:
        if not sp.issparse(matrix):
            return bool((np.linalg.cholesky(matrix).diagonal() ** 2 > margin * diagonal).all())
        factors = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    pivots = factors.U.diagonal()[factors.perm_c]
    return bool((factors.perm_r == factors.perm_c).all() and (pivots > margin * diagonal).all())


def as_rows(matrix: Any) -> Rows:
    """A dense or SciPy matrix in the form that programs hold."""
    return finite_rows("the program's data", matrix)


def row_of(matrix: Rows) -> Indices:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), matrix.indptr[1:] - matrix.indptr[:-1])


def dense(matrix: Rows) -> Vector:
    """A new dense array."""
    array = np.zeros(matrix.shape)
    array[row_of(matrix), matrix.indices] = matrix.data
    return array


def scaled(matrix: Rows, rows: Vector, columns: Vector) -> Rows:
    """Each row and each column multiplied by its factor."""
    return matrix._replace(data=matrix.data * rows[row_of(matrix)] * columns[matrix.indices])


def sums(groups: Indices, values: Vector, count: int) -> Vector:
    """The sum of the values in each of `count` groups."""
    return np.asarray(np.bincount(groups, values, count), np.float64)


def times(matrix: Rows, x: Vector) -> tuple[Vector, Vector]:
    """``matrix @ x``, and the sum of the magnitudes of each row's terms."""
    terms, rows = matrix.data * x[matrix.indices], row_of(matrix)
    return sums(rows, terms, matrix.shape[0]), sums(rows, np.abs(terms), matrix.shape[0])


def largest(matrix: Any) -> Vector:
    """The largest magnitude in each row of a CSR matrix."""
    filled = matrix.indptr[1:] > matrix.indptr[:-1]
    tops = np.zeros(matrix.shape[0])
    tops[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return tops


def finite_or_zero(values: Vector) -> Vector:
    """The magnitudes of the values, with 0 for the infinite ones."""
    return np.where(np.abs(values) < math.inf, np.abs(values), 0.0)
