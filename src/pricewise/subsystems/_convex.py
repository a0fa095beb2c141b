"""The subsystem protocol for anything that can be written as a `Program`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.checks import vector
from .._core.types import Indices, Mask, Vector
from ..masters.programs import Checked, Program, dense, scaled_rows, stacked
from ..masters.solvers import ActiveSet
from ._protocol import Answer, Infeasible, Reply, Unbounded, Unsolved
from ._stage import Stage


class ConvexSubsystem:
    """A program, the columns that are public, and the columns that the user knows as x.

    Solvers are set up at the first question of each kind. Copies and pickles leave them behind.
    """

    def __init__(
        self, program: Program, q: Vector, constant: float, public: Indices, shown: Indices | slice
    ) -> None:
        self._program, self._q, self._constant = program, q, constant
        self._public, self._shown = public, shown
        self._scale = float(np.abs(q).max())
        self._loose = False  # see Stage.solve
        self._stages: dict[str, tuple[Any, Stage]] = {}
        self._last: tuple[Stage, Checked] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stages": {}, "_last": None}

    def __repr__(self) -> str:
        size = len(self._q[self._shown])
        return f"<{type(self).__name__}: {size} variables, {self.public_size} public>"

    @property
    def public_size(self) -> int:
        """The number of public variables."""
        return len(self._public)

    def respond(self, prices: Vector) -> Answer:
        """Minimise f(x) + prices·y."""
        stage = self._stage("respond", (), lambda: Stage(self._program))
        q, scale = self._priced(self._q, prices)
        return self._answer(stage, stage.solve(q, max(scale, self._scale), self._loose), self._constant)

    def extreme(self, prices: Vector) -> Answer:
        """Minimise prices·y, ignoring f."""
        stage = self._stage("extreme", (), lambda: Stage(replace(self._program, P=None, curved=None)))
        return self._answer(
            stage, stage.solve(*self._priced(np.zeros(len(self._q)), prices), self._loose), 0.0
        )

    def fix(self, public: Vector) -> Answer:
        """Minimise f(x) with the public variables fixed."""
        size = self.public_size
        return self.allocate(sp.eye_array(size, format="csr"), public, np.ones(size, bool))

    def allocate(self, use: Any, amount: Vector, equal: Mask) -> Answer:
        """Minimise f(x) with ``use @ y <= amount``, or ``==`` in the rows that `equal` marks."""
        program, use = self._program, self._as_use(use)
        amount = vector("amount", amount, use.shape[0], "row")
        equal = np.broadcast_to(np.asarray(equal, bool), amount.shape)
        low = np.concatenate([program.low, np.where(equal, amount, -math.inf)])
        high = np.concatenate([program.high, amount])

        def build() -> Stage:
            rows = stacked(program.rows, self._over_x(use))
            return Stage(replace(program, rows=rows, low=low, high=high), len(amount))

        stage = self._stage("allocate", (use.data, use.indices, use.indptr, equal), build)
        found = stage.solve(self._q, self._scale, self._loose, low, high)
        answer = self._answer(stage, found, self._constant)
        if isinstance(answer, Infeasible) and answer.slope is None:
            if not isinstance(self.extreme(np.zeros(self.public_size)), Infeasible):
                raise Unsolved("the solvers found no point for an allocation, and no cutting plane")
        elif isinstance(found, Checked) and isinstance(answer, Reply):
            return replace(answer, slope=-found.multipliers[len(program.low) :])
        return answer

    def proximal(self, prices: Vector, use: Any, target: Vector, penalty: Vector) -> Answer:
        """Minimise f(x) + prices·y + ½ Σ penalty (use @ y - target)²."""
        program, use = self._program, self._as_use(use)
        target = vector("target", target, use.shape[0], "row")
        penalty = vector("penalty", penalty, use.shape[0], "row", least=0)

        def build() -> Stage:
            wide = self._over_x(use)
            extra = sp.csr_array(wide.T @ scaled_rows(wide, penalty))
            extra = extra if sp.issparse(program.rows) else extra.toarray()
            P = extra if program.P is None else program.P + extra
            if program.curved is None:
                return Stage(replace(program, P=P))
            return Stage(
                replace(program, P=P, curved=P if program.curved is program.P else program.curved + extra)
            )

        stage = self._stage("proximal", (use.data, use.indices, use.indptr, penalty), build)
        q, scale = self._priced(self._q, prices - (penalty * target) @ use)
        found = stage.solve(q, max(scale, self._scale), self._loose)
        return self._answer(stage, found, self._constant + float(penalty @ target**2) / 2)

    @property
    def sensitivity(self) -> Callable[[], Vector] | None:
        """The method that gives dy/dprices at the last reply; None unless f is strictly convex."""
        return None if self._program.curved is None else self._sensitivity

    def _sensitivity(self) -> Vector:
        from scipy.sparse.linalg import splu

        if self._last is None:
            raise ValueError("a sensitivity belongs to a reply, and there has been none")
        stage, found = self._last
        program = self._program
        if stage.program is program and isinstance(stage.answered, ActiveSet):
            free = stage.answered.free_directions()[:, self._public]
            return -(free.T @ free)
        x, n = found.x, len(found.x)
        near = 1e-8 * (np.abs(x).max() + program.size)
        values = program.rows @ x
        held = np.minimum(program.high - values, values - program.low) <= near * program.norms
        pinned = np.minimum(program.ub - x, x - program.lb) <= near
        sparse = sp.issparse(program.rows)
        eye: Any = partial(sp.eye_array, format="csr") if sparse else np.eye
        normals = stacked(scaled_rows(program.rows, 1 / program.norms)[held], eye(n)[pinned])
        # A little give in the constraints lets dependent ones be factorised.
        parts = [[program.P / program.stiffness, normals.T], [normals, -1e-11 * eye(normals.shape[0])]]
        right = np.zeros((n + normals.shape[0], self.public_size))
        right[self._public, np.arange(self.public_size)] = -1 / program.stiffness
        if sparse:
            return splu(sp.block_array(parts, format="csc")).solve(right)[self._public]
        return np.linalg.solve(np.block(parts), right)[self._public]

    def _stage(self, kind: str, key: tuple[Any, ...], build: Callable[[], Stage]) -> Stage:
        """The stage for a kind of question, built anew if the arrays that shape it have changed."""
        kept = self._stages.get(kind)
        if kept is None or not all(map(np.array_equal, kept[0], key)):
            kept = self._stages[kind] = [np.copy(part) for part in key], build()
        return kept[1]

    def _priced(self, q: Vector, prices: Vector) -> tuple[Vector, float]:
        prices = np.asarray(prices, np.float64)
        scale = float(np.abs(prices).max(initial=0.0))
        if prices.shape != self._public.shape or not scale < math.inf:
            return self._priced(q, vector("prices", prices, self.public_size, "public variable"))
        return q + np.bincount(self._public, prices, len(q)), scale

    def _as_use(self, use: Any) -> Any:
        use = use if isinstance(use, sp.csr_array) else sp.csr_array(use, dtype=np.float64)
        if use.ndim != 2 or use.shape[1] != self.public_size:
            raise ValueError(f"use must have a column for each public variable ({self.public_size})")
        return use

    def _over_x(self, use: Any) -> Any:
        parts = use.data, self._public[use.indices], use.indptr
        wide = sp.csr_array(parts, shape=(use.shape[0], len(self._q)), copy=True)
        wide.sum_duplicates()
        return wide

    def _answer(self, stage: Stage, found: Checked | Infeasible | Vector, constant: float) -> Answer:
        if isinstance(found, Infeasible):
            return found
        if not isinstance(found, Checked):
            return Unbounded(found[self._shown], found[self._public], float(self._q @ found))
        self._last = stage, found
        x = self._tightened(found.x)
        cost = self._program.cost(self._q, x) + self._constant
        return Reply(x[self._shown], x[self._public], cost, found.bound + constant, scale=found.scale)

    def _tightened(self, x: Vector) -> Vector:
        """x with any hidden variables at their best."""
        return x

    def _evaluate(self, x: Vector, public: Vector) -> Reply | Infeasible:
        """`evaluate`, for a program without cones, given a copy of all its variables."""
        program = self._program
        x[self._public] = public
        x = self._tightened(x)
        reach = float(np.abs(x).max())
        inside = np.minimum(np.maximum(x, program.lb), program.ub)
        if (
            max(np.abs(inside - x).max(), np.abs(x[self._public] - public).max(initial=0.0)) > 1e-10 * reach
            or program.violation(x, reach) > 1e-8
        ):
            return Infeasible()
        return Reply(
            inside[self._shown], inside[self._public], program.cost(self._q, inside) + self._constant
        )


def as_program(P: Any, rows: Any, low: Vector, high: Vector, lb: Vector, ub: Vector) -> Program:
    """A program without cones, dense if it is small or given dense. Refuses a P that is not convex."""
    m, n = rows.shape
    if P is not None and not (P.nnz if sp.issparse(P) else P.any()):
        P = None
    small = n * m <= 20_000 if P is None else n <= 200 and m <= 2000
    if small or not (sp.issparse(rows) or sp.issparse(P)):
        P, rows = None if P is None else dense(P), dense(rows)
    else:
        P, rows = None if P is None else sp.csr_array(P), sp.csr_array(rows)
    program = Program(P, rows, low, high, lb, ub)
    if P is None:
        return program
    if _definite(P, 1e-8):
        return replace(program, curved=P)
    identity = sp.eye_array(n) if sp.issparse(P) else np.eye(n)
    if not _definite(P + 1e-9 * abs(P).max() * identity, 0.0):
        raise ValueError("P must be positive semidefinite, but has a negative eigenvalue")
    equalities = scaled_rows(rows, 1 / program.norms)[low == high]
    curved = P + program.stiffness * (equalities.T @ equalities)
    return replace(program, curved=curved) if _definite(curved, 1e-8) else program


def _definite(matrix: Any, margin: float) -> bool:
    """Whether every pivot of a symmetric elimination keeps more than `margin` of its diagonal entry."""
    from scipy.sparse.linalg import splu

    diagonal = matrix.diagonal()
    try:
        if not sp.issparse(matrix):
            return bool((np.linalg.cholesky(matrix).diagonal() ** 2 > margin * diagonal).all())
        if diagonal.min() <= 0:
            return False
        factors = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    pivots = factors.U.diagonal()[factors.perm_c]
    return bool((factors.perm_r == factors.perm_c).all() and (pivots > margin * diagonal).all())
