"""Cholesky factorisation of matrices that fill in heavily, as R D Rᵀ does, for use as a preconditioner.

Sparse rows are eliminated an independent set at a time, and LAPACK takes the dense core that remains,
tens of times faster than a sparse code would. Work comes in pieces of well under a second.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from .._core.types import Indices, Mask, Vector

LARGEST_CORE = 9000  # 650 MB; a larger core is replaced by its diagonal
_SMALL = 200
_FLOPS_IN_A_PIECE = 1.5e10
_LEAST_PIVOT = 1e-14


class Elimination:
    """An approximate inverse of a sparse symmetric positive semidefinite CSR matrix.

    It is exact but for a shift of the diagonal at the level of rounding, unless `complete` is false.
    `pause` is called between pieces of work, and may raise.
    """

    def __init__(self, matrix: Any, pause: Callable[[], None]) -> None:
        self._scale = 1 / np.sqrt(matrix.diagonal())
        scaling = sp.diags_array(self._scale)
        matrix = (scaling @ matrix @ scaling + _LEAST_PIVOT * sp.eye_array(len(self._scale))).tocsr()
        self._levels: list[tuple[Indices, Indices, Vector, Any, Any]] = []
        order = np.random.default_rng(0)
        while (chosen := _sparse_rows(matrix, order)) is not None:
            gone, rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
            pivots = np.maximum(matrix.diagonal()[gone], _LEAST_PIVOT)
            coupling = matrix[gone][:, rest]
            across = coupling.T.tocsr()
            self._levels.append((gone, rest, pivots, coupling, across))
            matrix = matrix[rest][:, rest] - across @ (sp.diags_array(1 / pivots) @ coupling)
            pause()
        self.complete = matrix.shape[0] <= LARGEST_CORE
        self._diagonal = np.maximum(matrix.diagonal(), _LEAST_PIVOT)
        self._panels: list[tuple[Any, Any]] | None = None
        for shift in (0, 1e-12, 1e-9, 1e-6, 1e-3) if self.complete else ():
            core = matrix.toarray().T
            core[np.diag_indices_from(core)] += shift
            if (panels := _dense_cholesky(core, pause)) is not None:
                self._panels = panels
                break

    def solve(self, rhs: Vector) -> Vector:
        """The inverse times `rhs`."""
        x, held = rhs * self._scale, []
        for gone, rest, pivots, _, across in self._levels:
            held.append(x[gone] / pivots)
            x = x[rest] - across @ held[-1]
        x = x / self._diagonal if self._panels is None else _dense_solve(self._panels, x)
        for gone, rest, pivots, coupling, _ in reversed(self._levels):
            whole = np.empty(len(gone) + len(rest))
            whole[gone], whole[rest] = held.pop() - coupling @ x / pivots, x
            x = whole
        return x * self._scale


def _sparse_rows(matrix: Any, order: np.random.Generator) -> Mask | None:
    """Rows of low degree, no two adjacent, if eliminating them costs less than leaving them to LAPACK."""
    size = matrix.shape[0]
    if size <= _SMALL or matrix.nnz > 0.2 * size * size:
        return None
    degree = np.diff(matrix.indptr)
    if not degree.all():
        return None
    rank = degree + order.random(size)
    open_ = degree <= max(4, 1.5 * np.median(degree))
    chosen = np.zeros(size, bool)
    for _ in range(2):
        least = np.minimum.reduceat(np.where(open_, rank, np.inf)[matrix.indices], matrix.indptr[:-1])
        chosen |= open_ & (rank <= least)
        open_ &= ~np.logical_or.reduceat(chosen[matrix.indices], matrix.indptr[:-1]) & ~chosen
    fill = float(np.square(degree[chosen], dtype=np.float64).sum())
    # A sparse entry takes about as long as 1,500 dense operations.
    sparse_cost, saving = 1500 * (matrix.nnz + fill), float(chosen.sum()) * min(size, LARGEST_CORE) ** 2
    return chosen if sparse_cost < saving and matrix.nnz + fill < 3e7 and chosen.sum() > size / 200 else None


def _dense_cholesky(core: Any, pause: Callable[[], None]) -> list[tuple[Any, Any]] | None:
    """Panels (a diagonal block of the lower factor, what is below it); None if a pivot is not positive."""
    panels: list[tuple[Any, Any]] = []
    while size := len(core):
        width = size if size**3 < 3 * _FLOPS_IN_A_PIECE else max(64, int(_FLOPS_IN_A_PIECE / size**2))
        corner, failed = lapack.dpotrf(core[:width, :width], lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        if width == size:
            return [*panels, (corner, None)]
        below = blas.dtrsm(1.0, corner, core[width:, :width], side=1, lower=1, trans_a=1)
        core = blas.dsyrk(-1.0, below, beta=1.0, c=core[width:, width:], lower=1, overwrite_c=1)
        panels.append((corner, below))
        pause()
    return panels


def _dense_solve(panels: list[tuple[Any, Any]], x: Vector) -> Vector:
    heads = []
    for corner, below in panels:
        heads.append(blas.dtrsv(corner, x[: len(corner)], lower=1))
        x = x[:0] if below is None else blas.dgemv(-1.0, below, heads[-1], beta=1.0, y=x[len(corner) :])
    for corner, below in reversed(panels):
        head = heads.pop() if below is None else blas.dgemv(-1.0, below, x, beta=1.0, y=heads.pop(), trans=1)
        x = np.concatenate([blas.dtrsv(corner, head, lower=1, trans=1), x])
    return x
