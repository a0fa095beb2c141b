"""One question that a built-in subsystem answers again and again, with the solvers kept for it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from .._core.types import Vector
from ..masters.programs import Checked, Program, check, stacked
from ..masters.solvers import ActiveSet, Clarabel, Highs, Piqp, Solver
from ._protocol import Infeasible, Unsolved


class Stage:
    """Solves a program for changing costs and changing ends of its last `moving` rows.

    Solvers are tried from the quickest until one's answer passes the check.
    """

    def __init__(self, program: Program, moving: int = 0) -> None:
        self.program, self._moving = program, moving
        self._solvers: dict[int, Solver] = {}
        self.answered: Solver | None = None
        self._far = 10.0

    @cached_property
    def _makers(self) -> list[Callable[[], Solver]]:
        program = self.program
        size = program.size if program.size and not 2**-4 <= program.size <= 2**8 else 1.0
        sizes = list(dict.fromkeys([size, 1.0]))
        makers: list[Callable[[], Solver]] = []
        if program.P is None and not program.cones:
            makers += [partial(Highs, program, each) for each in sizes]
        elif not program.cones and not sp.issparse(program.rows):
            if program.curved is not None:
                makers.append(partial(ActiveSet, program))
            makers.append(partial(Piqp, program, size))
        makers += [partial(Clarabel, program, each) for each in sizes]
        if not program.cones and sp.issparse(program.rows):
            makers.append(partial(Piqp, program, size))
        return makers

    def solve(
        self, q: Vector, scale: float, loose: bool, low: Vector | None = None, high: Vector | None = None
    ) -> Checked | Infeasible | Vector:
        """A checked answer, a proof that there is none, or a ray. `scale` is the size of q's terms.

        Far bounds spoil the solvers' precision and seldom bind, so they are left out at first. If `loose`,
        a direction that only they would stop counts as a ray.
        """
        program = self.program
        low, high = program.low if low is None else low, program.high if high is None else high
        if program.without_far_bounds is not None:
            found = self._near.solve(q, scale, loose, low, high)
            self.answered = self._near.answered
            if isinstance(found, Checked):
                if ((program.lb <= found.x) & (found.x <= program.ub)).all():
                    return found
            elif loose or isinstance(found, Infeasible):
                return found
        return self._solve(q, scale, low, high)

    @cached_property
    def _near(self) -> "Stage":
        assert self.program.without_far_bounds is not None
        return Stage(self.program.without_far_bounds, self._moving)

    def _solve(self, q: Vector, scale: float, low: Vector, high: Vector) -> Checked | Infeasible | Vector:
        scale = scale or self.program.stiffness * (self.program.size or 1.0) or 1.0
        best: Checked | None = None
        explained = False
        asked = q, low, high
        for place in range(len(self._makers)):
            found = self._try(place, asked, (q, low, high), scale)
            if isinstance(found, str) and not explained:
                explained = True
                proof, asked = self._explain(found, q, low, high, scale)
                if proof is not None:
                    return proof
                found = self._try(place, asked, (q, low, high), scale)
            if isinstance(found, str):
                continue
            if found.violation <= 1e-9 and found.slack <= 1e-8:
                return found
            if found.violation <= 1e-8 and found.slack < (math.inf if best is None else best.slack):
                best = found
        self.answered = None
        if best is not None:
            return best
        if not explained and (proof := self._explain("failed", q, low, high, scale)[0]) is not None:
            return proof
        best = (self._with_give if self._moving else self._in_a_box)(q, low, high, scale)
        if best is None:
            raise Unsolved("no solver's answer passed the check")
        return best

    def _with_give(self, q: Vector, low: Vector, high: Vector, scale: float) -> Checked | None:
        """Where the moving rows leave no interior, or no finite cost, let them give at a price.

        The answer may break those rows, which the caller's own check will see, but its bound holds.
        """
        program, n, P = self.program, len(q), self.program.P
        if P is not None:
            P = sp.block_diag([sp.csr_array(P), sp.csr_array((2 * self._moving,) * 2)], "csr")
        stage, best = Stage(replace(self._elastic.program, P=P)), None
        for fine in np.array([1e2, 1e4, 1e6]) * max(scale, program.stiffness * program.size):
            found = stage._first_sound(np.r_[q, np.full(2 * self._moving, fine)], scale, low, high)
            if isinstance(found, Checked):
                best = check(program, q, low, high, scale, found.x[:n], found.multipliers)
                if best.violation <= 1e-7:
                    break
        return best

    def _in_a_box(self, q: Vector, low: Vector, high: Vector, scale: float) -> Checked | None:
        """A cost like -log x falls without end along no ray. A far point says so too, with no bound."""
        program = self.program
        self._far = min(10 * self._far, 1e7)
        for far in np.array([self._far, 1e2, 1e4]) * (program.size or 1.0):
            lb, ub = np.clip(-far, program.lb, program.ub), np.clip(far, program.lb, program.ub)
            found = Stage(replace(program, lb=lb, ub=ub))._first_sound(q, scale, low, high)
            if isinstance(found, Checked):
                return found._replace(bound=-math.inf)
        return None

    def _try(
        self,
        place: int,
        asked: tuple[Vector, Vector, Vector],
        meant: tuple[Vector, Vector, Vector],
        scale: float,
    ) -> Checked | str:
        if place not in self._solvers:
            self._solvers[place] = self._makers[place]()
        self.answered = self._solvers[place]
        answer = self.answered.solve(*asked, scale)
        return answer if isinstance(answer, str) else check(self.program, *meant, scale, *answer)

    def _explain(
        self, guess: str, q: Vector, low: Vector, high: Vector, scale: float
    ) -> tuple[Infeasible | Vector | None, tuple[Vector, Vector, Vector]]:
        """Prove a solver's guess. If it is only rounding error, give a question that is just past it."""
        if guess != "unbounded":
            gap = self._shortfall(low, high)
            if isinstance(gap, Infeasible):
                return gap, (q, low, high)
            low, high = low + gap, high + gap
        for _ in range(5):
            ray = self._steepest_ray(q, scale)
            if ray is None or q @ ray >= 0:
                break
            if q @ ray < -2e-8 * scale:
                return ray, (q, low, high)
            q = q - ray * (q @ ray / (ray @ ray))
        return None, (q, low, high)

    def _shortfall(self, low: Vector, high: Vector) -> Infeasible | Vector:
        """A cutting plane from the least total stretch of the moving rows, or that stretch if tiny."""
        program, moving = self.program, self._moving
        n, m = len(program.lb), len(low)
        q = np.r_[np.zeros(n), np.ones(2 * moving)]
        found = self._elastic._first_sound(q, 1.0, low, high)
        if isinstance(found, str):
            return Infeasible() if found == "infeasible" else np.zeros(m)
        reach = float(np.abs(found.x).max()) + 1e-2 * program.size
        if moving and found.bound > 1e-10 * reach:
            return Infeasible(found.bound, -found.multipliers[m - moving :])
        stretch = (found.x[n : n + moving] - found.x[n + moving :]) * program.norms[m - moving :]
        return np.r_[np.zeros(m - moving), stretch]

    def _steepest_ray(self, q: Vector, scale: float) -> Vector | None:
        program = self.program
        if program.curved is not None or np.isfinite(program.ub - program.lb).all():
            return None
        cone = self._recession.program
        found = self._recession._first_sound(q, scale, cone.low, cone.high)
        return None if isinstance(found, str) or np.abs(found.x).max() < 0.5 else found.x

    def _first_sound(self, q: Vector, scale: float, low: Vector, high: Vector) -> Checked | str:
        """The first feasible answer with a bound, for a program that cannot be unbounded."""
        for place in range(len(self._makers)):
            found = self._try(place, (q, low, high), (q, low, high), scale)
            if found == "infeasible":
                return found
            if not isinstance(found, str) and found.violation <= 1e-8 and found.bound > -math.inf:
                return found
        return "failed"

    @cached_property
    def _elastic(self) -> "Stage":
        program, moving = self.program, self._moving
        m = len(program.low)
        place = np.arange(m - moving, m), np.arange(moving)
        give = sp.csr_array((program.norms[m - moving :], place), shape=(m, moving))
        rows = sp.hstack([sp.csr_array(program.rows), -give, give], format="csr")
        lb, ub = np.r_[program.lb, np.zeros(2 * moving)], np.r_[program.ub, np.full(2 * moving, math.inf)]
        return Stage(replace(program, P=None, curved=None, rows=rows, lb=lb, ub=ub))

    @cached_property
    def _recession(self) -> "Stage":
        program = self.program
        rows = sp.csr_array(program.rows)
        low, high = (np.where(np.isfinite(ends), 0.0, ends) for ends in (program.low, program.high))
        if program.P is not None:
            flat = np.zeros(len(program.lb))
            rows, low, high = stacked(rows, program.P), np.r_[low, flat], np.r_[high, flat]
        lb, ub = np.where(np.isfinite(program.lb), 0.0, -1.0), np.where(np.isfinite(program.ub), 0.0, 1.0)
        return Stage(Program(None, rows, low, high, lb, ub, program.cones, program.cone_rows))
