"""Ways to solve one program, from the quickest: each solver, with penalties capped, and in new units."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.types import Mask, Vector
from .active_set import ActiveSet, Factors
from .certificate import COUPLING_ROWS, Certificate, Checked, tolerances
from .highs import Highs
from .interior import Clarabel, Piqp
from .program import Program, Question, finite_or_zero, times
from .scaling import Scaling

# An answer needs no second opinion if its gap is this share of its terms, or the next of the least cost.
ACCURATE, _NEGLIGIBLE = 1e-8, 1e-10
# The terms of an x this many units out may be large only because it has run along a flat direction.
_RUNAWAY = 1e4
# A penalty is capped at this multiple of the costs that are paid. It rises by as much if it is paid too.
_CAP = 1e3
# A variable within this many units of a bound is at it, as nearly as an interior point gets.
_AT_BOUND = 1e-8
# Each try at new units moves them by up to nine orders of magnitude, and each at a cap by three.
_TRIES = 4
# A moving row whose own terms vanish is measured against the others', up to this many of its units.
_SMALL_AMOUNT = 1e-2
# Up to this many variables, a linear program pivots faster in dense factors than HiGHS can be called.
_SMALL_LINEAR = 60


def pivots_first(program: Program) -> bool:
    """Whether the active-set kernel is the first solver to try."""
    return (
        not program.cones and program.is_dense and (program.P is not None or len(program.lb) <= _SMALL_LINEAR)
    )


def accurate(gap: Any, value: Any, size: Any, reach: Any) -> Any:
    """Whether a gap is small beside the value, or beside its terms for an x that is `reach` units out."""
    return (gap <= ACCURATE * abs(value)) | ((gap <= ACCURATE * size) & (reach < _RUNAWAY))


class Attempts:
    """A program's solvers, and the units and the cap on penalties that last served."""

    def __init__(self, program: Program, scaling: Scaling) -> None:
        self.program, self.scaling = program, scaling
        self.certificate = Certificate(program)
        self.answered: Any = None
        self._solvers: dict[type, Any] = {}
        self._limited = b""
        self._cap = math.inf

    def run(self, asked: Question, meant: Question) -> Iterator[Checked | str]:
        """Each attempt's answer to `asked`, checked against `meant`, or its guess at why there is none."""
        kept = self.scaling, self._solvers
        for turn in range(_TRIES):
            latest = None
            for kind in self._kinds:
                for found in self._with_caps(kind, asked, meant):
                    latest = latest if isinstance(found, str) else found
                    yield found
            # A solver that is far from feasible has said less about the units than the caller may have.
            lost = turn == 0 and (latest is None or latest.violation > 1 or latest.gap > latest.size)
            self.use((self.scaling.suggested() if lost else None) or self._other_units(asked, latest))
        self.scaling, self._solvers = kept

    def factors(self, q: Vector) -> Factors | None:
        """The active-set kernel's factors for costs like these, for a caller that pivots on many programs."""
        program = self.scaling.program
        return self._solver(ActiveSet, program.low, program.high).prepare(
            self._scale(q * self.scaling.columns)
        )

    def _scale(self, costs: Vector) -> float:
        return float(np.abs(costs).max()) or float(self.scaling.program.diagonal.max()) or 1.0

    def use(self, scaling: Scaling) -> None:
        """Start from these units next time."""
        self.scaling, self._solvers = scaling, {}

    def is_good(self, found: Checked, question: Question) -> bool:
        """Whether an answer is feasible, and as nearly optimal as any is likely to be."""
        if found.violation > 1 or self.missed(found, question) > 1:
            return False
        if accurate(found.gap, found.value, found.size, np.abs(found.x / self.scaling.columns).max()):
            return True
        costs = np.concatenate([question.q_terms * self.scaling.columns, self.scaling.program.diagonal])
        return found.gap <= _NEGLIGIBLE * costs[costs > 0].min(initial=math.inf) < math.inf or found.gap == 0

    def missed(self, found: Checked, question: Question) -> float:
        """The moving rows' worst excess, as a multiple of what is allowed."""
        if not (count := self.program.moving):
            return 0.0
        values, terms = (each[-count:] for each in times(self.program.rows, found.x))
        low, high, factors = question.low[-count:], question.high[-count:], self.scaling.rows[-count:]
        ends = finite_or_zero(high)
        allowed = COUPLING_ROWS * (terms + ends + min((ends * factors).max(), _SMALL_AMOUNT) / factors)
        excess = np.maximum(values - high, low - values)
        return float((excess[excess > 0] / allowed[excess > 0]).max(initial=0.0))

    def check(self, question: Question, x: Vector, multipliers: Vector) -> Checked:
        """A `Checked` whose violation leaves out the moving rows, which are for the caller to judge."""
        found = self.certificate.check(question, x, multipliers)
        if self.program.moving and found.violation > 1:
            found = self._lenient.check(question, x, multipliers)
        if not found.gap <= ACCURATE * found.size:
            # An optimum of zero is often proved by no multipliers at all, and by no others exactly.
            plain = self.certificate.check(question, np.zeros(len(x)), np.zeros(len(multipliers)))
            if found.bound < plain.bound <= found.value:
                return found._replace(multipliers=plain.multipliers, bound=plain.bound, owed=0.0)
        return found

    @cached_property
    def _lenient(self) -> Certificate:
        return Certificate(self.program, tolerances(self.program, math.inf))

    @cached_property
    def _kinds(self) -> tuple[type, ...]:
        if self.program.cones:
            return (Clarabel,)
        first = (ActiveSet,) if pivots_first(self.program) else ()
        if self.program.P is None:
            return *first, Highs, Clarabel
        return (*first, Piqp, Clarabel) if first else (Clarabel, Piqp)

    def _with_caps(self, kind: type, asked: Question, meant: Question) -> Iterator[Checked | str]:
        """Beside a huge penalty a solver cannot see the other costs, and a smaller one does as well."""
        program, costs = self.scaling.program, asked.q * self.scaling.columns
        low, high = self.scaling.ends(asked.low, asked.high)
        for _ in range(_TRIES):
            capped, over = costs, np.zeros(len(costs), bool)
            if self._cap < math.inf:
                over = (np.abs(costs) > self._cap) & np.isfinite(np.where(costs > 0, program.lb, program.ub))
                capped = np.where(over, np.copysign(self._cap, costs), costs)
            scale = self._scale(capped)
            found = self._solver(kind, low, high).solve(capped, low, high, scale)
            if isinstance(found, str):
                yield found
                cap = self._cap * _CAP if over.any() else self._cap
            else:
                yield self.check(meant, *self.scaling.unscaled(*found))
                cap = self._next_cap(costs, found[0], over, scale)
            if cap == self._cap:
                return
            self._cap = cap

    def _next_cap(self, costs: Vector, x: Vector, over: Mask, scale: float) -> float:
        program = self.scaling.program
        paid = np.where(costs > 0, x - program.lb, program.ub - x) > _AT_BOUND
        if (paid & over).any():
            return self._cap * _CAP
        sizes = np.abs(costs[paid]) + program.diagonal[paid]
        others = np.abs(costs)[(costs != 0) & (np.abs(costs) * _CAP < scale)]
        cap = _CAP * (float(sizes.max(initial=0.0)) or float(others.max(initial=0.0)))
        return cap if 0 < cap < scale / 2 else self._cap

    def _solver(self, kind: type, low: Vector, high: Vector) -> Any:
        """Solvers are set up for the ends that are finite."""
        limited = np.isfinite(high[len(high) - self.program.moving :]).tobytes()
        if limited != self._limited:
            self._limited, self._solvers = limited, {}
        if kind not in self._solvers:
            program = self.scaling.program
            self._solvers[kind] = kind(replace(program, low=low, high=high) if program.moving else program)
        self.answered = self._solvers[kind]
        return self.answered

    def _other_units(self, question: Question, latest: Checked | None) -> Scaling:
        """Units from a solver's point; or without one, from the farthest limit."""
        scaling, program = self.scaling, self.scaling.program
        if latest is not None and np.isfinite(latest.x).all():
            # Outside the cones, a solver's hidden variables may be anything.
            return (
                scaling.at(latest.x).fitted()
                if latest.violation > 1 and program.cones
                else scaling.at(latest.x)
            )
        ends = np.concatenate([*scaling.ends(question.low, question.high), program.lb, program.ub])
        return scaling.at(scaling.columns * (finite_or_zero(ends).max() or 1.0))
