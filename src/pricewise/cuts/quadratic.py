"""The quadratic programs on a model's cuts. Their variables are moves from a centre, in units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.sparse import Rows, stack
from .._core.types import Vector
from ..qp.active_set import ActiveSet, Factors
from ..qp.interior import Clarabel, Piqp
from ..qp.program import Program, Solution, as_rows, dense, times
from .store import Cuts

# Up to this many variables, dense pivots from the last active set beat an interior point from scratch.
_PIVOTING = 400
# The curvature lent to the pieces' heights. Their cuts have slopes near 1, so little is needed.
_LENT = 1e-4
# A move may break a cut by this share of its length, or of a unit.
_BROKEN = 1e-7
# A cut with this share of its piece's weight has mattered.
_WEIGHTY = 1e-6


class ProximalMaster:
    """Minimises the model plus a squared distance.

    The step multiplies the costs and the centre moves the ends, so the rows and their factors last.
    """

    def __init__(self, cuts: Cuts) -> None:
        self._cuts, self._costs = cuts, cuts.costs()
        n, width = cuts.space.size, len(self._costs)
        self._curved = (np.arange(width) < n).astype(np.float64)
        self._rows = _simple_rows(cuts, width)
        self._first, self._divisors = self._rows.shape[0], np.empty(0)
        self._factors: Factors | None = None
        self._solvers: dict[type, Any] = {}
        if width <= _PIVOTING:
            free = np.full(width, math.inf)
            self._factors = Factors(np.diag(self._curved), np.diag(_LENT * (1 - self._curved)), -free, free)
            self._factors.add_rows(dense(self._rows))

    def solve(self, centre: Vector, step: float) -> Vector | None:
        """The minimiser of the model / scale + ‖(u - centre) / unit‖² / (2 step)."""
        cuts = self._cuts
        self._add_new_cuts()
        heights = np.where(cuts.feasibility, 0.0, cuts.pieces_at(centre)[cuts.piece])
        low, high = _ends(cuts, centre, (heights - cuts.constants - cuts.slopes @ centre) / self._divisors)
        found = _first_feasible(self._solutions(step, low, high), self._rows, low, high)
        if found is None:
            return None
        cuts.mark_used(found[1][self._first :] > _WEIGHTY * step)
        return cuts.space.project(centre + found[0][: len(centre)] * cuts.unit)

    def _add_new_cuts(self) -> None:
        if len(self._divisors) < len(self._cuts.notes):
            rows, divisors = self._cuts.rows(slice(len(self._divisors), None))
            self._rows, self._divisors = stack([self._rows, rows]), np.r_[self._divisors, divisors]
            self._solvers = {}
            if self._factors is not None:
                self._factors.add_rows(dense(rows))

    def _solutions(self, step: float, low: Vector, high: Vector) -> Iterator[Solution]:
        if self._factors is not None:
            yield self._factors.solve(step * self._costs, low, high)
        for kind in (Piqp, Clarabel):
            if kind not in self._solvers:
                self._solvers[kind] = kind(_program(sp.diags_array(self._curved), self._rows, low, high))
            yield self._solvers[kind].solve(step * self._costs, low, high, step)


def quadratic_step(cuts: Cuts, centre: Vector, hessian: Any, cost: Vector, margin: float) -> Vector | None:
    """The minimiser of a definite quadratic in (u - centre) / unit, `margin` units inside the domain."""
    chosen = np.flatnonzero(cuts.feasibility)
    rows, divisors = cuts.rows(chosen, heights=False)
    low, high = _ends(cuts, centre, -(cuts.constants + cuts.slopes @ centre)[chosen] / divisors - margin)
    program = _program(hessian, stack([_simple_rows(cuts, len(centre)), rows]), low, high)
    kinds = (ActiveSet, Piqp, Clarabel) if len(centre) <= _PIVOTING else (Piqp, Clarabel)
    found = _first_feasible(
        (kind(program).solve(cost, low, high, 1.0) for kind in kinds), program.rows, low, high
    )
    return None if found is None else cuts.space.project(centre + found[0] * cuts.unit)


def _simple_rows(cuts: Cuts, width: int) -> Rows:
    """The groups' sums, then the coordinates that have a bound."""
    bounded = np.flatnonzero(cuts.space.lower == 0).astype(np.int32)
    bounds = Rows(
        np.arange(len(bounded) + 1, dtype=np.int32), bounded, np.ones(len(bounded)), (len(bounded), width)
    )
    return stack([cuts.group_rows(width)[0], bounds])


def _ends(cuts: Cuts, centre: Vector, room: Vector) -> tuple[Vector, Vector]:
    """The ends of the simple rows, and of cuts with this much room."""
    level, back = np.zeros(len(cuts.space.totals)), -(centre / cuts.unit)[cuts.space.lower == 0]
    low = np.concatenate([level, back, np.full(len(room), -math.inf)])
    return low, np.concatenate([level, np.full(len(back), math.inf), room])


def _program(hessian: Any, rows: Rows, low: Vector, high: Vector) -> Program:
    free = np.full(rows.shape[1], math.inf)
    return Program(as_rows(hessian), rows, low, high, -free, free)


def _first_feasible(
    solutions: Iterator[Solution], rows: Rows, low: Vector, high: Vector
) -> tuple[Vector, Vector] | None:
    for found in solutions:
        if not isinstance(found, str):
            values, terms = times(rows, found[0])
            if (np.maximum(values - high, low - values) <= _BROKEN * (1 + terms)).all():
                return found
    return None
