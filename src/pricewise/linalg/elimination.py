"""Cholesky factorisation of matrices that fill in heavily, as R D Rᵀ does, for use as a preconditioner.

Rows of low degree are eliminated one by one, and LAPACK takes the dense core that remains, tens of times
faster than a sparse code would. Work comes in pieces of well under a second.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from .._core.types import Vector
from .._kernels.cholesky import SparseCholesky
from .._kernels.row_editing import transposed
from .._kernels.rows import Rows

LARGEST_CORE = 9000  # 650 MB; a larger core is replaced by its diagonal
_FLOPS_IN_A_PIECE = 1.5e10
_ENTRIES_IN_A_PIECE = 5e7
_SINGLE = 1e-6  # the least `drop` beside which single precision loses nothing
_SMALL = 400  # rows of a core that takes too little time to matter
_SHIFTS = {np.float32: (3e-7, 1e-5, 1e-3), np.float64: (0, 1e-12, 1e-9, 1e-6, 1e-3)}  # tried in turn


class Elimination:
    """An approximate inverse of the matrix with this `diagonal`, and otherwise the entries of termsᵀ terms.

    It is exact but for a shift of the diagonal at the level of rounding, unless `complete` is false. With
    `drop`, entries of that relative size are left out, and a large core may be kept in single precision.
    `pause` is called between pieces of work, and may raise.
    """

    def __init__(self, terms: Rows, diagonal: Vector, pause: Callable[[], None], drop: float = 0.0) -> None:
        assert terms.shares_array is not None
        self._scale = 1 / np.sqrt(diagonal)
        entries = terms.shares_array * self._scale[terms.columns_array]
        terms = Rows(terms.starts_array, terms.columns_array, entries, terms.width)
        self._sparse = SparseCholesky(transposed(terms), terms, drop)
        while not self._sparse.eliminate(_ENTRIES_IN_A_PIECE, LARGEST_CORE):
            pause()
        self._rest, self._diagonal = self._sparse.rest()
        self.core = len(self._rest)
        self.complete = self.core <= LARGEST_CORE
        self._panels: list[tuple[Any, Any]] | None = None
        kind = np.float32 if drop >= _SINGLE and self.core > _SMALL else np.float64
        for shift in _SHIFTS[kind] if self.complete and self.core else ():
            # Exact zeros would breed subnormal numbers, which are many times slower.
            core = np.full((self.core, self.core), 1e-3 * np.finfo(kind).eps, kind)
            self._sparse.core(self._rest, shift, core)
            self._panels = _dense_cholesky(core.T, pause)
            if self._panels is not None:
                break

    def solve(self, rhs: Vector) -> Vector:
        """The inverse times `rhs`."""
        x = rhs * self._scale
        self._sparse.forward(x)
        rest = x[self._rest]
        x[self._rest] = rest / self._diagonal if self._panels is None else _dense_solve(self._panels, rest)
        self._sparse.backward(x)
        return x * self._scale


def _dense_cholesky(core: Any, pause: Callable[[], None]) -> list[tuple[Any, Any]] | None:
    """Panels (a diagonal block of the lower factor, what is below it); None if a pivot is not positive."""
    panels: list[tuple[Any, Any]] = []
    potrf, (trsm, syrk) = (
        lapack.get_lapack_funcs("potrf", [core]),
        blas.get_blas_funcs(["trsm", "syrk"], [core]),
    )
    while size := len(core):
        width = size if size**3 < 3 * _FLOPS_IN_A_PIECE else max(64, int(_FLOPS_IN_A_PIECE / size**2))
        corner, failed = potrf(core[:width, :width], lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        if width == size:
            return [*panels, (corner, None)]
        below = trsm(1.0, corner, core[width:, :width], side=1, lower=1, trans_a=1)
        core = syrk(-1.0, below, beta=1.0, c=core[width:, width:], lower=1, overwrite_c=1)
        panels.append((corner, below))
        pause()
    return panels


def _dense_solve(panels: list[tuple[Any, Any]], x: Vector) -> Vector:
    trsv, gemv = blas.get_blas_funcs(["trsv", "gemv"], [panels[0][0]])
    heads, unit = [], np.abs(x).max() or 1.0
    x = (x / unit).astype(panels[0][0].dtype)
    for corner, below in panels:
        heads.append(trsv(corner, x[: len(corner)], lower=1))
        x = x[:0] if below is None else gemv(-1.0, below, heads[-1], beta=1.0, y=x[len(corner) :])
    for corner, below in reversed(panels):
        head = heads.pop() if below is None else gemv(-1.0, below, x, beta=1.0, y=heads.pop(), trans=1)
        x = np.concatenate([trsv(corner, head, lower=1, trans=1), x])
    return unit * x.astype(np.float64)
