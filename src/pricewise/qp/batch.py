"""Many small programs solved and checked in one compiled call."""

import numpy as np

from .._core.sparse import diagonal, zeros
from .._core.types import Indices, Mask, Vector
from .._kernels.active_set import solve_all
from .attempts import Attempts, accurate
from .certificate import Certificate, tolerances
from .program import Program, Question


class Stacked:
    """Programs end to end, each judged on its own."""

    def __init__(self, programs: list[Program]) -> None:
        self.starts = _starts([len(each.lb) for each in programs])
        self.row_starts = _starts([len(each.low) for each in programs])
        P = diagonal([each.P or zeros(len(each.lb), len(each.lb)) for each in programs])
        low, high, lb, ub = map(np.concatenate, zip(*(each.ends for each in programs), strict=True))
        self.program = Program(P, diagonal([each.rows for each in programs]), low, high, lb, ub)
        self.moving = np.concatenate([np.arange(len(each.low))[::-1] < each.moving for each in programs])
        self._certificate = Certificate(self.program, np.concatenate(list(map(tolerances, programs))))

    def check(self, question: Question, x: Vector, multipliers: Vector) -> Vector:
        """A row for each number of a `Checked`, and a column for each program. Changes its arguments."""
        return self._certificate.check_blocks(self.starts, self.row_starts, question, x, multipliers).T

    def objectives(self, q: Vector, x: Vector) -> Vector:
        """Each program's objective, and the size of its terms."""
        return self._certificate.conditions.objectives(self.starts, q, np.abs(q), x)

    def largest(self, values: Vector) -> Vector:
        """The largest magnitude among each program's variables."""
        return np.maximum.reduceat(np.abs(values), self.starts[:-1])


class Pivoting:
    """Each program's first attempt, from its last active set. What fails is left to its other attempts."""

    def __init__(self, stacked: Stacked, attempts: list[Attempts], q: Vector) -> None:
        self.stacked, self._scalings = stacked, [each.scaling for each in attempts]
        parts = np.split(q, stacked.starts[1:-1])
        self._factors = [each.factors(own) for each, own in zip(attempts, parts, strict=True)]
        self._pivots = [each.pivots if each else None for each in self._factors]
        self._columns = np.concatenate([each.scaling.columns for each in attempts])
        self._rows = np.concatenate([each.scaling.rows for each in attempts])
        self._low = np.concatenate([each.program.low for each in attempts])
        self._high = np.concatenate([each.program.high for each in attempts])

    def solve(self, question: Question) -> tuple[Vector, Vector, Vector, Mask]:
        """x and the multipliers end to end, each program's bound, and whether its answer is good."""
        stacked = self.stacked
        low = np.where(stacked.moving, question.low, self._low) * self._rows
        high = np.where(stacked.moving, question.high, self._high) * self._rows
        x, multipliers = np.full(len(self._columns), np.nan), np.zeros(len(self._rows))
        solve_all(
            self._pivots,
            stacked.starts,
            stacked.row_starts,
            question.q * self._columns,
            low,
            high,
            x,
            multipliers,
        )
        reach = stacked.largest(x)
        x, multipliers = x * self._columns, multipliers * self._rows
        violation, value, size, bound, owed = stacked.check(question, x, multipliers)
        with np.errstate(invalid="ignore"):
            return (
                x,
                multipliers,
                bound,
                (violation <= 1) & accurate(np.abs(value - bound) + owed, value, size, reach),
            )

    def sensitivity(self, k: int, chosen: Indices) -> Vector:
        """dx/dq among the `chosen` variables of a program whose answer was good."""
        factors = self._factors[k]
        assert factors is not None
        return factors.sensitivity(chosen, self._scalings[k].columns)


def _starts(sizes: list[int]) -> Indices:
    return np.cumsum([0, *sizes], dtype=np.int64)
