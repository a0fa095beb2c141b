"""Convex programs as plain data, and the check that every solver's answer goes through."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.types import Vector
from .._kernels import optimality


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀPx + q·x subject to low <= rows @ x <= high and lb <= x <= ub.

    `P` (None if zero) and `rows` are dense or CSR. Each solve gives its own q and may move finite ends
    of the rows. `cones` lists Clarabel's cones, by name and arguments, that hold ``high - rows @ x`` for
    the first `cone_rows` rows. `curved` is a positive definite matrix that equals P on the directions
    that the equalities leave free, if there is one.
    """

    P: Any
    rows: Any
    low: Vector
    high: Vector
    lb: Vector
    ub: Vector
    cones: tuple[tuple[str, tuple[Any, ...]], ...] = ()
    cone_rows: int = 0
    curved: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def norms(self) -> Vector:
        """Each row's largest entry; 1 for an empty row or a cone's."""
        norms = largest(self.rows)
        norms[: self.cone_rows] = 1
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def columns(self) -> Any:
        """The rows' transpose, which SciPy would otherwise build for each product."""
        return self.rows.T

    @cached_property
    def stiffness(self) -> float:
        """P's largest entry."""
        return 0.0 if self.P is None else float(self.P.diagonal().max())

    @cached_property
    def size(self) -> float:
        """A power of two near the size of x, by the constraints; 0 if they give no hint."""
        bounds = np.abs(np.concatenate([self.lb, self.ub]))
        # People write huge bounds where they mean none, so those are left out and the estimate errs low.
        ends = np.abs(np.concatenate([self.low / self.norms, self.high / self.norms, bounds[bounds < 1e5]]))
        ends = np.sort(ends[(ends > 0) & (ends < math.inf)])
        return 2.0 ** round(math.log2(ends[len(ends) // 4])) if len(ends) else 0.0

    @cached_property
    def without_far_bounds(self) -> "Program | None":
        """The program less the bounds that dwarf its other numbers, if it has any."""
        far = 1e6 * (self.size or 1.0)
        lb, ub = np.where(self.lb > -far, self.lb, -math.inf), np.where(self.ub < far, self.ub, math.inf)
        return None if (lb == self.lb).all() and (ub == self.ub).all() else replace(self, lb=lb, ub=ub)

    def cost(self, q: Vector, x: Vector) -> float:
        """The objective at x."""
        return float(q @ x if self.P is None else (q + self.P @ x / 2) @ x)

    def violation(self, x: Vector, reach: float) -> float:
        """How far x breaks the rows, relative to an x whose largest entry is `reach`."""
        unused = np.zeros(len(self.low))
        excess = optimality.rows(self.rows @ x, self.low, self.high, self.norms, self.cone_rows, unused)[1]
        return excess / (reach + 1e-2 * self.size or 1.0)


class Checked(NamedTuple):
    """A point, multipliers of the rows (positive at `high`), and what they prove."""

    x: Vector
    multipliers: Vector
    bound: float
    violation: float  # relative
    slack: float  # value less bound, relative to `scale`
    scale: float


def check(
    program: Program, q: Vector, low: Vector, high: Vector, scale: float, x: Vector, multipliers: Vector
) -> Checked:
    """Judge any x and multipliers. `scale` is the size of the terms that were summed into q.

    The Lagrangian is convex, so its tangent at x, minimised over the bounds, is below the optimum however
    inexact the pair is. Where no bound stops the tangent, its slope must be rounding error, and is
    charged over the size of x.
    """
    x, multipliers = x.copy(), multipliers.copy()
    reach = optimality.clip(x, program.lb, program.ub)
    loss, excess, force = optimality.rows(
        program.rows @ x, low, high, program.norms, program.cone_rows, multipliers
    )
    gradient = q
    if program.P is not None:
        gradient = q + program.P @ x
        scale = max(scale, float(np.abs(gradient).max()), 1e-2 * program.stiffness * (reach or program.size))
    slope = gradient + program.columns @ multipliers
    loss += optimality.variables(x, program.lb, program.ub, slope, max(scale, 1e-3 * force), reach)
    value, reach = float((q + gradient) @ x) / 2, reach + 1e-2 * program.size
    if not math.isfinite(value):
        return Checked(x, multipliers, -math.inf, math.inf, math.inf, 0.0)
    bound = value - loss if math.isfinite(loss) else -math.inf
    return Checked(
        x, multipliers, bound, excess / (reach or 1.0), abs(loss) / (scale * reach or 1.0), scale * reach
    )


def largest(matrix: Any) -> Vector:
    """The largest magnitude in each row of a dense or CSR matrix."""
    if not sp.issparse(matrix):
        return np.abs(matrix).max(axis=1, initial=0.0)
    filled = np.diff(matrix.indptr) > 0
    tops = np.zeros(matrix.shape[0])
    tops[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return tops


def dense(matrix: Any) -> Vector:
    """A dense array, which may be the argument itself."""
    return matrix.toarray() if sp.issparse(matrix) else matrix


def stacked(first: Any, second: Any) -> Any:
    """One matrix above another, stored as the first is."""
    if sp.issparse(first):
        return sp.vstack([first, sp.csr_array(second)], format="csr")
    return np.vstack([first, dense(second)])


def scaled_rows(matrix: Any, factors: Vector) -> Any:
    """A new dense or CSR matrix, each row multiplied by its factor."""
    if not sp.issparse(matrix):
        return matrix * factors[:, None]
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
