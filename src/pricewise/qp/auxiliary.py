"""The programs whose solutions prove that another is infeasible or unbounded."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._core.sparse import diagonal, stack, zeros
from .._core.types import Vector
from .cones import Cones
from .program import Program, as_rows


def elastic(program: Program, units: Vector, first: int) -> Program:
    """The rows from `first` on may give, each way, by a new variable's number of their `units`."""
    m, count = len(program.low), program.cone_rows
    rows = np.arange(max(first, count), m)
    give = sp.csr_array((units[rows], (rows, np.arange(len(rows)))), shape=(m, len(rows)))
    parts = [program.rows.csr(), -give, give]
    if first < count:
        parts.append(np.r_[-Cones(program.cones).inward(), np.zeros(m - count)][:, None])
    wide = as_rows(sp.hstack(parts, format="csr"))
    added = wide.shape[1] - len(program.lb)
    lb, ub = np.r_[program.lb, np.zeros(added)], np.r_[program.ub, np.full(added, math.inf)]
    return replace(
        program, P=program.P and diagonal([program.P, zeros(added, added)]), rows=wide, lb=lb, ub=ub
    )


def recession(program: Program, reach: Vector) -> Program:
    """The directions that stay feasible for ever and meet no curvature, each variable within its `reach`."""
    rows, low, high = program.rows, _through_zero(program.low), _through_zero(program.high)
    if program.P is not None:
        flat = np.zeros(len(program.lb))
        rows, low, high = stack([rows, program.P]), np.r_[low, flat], np.r_[high, flat]
    lb, ub = np.maximum(_through_zero(program.lb), -reach), np.minimum(_through_zero(program.ub), reach)
    return Program(None, rows, low, high, lb, ub, program.cones, shown=program.shown)


def _through_zero(ends: Vector) -> Vector:
    return np.where(np.isfinite(ends), 0.0, ends)
