"""The linear programs on a model's cuts."""

import math

import numpy as np

from .._core.types import Mask, Vector
from ..qp.highs import add_rows, new_highs, run_highs
from ..qp.program import as_rows
from .store import Cuts

# Feasibility cuts conflict if they must give by this share of their distances, and this many units.
_CONFLICT, _LEAST_CONFLICT = 1e-9, 1e-13


class LinearMaster:
    """The model as a linear program, whose rows come and go while its basis stays."""

    def __init__(self, cuts: Cuts) -> None:
        self._cuts, self._highs = cuts, new_highs()
        costs = cuts.costs()
        width = len(costs)
        self._highs.addVars(width, np.full(width, -math.inf), np.full(width, math.inf))
        self._highs.changeColsCost(width, np.arange(width, dtype=np.int32), costs)
        sums, totals = cuts.group_rows(width)
        add_rows(self._highs, sums, totals, totals)
        self._first, self._divisors = len(totals), np.empty(0)

    def forget(self, keep: Mask) -> None:
        """Delete the rows of the cuts that are not kept."""
        keep = keep[: len(self._divisors)]
        gone = np.flatnonzero(~keep) + self._first
        self._highs.deleteRows(len(gone), gone.astype(np.int32))
        self._divisors = self._divisors[keep]

    def solve(self, centre: Vector, radius: float, seconds: float) -> tuple[Vector, Vector] | str:
        """The minimiser within `radius` units of `centre`, and the cuts' weights; or why there is none."""
        cuts, highs, n = self._cuts, self._highs, len(centre)
        if len(self._divisors) < len(cuts.notes):
            new = slice(len(self._divisors), None)
            rows, divisors = cuts.rows(new)
            add_rows(highs, rows, np.full(len(divisors), -math.inf), -cuts.constants[new] / divisors)
            self._divisors = np.r_[self._divisors, divisors]
        lower = np.maximum(centre / cuts.unit - radius, cuts.space.lower)
        highs.changeColsBounds(n, np.arange(n, dtype=np.int32), lower, centre / cuts.unit + radius)
        # HiGHS's clock runs on from one solve to the next.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        if (status := run_highs(highs)) != "optimal":
            return status
        solution = highs.getSolution()
        weights = np.maximum(-np.array(solution.row_dual)[self._first :], 0) * cuts.scale / self._divisors
        return np.array(solution.col_value)[:n] * cuts.unit, weights


def conflict(cuts: Cuts) -> Vector | None:
    """Weights of feasibility cuts that together leave no point; None if there is room between them."""
    chosen, n = np.flatnonzero(cuts.feasibility), cuts.space.size
    if not len(chosen):
        return None
    rows, divisors = cuts.rows(chosen, heights=False)
    sums, totals = cuts.group_rows(n)
    high = -cuts.constants[chosen] / divisors
    # The lower bounds are 0 or -inf, so the cuts' own distances can set the tolerance.
    size = min(np.abs(np.r_[high, totals]).max(), 1.0) or 1.0
    highs = new_highs()
    highs.addVars(n, cuts.space.lower, np.full(n, math.inf))
    add_rows(highs, rows, np.full(len(high), -math.inf), high / size)
    add_rows(highs, sums, totals / size, totals / size)
    give = as_rows(-np.ones((1, len(high))))
    highs.addCol(1.0, 0.0, math.inf, len(high), give.indices, give.data)
    if run_highs(highs) != "optimal":
        return None
    solution = highs.getSolution()
    if solution.col_value[n] <= max(_CONFLICT, _LEAST_CONFLICT / size):
        return None
    weights = np.zeros(len(cuts.notes))
    weights[chosen] = np.maximum(-np.array(solution.row_dual)[: len(chosen)], 0) / divisors
    return weights
