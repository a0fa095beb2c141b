"""The quadratic model of a sum of pieces, for masters that know or learn their curvature."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Mask, Vector
from .space import Space

# Up to this size a dense factorisation beats a sparse one.
_DENSE = 150
# The least damping, as a share of the largest curvature, that keeps the factors from breaking down.
_RIDGE = 1e-14
# The active-set method ends in a few turns unless it cycles.
_TURNS = 20


class QuadraticModel:
    """Assembles the pieces' Hessians, and minimises the quadratic over the space."""

    def __init__(self, space: Space) -> None:
        self._space = space
        counts = np.diff(space.starts)
        self._dense = space.size <= _DENSE or int(counts @ counts) > space.size**2 // 4

    @cached_property
    def _places(self) -> Any:
        """Where each entry of each piece's Hessian lies in the flattened whole."""
        space = self._space
        counts = np.diff(space.starts)[space.owner]
        rows = np.repeat(np.arange(len(counts)), counts)
        columns = (
            space.starts[space.owner[rows]]
            + np.arange(len(rows))
            - np.repeat(np.cumsum(counts) - counts, counts)
        )
        return space.index[rows] * space.size + space.index[columns]

    def hessian(self, pieces: list[Vector], unit: Vector, damping: float) -> Any:
        """The damped Hessian of the whole, over coordinates in these units."""
        n, entries = self._space.size, np.concatenate(pieces, axis=None)
        if self._dense:
            whole = np.bincount(self._places, entries, n * n).reshape(n, n) * np.outer(unit, unit)
            return whole + (damping + _RIDGE * whole.diagonal().max()) * np.eye(n)
        rows, columns = np.divmod(self._places, n)
        matrix = sp.csr_array((entries * unit[rows] * unit[columns], (rows, columns)), shape=(n, n))
        return matrix + (damping + _RIDGE * matrix.diagonal().max()) * sp.eye_array(n, format="csr")

    def step(self, hessian: Any, gradient: Vector, lower: Vector, free: Mask) -> Vector | None:
        """The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002); None if it cycles."""
        for _ in range(_TURNS):
            move = np.where(free, 0.0, lower)
            try:
                move[free] = self._solve(hessian, -(gradient + hessian @ move), free)
            except (np.linalg.LinAlgError, RuntimeError):
                return None
            freed = np.where(free, move >= lower, gradient + hessian @ move < 0)
            if np.array_equal(freed, free):
                return move
            free = freed
        return None

    def _solve(self, hessian: Any, right: Vector, free: Mask) -> Vector:
        from scipy.sparse.linalg import splu

        space, count = self._space, int(free.sum())
        inner, right = hessian[free][:, free], right[free]
        if not space.degree.any():
            return np.linalg.solve(inner, right) if self._dense else splu(sp.csc_array(inner)).solve(right)
        sums = space.sums[space.degree > 0][:, free] * float(inner.diagonal().mean())
        right = np.r_[right, np.zeros(sums.shape[0])]
        if self._dense:
            sums = sums.toarray()
            return np.linalg.solve(np.block([[inner, sums.T], [sums, np.zeros((len(sums),) * 2)]]), right)[
                :count
            ]
        return splu(sp.block_array([[inner, sums.T], [sums, None]], format="csc")).solve(right)[:count]
