"""PIQP and Clarabel, each set up once for a scaled program. Only Clarabel releases the GIL."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Vector
from .program import Program, Solution, dense

# Near the best that either reaches. What it does reach is for the certificate to say.
_TOLERANCE = 1e-11
# P is divided by the size of the costs at set-up, which is done again when they drift by this factor.
_DRIFT = 30
# Costs below this share of P's usual diagonal entry are not what sets the size of the gradient.
_CURVED = 1e-2
# PIQP has converged by then, or never will.
_ITERATIONS = 80
# An iterate this large is no answer, and products with it would overflow.
_DIVERGED = 1e100


class _InteriorPoint:
    def __init__(self, program: Program) -> None:
        self._program, self._equal = program, program.low == program.high
        curved = program.diagonal[program.diagonal > 0]
        self._least_scale = _CURVED * float(np.median(curved)) if len(curved) else 0.0
        self._solver: Any = None
        self._scale = math.nan

    def solve(self, q: Vector, low: Vector, high: Vector, scale: float) -> Solution:
        scale = max(scale, self._least_scale)
        if not self._scale / _DRIFT < scale < self._scale * _DRIFT:
            self._solver, self._scale = None, scale
        found = self._run(q / self._scale, low, high)
        return found if isinstance(found, str) else (found[0], found[1] * self._scale)

    def _hessian(self) -> Any:
        P, n = self._program.P, len(self._program.lb)
        return sp.csr_array((n, n)) if P is None else P.csr() / self._scale

    def _run(self, q: Vector, low: Vector, high: Vector) -> Solution:
        raise NotImplementedError


class Piqp(_InteriorPoint):
    """A proximal interior-point method, dense or sparse."""

    def _run(self, q: Vector, low: Vector, high: Vector) -> Solution:
        import piqp

        equal = self._equal
        limited = ~equal & (np.isfinite(low) | np.isfinite(high))
        if self._solver is None:
            self._set_up(piqp, q, low, high, limited)
        else:
            self._solver.update(c=q, b=high[equal], h_l=low[limited], h_u=high[limited])
        if self._solver.solve() != piqp.PIQP_SOLVED:
            return "failed"
        result, multipliers = self._solver.result, np.zeros(len(equal))
        multipliers[equal], multipliers[limited] = result.y, result.z_u - result.z_l
        return np.array(result.x), multipliers

    def _set_up(self, piqp: Any, q: Vector, low: Vector, high: Vector, limited: Any) -> None:
        program, equal = self._program, self._equal
        if program.is_dense:
            self._solver, rows = piqp.DenseSolver(), dense(program.rows)
            P, A, G = map(np.asfortranarray, (self._hessian().toarray(), rows[equal], rows[limited]))
        else:
            self._solver, rows = piqp.SparseSolver(), program.rows.csr()
            P, A, G = map(sp.csc_matrix, (self._hessian(), rows[equal], rows[limited]))
        settings = self._solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = 10 * _TOLERANCE
        settings.eps_rel = settings.eps_duality_gap_rel = _TOLERANCE
        settings.max_iter = _ITERATIONS
        self._solver.setup(P, q, A, high[equal], G, low[limited], high[limited], program.lb, program.ub)


class Clarabel(_InteriorPoint):
    """An interior-point method for any cones, and the last resort for the rest."""

    def _run(self, q: Vector, low: Vector, high: Vector) -> Solution:
        program = self._program
        low, high = np.concatenate([low, program.lb]), np.concatenate([high, program.ub])
        equal = np.concatenate([self._equal, program.lb == program.ub])
        sides = [
            np.flatnonzero(kept) for kept in (np.isfinite(high) & ~equal, np.isfinite(low) & ~equal, equal)
        ]
        picked, signs = np.concatenate(sides), np.repeat([1.0, -1.0, 1.0], list(map(len, sides)))
        b = np.where(signs > 0, high[picked], -low[picked])
        if self._solver is None:
            every = sp.vstack([program.rows.csr(), sp.eye_array(len(q))], format="csr")
            self._set_up(q, sp.diags_array(signs) @ every[picked], b, len(sides[2]))
        else:
            self._solver.update(q=q, b=b)
        solution = self._solver.solve()
        if "Infeasible" in (status := str(solution.status)):
            return "infeasible" if "Primal" in status else "unbounded"
        x, z = np.array(solution.x), np.array(solution.z)
        if not np.abs(np.concatenate([x, z])).max() < _DIVERGED:
            return "failed"
        return x, np.bincount(picked, signs * z, len(low))[: len(self._equal)].astype(np.float64)

    def _set_up(self, q: Vector, A: Any, b: Vector, equalities: int) -> None:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = settings.chordal_decomposition_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
        settings.max_threads = 1
        cones = [getattr(clarabel, cone.name)(*cone.arguments) for cone in self._program.cones]
        cones.append(clarabel.NonnegativeConeT(len(b) - equalities - self._program.cone_rows))
        cones.append(clarabel.ZeroConeT(equalities))
        P = sp.csc_matrix(sp.triu(self._hessian()))
        self._solver = clarabel.DefaultSolver(P, q, sp.csc_matrix(A), b, cones, settings)
