"""One program that is solved again and again for other costs and ends, each time with a proof."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from .._core.types import Vector
from .attempts import Attempts
from .auxiliary import elastic, recession
from .certificate import COUPLING_ROWS, Checked, descends
from .program import Program, Question, finite_or_zero, times
from .scaling import Scaling, equilibrate

# Rows conflict if they must give by this share of their terms. Less is within what they are allowed.
_CONFLICT = COUPLING_ROWS / 10
# Costs are tilted against at most this many directions along which they fall by rounding error.
_TILTS = 5
# A part of a ray this small is rounding error, which would make a cutting plane where there is none.
_NO_MOVE = 1e-10
# An answer that is not good will still do, without a search for a better, if its gap is this share.
_USABLE = 1e-4
# What it costs to break a moving row, in turn, as multiples of the other costs.
_FINES = (1e2, 1e4, 1e6)
# A box around a cost that has no least value grows by this factor each time, up to the second.
_BOX_GROWTH, _LARGEST_BOX = 100.0, 1e16


class Farkas(NamedTuple):
    """Multipliers by which the rows must be broken by `excess`; None if the moving rows have no part."""

    excess: float
    multipliers: Vector | None


class Ray(NamedTuple):
    """A direction in which the cost falls for ever, or if `relaxed`, as far as a limit that is far off."""

    direction: Vector
    relaxed: bool = False


class Unsolved(ArithmeticError):
    """No solver gave an answer that passed the check."""


Proof: TypeAlias = Checked | Farkas | Ray


class Parametric:
    """Limits that are far off spoil the solvers' precision and seldom bind, so they are left out at first."""

    def __init__(self, program: Program) -> None:
        self.program, self.scaling = program, equilibrate(program, huge_ends=False)
        near = self.scaling.near()
        self._relaxed = near is not program
        self._near = _Prover(near, Scaling(near, self.scaling.columns) if self._relaxed else self.scaling)
        self.near = self._near.attempts
        self.attempts = self.near  # those that gave the last answer

    def solve(self, question: Question, relaxed: bool = False) -> Proof:
        """The answer, or a proof that there is none. If `relaxed`, a ray may ignore far limits."""
        near, low, high = self._near, self._near.program.low, self._near.program.high
        dropped = self._relaxed
        if self.program.moving:
            low, high = self.scaling.near_ends(question.low, question.high)
            dropped = dropped or not np.array_equal(high, question.high)
        self.attempts = near.attempts
        if not dropped:
            return near.solve(question)
        try:
            found = near.solve(question._replace(low=low, high=high))
        except Unsolved:
            found = None
        if isinstance(found, Ray) and relaxed:
            return Ray(found.direction, relaxed=True)
        if isinstance(found, Farkas) or (isinstance(found, Checked) and self._within(question, high, found)):
            return found
        self.attempts = self._far.attempts
        return self._far.solve(question)

    def _within(self, question: Question, near_high: Vector, found: Checked) -> bool:
        program, x, values = self.program, found.x, times(self.program.rows, found.x)[0]
        low = np.where(np.isinf(self._near.program.low), question.low, -math.inf)
        rows = (low <= values) & (np.isfinite(near_high) | (values <= question.high))
        return bool(found.bound > -math.inf and rows.all() and ((program.lb <= x) & (x <= program.ub)).all())

    @cached_property
    def _far(self) -> "_Prover":
        return _Prover(self.program, equilibrate(self.program, huge_ends=True))


class _Prover:
    """Takes the first good answer, and proves a solver's guess that there is none."""

    def __init__(self, program: Program, scaling: Scaling) -> None:
        self.program, self.attempts = program, Attempts(program, scaling)
        self._units, self._row_units = scaling.columns, 1 / scaling.rows
        self._box, self._boxed = 1.0, np.empty(0)  # the last box, and the costs that needed it
        self._recession: Attempts | None = None

    def solve(self, question: Question) -> Proof:
        program, attempts = self.program, self.attempts
        if np.array_equal(question.q, self._boxed):
            return self._in_a_box(question) or _unsolved()
        best, doubt = _best(attempts, question, question, patient=False)
        if best is not None and doubt is None:
            return best
        proof, asked = self._explain(doubt, question)
        if proof is not None:
            return proof
        if doubt != "exhausted" or not all(map(np.array_equal, asked, question)):
            best, doubt = _best(attempts, asked, question, best)
        if doubt is not None and (program.moving or program.cones):
            best = (self._with_give if program.moving else self._in_a_box)(question) or best
        return best or _unsolved()

    def _explain(self, doubt: str | None, question: Question) -> tuple[Farkas | Ray | None, Question]:
        """A proof; or if the trouble is only rounding error, a question that is just past it."""
        if doubt != "unbounded":
            stretch = self._stretch(question)
            if isinstance(stretch, Farkas):
                return stretch, question
            question = question._replace(low=question.low + stretch, high=question.high + stretch)
        for _ in range(_TILTS):
            ray = self._steepest_ray(question)
            if ray is None or (slope := question.q @ ray) >= 0:
                break
            if descends(question, ray):
                return Ray(ray / np.abs(ray).max()), question
            tilt = -2 * slope / (question.q_terms @ np.abs(ray))
            question = question._replace(q=question.q + tilt * question.q_terms * np.sign(ray))
        return None, question

    def _stretch(self, question: Question) -> Farkas | Vector:
        """A proof from the least that the moving rows, or else all, must give; or what they give if tiny."""
        n, m, moving = len(self._units), len(question.low), self.program.moving
        found = self._least_give(self._elastic, question) if moving else None
        if found is None:
            own = question.low.copy(), question.high.copy()
            own[0][m - moving :], own[1][m - moving :] = -math.inf, math.inf
            found = self._least_give(self._all_elastic, question._replace(low=own[0], high=own[1]))
            return Farkas(found.bound, None) if found and self._conflicts(found, question) else np.zeros(m)
        if self._conflicts(found, question):
            return Farkas(found.bound, found.multipliers)
        stretch = found.x[n : n + moving] - found.x[n + moving :]
        return np.r_[np.zeros(m - moving), stretch] * self._row_units

    def _least_give(self, attempts: Attempts, question: Question) -> Checked | None:
        q = (np.arange(len(attempts.program.lb)) >= len(self._units)).astype(np.float64)
        asked = question._replace(q=q, q_terms=q)
        best = None
        for found in attempts.run(asked, asked):
            if found == "infeasible":
                break
            if isinstance(found, Checked):
                if self._conflicts(found, question) or attempts.is_good(found, asked):
                    return found
                best = found if found.violation <= 1 else best
        return best

    def _conflicts(self, found: Checked, question: Question) -> bool:
        terms = times(self.program.rows, found.x)[1] + finite_or_zero(question.high)
        return bool(found.bound > _CONFLICT * (np.abs(found.multipliers) @ terms))

    def _steepest_ray(self, question: Question) -> Vector | None:
        program = self.program
        if np.isfinite(program.ub - program.lb).all() or self.attempts.scaling.program.completion is not None:
            return None
        cone = recession(replace(program, low=question.low, high=question.high), self._units)
        if not (self._recession and np.array_equal(cone.high, self._recession.program.high)):
            self._recession = Attempts(cone, Scaling(cone, self._units))
        asked = question._replace(low=cone.low, high=cone.high)
        found = None
        for each in self._recession.run(asked, asked):
            if isinstance(each, Checked) and each.violation <= 1:
                found = each
                if program.cones or self._recession.is_good(each, asked):
                    break
        # The steepest ray reaches the box, and anything shorter is a solver's way of saying zero.
        if found is None or (lengths := np.abs(found.x / self._units)).max() < 0.5:
            return None
        ray = np.where(lengths > _NO_MOVE, found.x, 0.0)
        return ray if self._recession.certificate.meet(cone.low, cone.high, ray) <= 1 else found.x

    def _with_give(self, question: Question) -> Checked | None:
        """Where the moving rows leave no interior, or no finite cost, let them give at a price.

        The answer may break those rows, which the caller's own check will see, but its bound holds.
        """
        program, n, best = self.program, len(self._units), None
        attempts = self._widened(program, len(program.low) - program.moving)
        scale = float(np.maximum(question.q_terms * self._units, program.diagonal * self._units**2).max())
        for fine in _FINES:
            q = np.r_[question.q, np.full(2 * program.moving, fine * (scale or 1.0))]
            asked = question._replace(q=q, q_terms=np.abs(q))
            if found := _best(attempts, asked, asked)[0]:
                checked = self.attempts.check(question, found.x[:n], found.multipliers)
                best = checked if checked.violation <= 1 and checked.bound > -math.inf else best
                if best and self.attempts.missed(best, question) <= 1:
                    break
        return best

    def _in_a_box(self, question: Question) -> Checked | None:
        """A cost like -log x falls without end along no ray. A far point says so too, with no bound."""
        program = self.program
        self._box = min(_BOX_GROWTH * self._box, _LARGEST_BOX)
        start = self.attempts.scaling.suggested() or Scaling(program, self._units)
        for box in (self._box, _BOX_GROWTH):
            reach = box * start.columns
            reach[len(reach) if program.shown is None else program.shown :] = math.inf
            boxed = replace(
                program, lb=np.clip(-reach, program.lb, program.ub), ub=np.clip(reach, program.lb, program.ub)
            )
            attempts = Attempts(boxed, Scaling(boxed, box * start.columns).fitted())
            if found := _best(attempts, question, question)[0]:
                self._boxed = question.q
                self.attempts.use(Scaling(program, attempts.scaling.at(found.x).columns))
                return found._replace(bound=-math.inf)
        return None

    def _widened(self, program: Program, first: int) -> Attempts:
        wide = elastic(program, self._row_units, first)
        return Attempts(wide, Scaling(wide, np.r_[self._units, np.ones(len(wide.lb) - len(self._units))]))

    @cached_property
    def _elastic(self) -> Attempts:
        return self._widened(replace(self.program, P=None), len(self.program.low) - self.program.moving)

    @cached_property
    def _all_elastic(self) -> Attempts:
        return self._widened(replace(self.program, P=None), 0)


def _unsolved() -> NoReturn:
    raise Unsolved("no solver's answer passed the check")


def _best(
    attempts: Attempts, asked: Question, meant: Question, best: Checked | None = None, patient: bool = True
) -> tuple[Checked | None, str | None]:
    """The first good answer, or else the best feasible one and any doubt, which ends an impatient search."""
    for found in attempts.run(asked, meant):
        if isinstance(found, str):
            if not patient:
                return best, found
            continue
        if attempts.is_good(found, asked):
            return found, None
        if found.violation <= 1 and (
            best is None or _rank(attempts, found, asked) < _rank(attempts, best, asked)
        ):
            best = found
        if not patient and found.bound == -math.inf and not attempts.program.cones:
            return best, "unbounded" if found.violation <= 1 else "failed"
    attempts.answered = None
    return best, None if best and attempts.missed(
        best, asked
    ) <= 1 and best.gap <= _USABLE * best.size else "exhausted"


def _rank(attempts: Attempts, found: Checked, question: Question) -> tuple[bool, bool, float]:
    return found.bound == -math.inf, attempts.missed(found, question) > 1, found.gap
