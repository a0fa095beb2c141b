"""Accurate solves with a diagonal plus outer products of sparse terms, however ill-conditioned."""

from collections.abc import Callable

import numpy as np

from .._core.types import Vector
from .._kernels.row_editing import by_length
from .._kernels.rows import Rows
from .cg import Operator, Solution, conjugate_gradients
from .elimination import Elimination

# A row is in the factor if its terms add more than the first number times its shift, and a term if on some
# row it adds more than the second times the diagonal. The third is the factor's `drop`.
# Each time a factor serves badly, the next three are used.
_CARE = ((0.1, 1e-5, 1e-6), (0.03, 1e-7, 1e-8), (1e-3, 1e-11, 1e-12), (0, 0, 0))
_WEARY, _HOPELESS = (
    15,
    80,
)  # products: after the first the next factor takes more care, after the second this one
_MOST_PRODUCTS = 5000
_LONGEST_FACTORED = 1000  # entries of a term; a longer one would fill the factor, and costs a product more
_CORE = 0.45  # of the coupled rows: about what random routes leave to the dense code


def _product_cost(rows: int, entries: int) -> float:
    return 3 * entries + 8 * rows + 3e4


class NormalSystem:
    """Conjugate gradients on termsᵀ terms + diag(shift): with the diagonal while that works, then a factor.

    The factor leaves out the rows that their shift dominates and the terms that are small on all of their
    rows. Near the optimum of a linear problem that is most of both. `pause` is called often, and may raise.
    """

    def __init__(self, threads: int, pause: Callable[[], None]) -> None:
        self._threads, self._pause = threads, pause
        self._factor: Elimination | None = None
        self.core = 0  # the rows of the dense part of the latest factor
        self.factoring, self._weary, self._care, self.products = False, False, 0, 0

    def update(self, terms: Rows, shift: Vector) -> None:
        """Set the terms, and the positive shift. What was learned about earlier matrices still holds."""
        self._terms, self._shift, self._sums = terms, shift, np.empty(terms.height)
        # Loops over rows of one length are predictable.
        self._order = by_length(np.arange(terms.height), np.diff(terms.starts_array))
        assert terms.shares_array is not None
        self._entries, self._squares = terms.shares_array, np.square(terms.shares_array)
        self.curvature = np.bincount(terms.columns_array, self._squares, len(shift))
        self._diagonal = self.curvature + shift
        self._factor = None
        self.products = 0

    def solve(self, rhs: Vector, allowed: Vector, start: Vector | None = None) -> Solution:
        """Solve until each row's residual is within `allowed`, or as near as can be had."""
        if not self.factoring:
            solution = self._iterate(rhs, allowed, start, lambda r: r / self._diagonal, self._worth())
            if solution.converged:
                return solution
            self.factoring, start = True, solution.x
        while True:
            if self._factor is None:
                self._factor = self._factorise()
                self.core = self._factor.core
            improvable = self._care < len(_CARE) - 1 and self._factor.complete
            limit = _HOPELESS if self._factor.complete else _MOST_PRODUCTS
            solution = self._iterate(rhs, allowed, start, self._factor.solve, limit)
            self._weary = improvable and (
                self._weary or solution.iterations > _WEARY or not solution.converged
            )
            if solution.converged or not improvable:
                return solution
            self._factor, start = None, solution.x

    def cost(self, rows: int, entries: int, cells: int) -> float:
        """About how many nanoseconds an update and two solves take. `cells` is Σ (a term's entries)²."""
        factor = (_CORE * rows) ** 3 / 100 + 1000 * rows + 10 * cells + 100 * entries
        return (
            factor if self.factoring else min(factor, (20 + 2 * self.products) * _product_cost(rows, entries))
        )

    def _worth(self) -> int:
        """The products that take about as long as a factor."""
        core = _CORE * np.count_nonzero(self.curvature > self._shift)
        factor = core**3 / 100 + 15 * core**2 + 1000 * len(self._shift) + 100 * self._terms.entries
        return int(np.clip(factor / _product_cost(len(self._shift), self._terms.entries), 20, 1000))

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
        self._terms.gather(self._order, v, self._sums, self._threads)
        self._terms.scatter(self._order, self._sums, product, self._threads)
        product += self._shift * v
        return product

    def _factorise(self) -> Elimination:
        self._care, self._weary = self._care + self._weary, False
        terms, (dominant, small, drop) = self._terms, _CARE[self._care]
        coupled, strength = self.curvature > dominant * self._shift, np.empty(terms.height)
        squares = Rows(terms.starts_array, terms.columns_array, self._squares, terms.width)
        squares.gather_max(np.arange(terms.height), coupled / self._diagonal, strength)
        lengths = np.diff(terms.starts_array)
        kept = np.repeat((strength > small) & (lengths <= _LONGEST_FACTORED), lengths)
        kept &= coupled[terms.columns_array]
        starts = np.concatenate([[0], np.cumsum(kept)])[terms.starts_array]
        part = Rows(starts, terms.columns_array[kept], self._entries[kept], terms.width)
        return Elimination(part, self._diagonal, self._pause, drop)
