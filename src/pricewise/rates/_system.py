"""Accurate solves with R D Rᵀ plus a diagonal, however ill-conditioned."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Vector
from .._kernels.ellpack import Ellpack
from .._kernels.row_editing import assemble, transposed
from .._kernels.rows import Rows
from ..linalg.cg import Operator, Solution, conjugate_gradients
from ..linalg.elimination import Elimination
from ._matrix import submatrix, with_shares

_ALWAYS_FACTORED = 300  # links
_MOST_PRODUCTS = 200
# A link is in the factor if its curvature is above the first number times its shift, and a flow if on some
# link it is above the second times the diagonal. Each time a factor serves badly, the next row is used.
_CARE = ((10, 1e-2), (10, 1e-4), (3, 1e-8), (1, 0), (0, 0))
_LONGEST_FACTORED = (
    1000  # links of a route; a longer one would fill the factor, and costs only a product more
)


def assembled(rows: Rows, transpose: Rows, slopes: Vector, threads: int) -> Any:
    """R D Rᵀ as a CSR array with unsorted indices."""
    return sp.csr_array(assemble(rows, transpose, slopes, threads), shape=(rows.height, rows.height))


class LinkSystem:
    """Conjugate gradients on some links: with a Jacobi preconditioner while that works, then a factor.

    The factor leaves out the links that their diagonal dominates and the flows that are small on all of
    their links. Near the optimum of a linear problem that is most of both.
    """

    def __init__(
        self, rows: Rows, links: Indices, layout: Ellpack, threads: int, pause: Callable[[], None]
    ) -> None:
        self._rows, self._links, self._layout, self._threads, self._pause = (
            rows,
            links,
            layout,
            threads,
            pause,
        )
        self._factoring = len(links) <= _ALWAYS_FACTORED
        self._care = len(_CARE) - 1 if self._factoring else 0
        self.products = 0

    def update(self, slopes: Vector, shift: Vector) -> None:
        """Set D and the positive diagonal."""
        self._slopes, self._shift, self._curvature = slopes, shift, np.empty(len(shift))
        self._layout.link_sums(slopes, self._curvature, True)
        self._layout.set_slopes(slopes)
        self._diagonal = self._curvature + shift
        self._factor: tuple[Indices, Elimination] | None = None

    def solve(self, rhs: Vector, allowed: Vector, start: Vector | None = None) -> Solution:
        """Solve until each link's residual is within `allowed`, or as near as can be had."""
        if not self._factoring:
            # A dense factor takes size³ / 3 operations; a product's entry takes as long as a hundred.
            size = 0.7 * np.count_nonzero(self._curvature > self._shift)
            worth = int(np.clip(size**3 / 600 / (self._layout.entries + 3e4), 40, 500))
            solution = self._iterate(rhs, allowed, start, lambda r: r / self._diagonal, worth)
            if solution.converged:
                return solution
            self._factoring, start = True, solution.x
        while True:
            if self._factor is None:
                self._factor = self._factorise()
            improvable = self._care < len(_CARE) - 1 and self._factor[1].complete
            limit = _MOST_PRODUCTS * (1 if self._factor[1].complete else 25)
            solution = self._iterate(rhs, allowed, start, self._precondition, limit)
            if improvable and not solution.converged:
                self._care, self._factor, start = self._care + 1, None, solution.x
            else:
                return solution

    def _iterate(
        self, rhs: Vector, allowed: Vector, start: Vector | None, precondition: Operator, limit: int
    ) -> Solution:
        def until_allowed(residual: Vector) -> Vector:
            # A zero tells conjugate gradients that nothing is left to do.
            return 0 * residual if (np.abs(residual) <= allowed).all() else precondition(residual)

        solution = conjugate_gradients(
            self._multiply, rhs, until_allowed, rtol=0, max_iter=limit, start=start
        )
        self.products += solution.iterations
        return solution

    def _multiply(self, v: Vector) -> Vector:
        self._pause()
        product = np.empty(len(v))
        self._layout.product(v, product)
        product += self._shift * v
        return product

    def _factorise(self) -> tuple[Indices, Elimination]:
        busy = np.count_nonzero(self._curvature > _CARE[0][0] * self._shift)
        if len(self._links) < min(1.6 * busy, 4000):  # too little would be left out to pay for the products
            self._care = len(_CARE) - 1
        rows, (dominant, small) = self._rows, _CARE[self._care]
        kept = np.flatnonzero(self._curvature > dominant * self._shift)
        weight = np.empty(rows.width)
        squares = with_shares(rows, None if rows.shares_array is None else rows.shares_array**2)
        squares.scatter(self._links[kept], 1 / self._diagonal[kept], weight, self._threads, True)
        hops = np.empty(rows.width)
        with_shares(rows, None).scatter(self._links[kept], np.ones(len(kept)), hops, self._threads)
        strong = (self._slopes * weight > small) & (hops <= _LONGEST_FACTORED)
        part = submatrix(rows, self._links[kept], strong)
        left_out = np.empty(len(kept))
        squares.gather(self._links[kept], np.where(strong, 0, self._slopes), left_out, self._threads)
        matrix = assembled(part, transposed(part), self._slopes, self._threads)
        return kept, Elimination(matrix + sp.diags_array(left_out + self._shift[kept]), self._pause)

    def _precondition(self, residual: Vector) -> Vector:
        assert self._factor is not None
        kept, factor = self._factor
        result = residual / self._diagonal
        result[kept] = factor.solve(residual[kept])
        return result
