"""HiGHS, PIQP, Clarabel and the active-set kernel behind one call, each set up once for a `Program`.

All but PIQP release the GIL. The libraries' tolerances are absolute, so they get a program whose x,
rows and costs are near 1.
"""

import math
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._core.types import Vector
from .._kernels import active_set
from .programs import Program, dense, scaled_rows

Answer: TypeAlias = tuple[Vector, Vector] | Literal["infeasible", "unbounded", "failed"]


class Solver(Protocol):
    """A solver that holds one program."""

    def solve(self, q: Vector, low: Vector, high: Vector, scale: float) -> Answer:
        """x and the rows' multipliers, or a guess at why there are none. `scale` is the size of q."""


def new_highs() -> Any:
    """A silent HiGHS that pivots from its last basis, at tight tolerances."""
    import highspy

    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "presolve": "off",
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "small_matrix_value": 1e-12,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def run_highs(highs: Any) -> str:
    """Solve, from scratch if the old basis fails; "optimal", "infeasible", "unbounded" or "failed"."""
    known = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
    highs.setOptionValue("simplex_iteration_limit", 1000 + 50 * (highs.getNumRow() + highs.getNumCol()))
    highs.run()
    if highs.getModelStatus().name not in known:
        highs.clearSolver()
        highs.run()
    return known.get(highs.getModelStatus().name, "failed")


class Highs:
    """The simplex method, for linear programs."""

    def __init__(self, program: Program, size: float) -> None:
        self._size, self._norms = size, program.norms
        self._low, self._high = program.low, program.high
        rows = sp.csr_array(scaled_rows(program.rows, 1 / program.norms))
        self._highs = new_highs()
        self._highs.addVars(len(program.lb), program.lb / size, program.ub / size)
        low, high = (ends / (size * program.norms) for ends in (program.low, program.high))
        self._highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._columns = np.arange(len(program.lb), dtype=np.int32)

    def solve(self, q: Vector, low: Vector, high: Vector, scale: float) -> Answer:
        highs = self._highs
        highs.changeColsCost(len(q), self._columns, q / scale)
        if low is not self._low or high is not self._high:
            for row in np.flatnonzero((low != self._low) | (high != self._high)).tolist():
                unit = self._size * self._norms[row]
                highs.changeRowBounds(row, low[row] / unit, high[row] / unit)
            self._low, self._high = low, high
        status = run_highs(highs)
        if status != "optimal":
            return (
                "infeasible" if status == "infeasible" else "unbounded" if status == "unbounded" else "failed"
            )
        solution = highs.getSolution()
        return np.array(solution.col_value) * self._size, np.array(solution.row_dual) * -scale / self._norms


class _InteriorPoint:
    """Scales a program for a solver of quadratic ones, which is rebuilt when the costs' size drifts."""

    def __init__(self, program: Program, size: float) -> None:
        self._program, self._size = program, size
        self._rows = scaled_rows(program.rows, 1 / program.norms)
        self._equal = program.low == program.high
        self._solver: Any = None
        self._scale = math.nan

    def solve(self, q: Vector, low: Vector, high: Vector, scale: float) -> Answer:
        program, size = self._program, self._size
        scale = max(scale, 1e-2 * program.stiffness * size)
        if not self._scale / 30 < scale < self._scale * 30:
            self._solver, self._scale = None, scale
        unit = size * program.norms
        answer = self._run(q / self._scale, low / unit, high / unit)
        if isinstance(answer, str):
            return answer
        return answer[0] * size, answer[1] * self._scale / program.norms

    def _hessian(self) -> Any:
        P, n = self._program.P, len(self._program.lb)
        return sp.csr_array((n, n)) if P is None else P * (self._size / self._scale)

    def _run(self, q: Vector, low: Vector, high: Vector) -> Answer:
        raise NotImplementedError


class Piqp(_InteriorPoint):
    """A proximal interior-point method, with dense algebra for dense rows."""

    def _run(self, q: Vector, low: Vector, high: Vector) -> Answer:
        import piqp

        equal, program = self._equal, self._program
        if self._solver is None:
            sparse = sp.issparse(self._rows)
            self._solver = piqp.SparseSolver() if sparse else piqp.DenseSolver()
            settings = self._solver.settings
            settings.eps_abs = settings.eps_duality_gap_abs = 1e-10
            settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
            settings.max_iter = 80
            P, A, G = (
                sp.csc_matrix(matrix) if sparse else np.asfortranarray(dense(matrix))
                for matrix in (self._hessian(), self._rows[equal], self._rows[~equal])
            )
            bounds = program.lb / self._size, program.ub / self._size
            self._solver.setup(P, q, A, high[equal], G, low[~equal], high[~equal], *bounds)
        else:
            self._solver.update(c=q, b=high[equal], h_l=low[~equal], h_u=high[~equal])
        if self._solver.solve() != piqp.PIQP_SOLVED:
            return "failed"
        result = self._solver.result
        multipliers = np.empty(len(equal))
        multipliers[equal], multipliers[~equal] = result.y, result.z_u - result.z_l
        return np.array(result.x), multipliers


class Clarabel(_InteriorPoint):
    """An interior-point method for any cones, and the last resort for the rest."""

    def _run(self, q: Vector, low: Vector, high: Vector) -> Answer:
        import clarabel

        program, n = self._program, len(q)
        low, high = np.r_[low, program.lb / self._size], np.r_[high, program.ub / self._size]
        equal = np.r_[self._equal, program.lb == program.ub]
        upper = np.flatnonzero(np.isfinite(high) & ~equal)
        lower = np.flatnonzero(np.isfinite(low) & ~equal)
        picked = np.r_[upper, lower, np.flatnonzero(equal)]
        signs = np.repeat([1.0, -1.0, 1.0], [len(upper), len(lower), equal.sum()])
        b = np.where(signs > 0, high[picked], -low[picked])
        if self._solver is None:
            settings = clarabel.DefaultSettings()
            settings.verbose = settings.presolve_enable = settings.chordal_decomposition_enable = False
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
            settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-6
            settings.reduced_tol_feas = 1e-8
            settings.max_threads = 1
            cones = [getattr(clarabel, name)(*arguments) for name, arguments in program.cones]
            cones.append(clarabel.NonnegativeConeT(len(upper) + len(lower) - program.cone_rows))
            cones.append(clarabel.ZeroConeT(int(equal.sum())))
            every = sp.vstack([sp.csr_array(self._rows), sp.eye_array(n)], format="csr")
            A = sp.csc_matrix(scaled_rows(every[picked], signs))
            self._solver = clarabel.DefaultSolver(
                sp.csc_matrix(sp.triu(self._hessian())), q, A, b, cones, settings
            )
        else:
            self._solver.update(q=q, b=b)
        solution = self._solver.solve()
        status = str(solution.status)
        if "Infeasible" in status:
            return "infeasible" if "Primal" in status else "unbounded"
        if "Solved" not in status and (program.cones or not np.abs(solution.x + solution.z).max() < 1e30):
            return "failed"
        multipliers = np.bincount(picked, signs * np.array(solution.z), len(low))
        return np.array(solution.x), multipliers[: len(self._equal)].astype(np.float64)


class ActiveSet:
    """Pivots from the last active set of a dense, strictly convex program.

    With LLᵀ the program's `curved` matrix and v = Lᵀx, the problem is a projection in v.
    """

    def __init__(self, program: Program) -> None:
        from scipy.linalg.lapack import dtrtri

        n = len(program.lb)
        self._program = program
        self._to_v = dtrtri(np.linalg.cholesky(program.curved).T)[0].T
        bounded = np.isfinite(program.lb) | np.isfinite(program.ub)
        # The kernel needs a row, so there is always one that never binds.
        rows = np.vstack([program.rows @ self._to_v.T, self._to_v.T[bounded], np.zeros(n)])
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        rows /= self._lengths[:, None]
        self._rows = np.ascontiguousarray(rows)
        self._low = np.concatenate([program.low, program.lb[bounded], [-math.inf]]) / self._lengths
        self._high = np.concatenate([program.high, program.ub[bounded], [math.inf]]) / self._lengths
        self._shift = 0.0
        if program.curved is not program.P:
            # On the equalities, the added curvature changes the gradient by a constant.
            equal = program.low == program.high
            anchor = np.linalg.lstsq(program.rows[equal], program.high[equal])[0]
            self._shift = (program.P - program.curved) @ anchor
        self._basis, self._triangle, self._work = np.eye(n), np.zeros((n, n)), np.zeros((4, n))
        self._active, self._side = np.zeros(n, np.int64), np.zeros(len(rows), np.int8)
        self._count = 0

    def solve(self, q: Vector, low: Vector, high: Vector, scale: float) -> Answer:
        m, n = len(low), len(q)
        lengths = self._lengths[:m]
        self._low[:m], self._high[:m] = low / lengths, high / lengths
        v, multipliers = np.empty(n), np.empty(len(self._rows))
        status, self._count = active_set.resume(
            self._rows, self._low, self._high, self._to_v @ (q + self._shift), self._basis, self._triangle,
            self._active, self._side, self._count, v, multipliers, self._work, 100 + 10 * (m + n),
        )  # fmt: skip
        if status:
            return "infeasible" if status == 1 else "failed"
        return v @ self._to_v, multipliers[:m] / lengths

    def free_directions(self) -> Vector:
        """Rows Z such that x moves by -ZᵀZ times a small change in q."""
        return self._basis[self._count :] @ self._to_v
