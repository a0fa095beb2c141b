"""The active-set kernel, set up for a dense program. It keeps its factors from one solve to the next."""

import numpy as np

from .._core.types import Indices, Vector
from .._kernels.active_set import Pivots
from .program import Program, Solution, dense

# The curvature lent to a flat direction, as a share of the rest: more needs more steps, less loses digits.
PROXIMAL = 1e-6
# It is lent anew when the costs have drifted by this factor.
_DRIFT = 1e3
_GUESSES = ("infeasible", "unbounded", "failed")


class Factors:
    """A metric P + W with its active set, over rows that may grow in number."""

    def __init__(self, P: Vector, W: Vector | None, lb: Vector, ub: Vector) -> None:
        from scipy.linalg.lapack import dtrtri

        inverse = dtrtri(np.linalg.cholesky(P if W is None else P + W).T)[0].T
        self._to_v = np.ascontiguousarray(inverse)
        proximal = None if W is None else np.ascontiguousarray(inverse @ W @ inverse.T)
        bounded = np.flatnonzero(np.isfinite(lb) | np.isfinite(ub)).astype(np.int64)
        self.pivots = Pivots(self._to_v, proximal, bounded, lb[bounded], ub[bounded])
        self._rows, self._lengths = _normalised(np.vstack([self._to_v.T[bounded], np.zeros(len(lb))]))
        self.count = 0

    def add_rows(self, rows: Vector) -> None:
        """Append rows, keeping the active set."""
        new, lengths = _normalised(rows @ self._to_v.T)
        self._rows = np.concatenate([self._rows[: self.count], new, self._rows[self.count :]])
        self._lengths = np.concatenate([self._lengths[: self.count], lengths, self._lengths[self.count :]])
        self.count += len(new)
        self.pivots.set_rows(np.ascontiguousarray(self._rows), self._lengths)

    def solve(self, q: Vector, low: Vector, high: Vector) -> Solution:
        """Pivot from the last active set."""
        x, multipliers = np.empty(len(q)), np.empty(len(low))
        status = self.pivots.solve(q, low, high, x, multipliers)
        return _GUESSES[status - 1] if status else (x, multipliers)

    def sensitivity(self, chosen: Indices, units: Vector) -> Vector:
        """dx/dq at the last answer, among the `chosen` variables, for an x that is `units` times this one."""
        free = self.pivots.free_directions()[:, chosen] * units[chosen]
        return -(free.T @ free)


def lent_curvature(program: Program, scale: float) -> Vector | None:
    """A W that makes P + W definite; None if P is. `scale` is the size of the costs."""
    if program.completion is None:
        return np.diag(PROXIMAL * np.where(program.diagonal > 0, program.diagonal, scale))
    return program.completion if np.ndim(program.completion) else None


class ActiveSet:
    """A dense program, which may be singular or even linear."""

    def __init__(self, program: Program) -> None:
        self._program, self._scale = program, 0.0
        self.factors: Factors | None = None
        self._met: tuple[Vector, Vector] | None = None  # the ends at the last answer

    def prepare(self, scale: float) -> Factors | None:
        """The factors for costs of this size; None if there are none."""
        program, n = self._program, len(self._program.lb)
        drifted = program.completion is None and not self._scale / _DRIFT < scale < self._scale * _DRIFT
        if self.factors is None or drifted:
            P = np.zeros((n, n)) if program.P is None else dense(program.P)
            try:
                self.factors = Factors(P, lent_curvature(program, scale), program.lb, program.ub)
            except np.linalg.LinAlgError:
                return None
            self.factors.add_rows(dense(program.rows))
            self._scale = scale
        return self.factors

    def solve(self, q: Vector, low: Vector, high: Vector, scale: float) -> Solution:
        found = self._pivot(q, low, high, scale)
        if not isinstance(found, str):
            self._met = low.copy(), high.copy()
        elif found == "infeasible" and self._met and all(map(np.array_equal, self._met, (low, high))):
            # These rows have been met, so rounding at a degenerate corner is to blame: start afresh.
            self.factors, self._met = None, None
            return self._pivot(q, low, high, scale)
        return found

    def _pivot(self, q: Vector, low: Vector, high: Vector, scale: float) -> Solution:
        factors = self.prepare(scale)
        return "failed" if factors is None else factors.solve(q, low, high)


def _normalised(rows: Vector) -> tuple[Vector, Vector]:
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    lengths[lengths == 0] = 1
    return rows / lengths[:, None], lengths
