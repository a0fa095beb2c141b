"""The subsystem protocol for anything that can be written as a `Program`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.checks import vector
from .._core.sparse import Rows, stack
from .._core.types import Mask, Vector
from ..qp.certificate import Certificate, Checked
from ..qp.parametric import Farkas, Parametric, Proof, Ray
from ..qp.program import Cone, Program, Question, as_rows, scaled
from ..qp.sensitivity import sensitivity
from ._packed import Block
from ._protocol import Answer, Infeasible, Reply, Unbounded

# Setting the public variables may use this much of the rows' tolerance, as no multiplier prices the gain.
SETTING = 1e-2
# Public values that the bounds or rounding move by more than this share of x were not set as asked.
_MOVED = 1e-8
_PER_SOLVE = ("_program", "_certificate", "_solvers", "_last", "_relaxed", "_stopped_short")


class ConvexSubsystem:
    """A `Block`, whose first rows may be held by cones.

    Solvers are set up at the first question of each kind. Copies and pickles leave them behind.
    """

    _relaxed = False  # whether a ray may ignore limits that are far off
    _stopped_short = False  # whether one has
    _likely: Vector | None = None
    _last: tuple[Parametric, Checked] | None = None

    def __init__(self, block: Block, cones: tuple[Cone, ...] = ()) -> None:
        self._data, self._cones, self._block = block, cones, None if cones else block

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key not in _PER_SOLVE}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._data.shown} variables, {self.public_size} public>"

    @property
    def public_size(self) -> int:
        """The number of public variables."""
        return len(self._data.public)

    def respond(self, prices: Vector) -> Answer:
        """Minimise f(x) + prices·y."""
        return self._ask(self._responder(), self._priced(self._data.q, prices), self._data.constant)

    def extreme(self, prices: Vector) -> Answer:
        """Minimise prices·y, ignoring f."""
        solver = self._solver("extreme", (), lambda: replace(self._program, P=None))
        return self._ask(solver, self._priced(np.zeros(len(self._data.q)), prices), 0.0)

    def fix(self, public: Vector) -> Answer:
        """Minimise f(x) with the public variables fixed."""
        size = self.public_size
        return self.allocate(sp.eye_array(size, format="csr"), public, np.ones(size, bool))

    def allocate(self, use: Any, amount: Vector, equal: Mask) -> Answer:
        """Minimise f(x) with ``use @ y <= amount``, or ``==`` in the rows that `equal` marks."""
        data, use = self._data, self._as_use(use)
        amount = vector("amount", amount, use.shape[0], "row")
        equal = np.broadcast_to(np.asarray(equal, bool), amount.shape)
        question = Question(data.q, np.abs(data.q), *self._ends(amount, equal))
        return self._ask(self._allocator(use, amount, equal), question, data.constant, sloped=True)

    def proximal(self, prices: Vector, use: Any, target: Vector, penalty: Vector) -> Answer:
        """Minimise f(x) + prices·y + ½ Σ penalty (use @ y - target)²."""
        program, use = self._program, self._as_use(use)
        target = vector("target", target, use.shape[0], "row")
        penalty = vector("penalty", penalty, use.shape[0], "row", least=0)

        def build() -> Program:
            root = scaled(self._over_x(use), np.sqrt(penalty), np.ones(len(program.lb))).csr()
            P = as_rows(root.T @ root + (program.P.csr() if program.P else 0))
            return replace(program, P=P if len(P.data) else None)

        solver = self._solver("proximal", (use.data, use.indices, use.indptr, penalty), build)
        question = self._priced(self._data.q, prices - (penalty * target) @ use)
        return self._ask(solver, question, self._data.constant + float(penalty @ target**2) / 2)

    @property
    def sensitivity(self) -> Callable[[], Vector] | None:
        """The method that gives dy/dprices at the last reply; None unless f is strictly convex."""
        if self._data.P is None or self._cones or self._responder().scaling.program.completion is None:
            return None
        return self._sensitivity

    def _expect(self, sizes: Vector) -> None:
        """Before any question, say how large the public variables are likely to be; 0 if not known."""
        self._likely = np.zeros(len(self._data.q))
        self._likely[self._data.public] = sizes

    def _relax(self, relaxed: bool) -> None:
        """Say whether the next answer may be a ray that ignores limits that are far off."""
        self._relaxed, self._stopped_short = relaxed, False

    def _sensitivity(self) -> Vector:
        if self._last is None:
            raise ValueError("a sensitivity belongs to a reply, and there has been none")
        solver, found = self._last
        own = self._responder()
        return sensitivity(own.scaling, found.x, self._data.public, own.attempts if solver is own else None)

    @cached_property
    def _program(self) -> Program:
        data = self._data
        return Program(
            data.P,
            data.rows,
            data.low,
            data.high,
            data.lb,
            data.ub,
            self._cones,
            shown=data.shown,
            likely=self._likely,
        )

    @cached_property
    def _certificate(self) -> Certificate:
        return Certificate(self._program)

    @cached_property
    def _solvers(self) -> dict[str, tuple[list[Any], Parametric]]:
        return {}

    def _solver(self, kind: str, key: tuple[Any, ...], build: Callable[[], Program]) -> Parametric:
        """The solver for a kind of question, made anew if the arrays that shape it have changed."""
        kept = self._solvers.get(kind)
        if kept is None or not all(map(np.array_equal, kept[0], key)):
            kept = self._solvers[kind] = [np.copy(part) for part in key], Parametric(build())
        return kept[1]

    def _responder(self) -> Parametric:
        return self._solver("respond", (), lambda: self._program)

    def _allocator(self, use: Any, amount: Vector, equal: Mask) -> Parametric:
        def build() -> Program:
            rows, (low, high) = stack([self._data.rows, self._over_x(use)]), self._ends(amount, equal)
            return replace(self._program, rows=rows, low=low, high=high, moving=len(amount))

        return self._solver("allocate", (use.data, use.indices, use.indptr, equal), build)

    def _ends(self, amount: Vector, equal: Mask) -> tuple[Vector, Vector]:
        low = np.concatenate([self._data.low, np.where(equal, amount, -math.inf)])
        return low, np.concatenate([self._data.high, amount])

    def _priced(self, q: Vector, prices: Vector) -> Question:
        data, prices = self._data, np.asarray(prices, np.float64)
        if prices.shape != data.public.shape or not np.isfinite(prices).all():
            prices = vector("prices", prices, self.public_size, "public variable")
        added = np.bincount(data.public, prices, len(q))
        return Question(q + added, np.abs(q) + np.abs(added), data.low, data.high)

    def _as_use(self, use: Any) -> Any:
        use = use if isinstance(use, sp.csr_array) else sp.csr_array(use, dtype=np.float64)
        if use.ndim != 2 or use.shape[1] != self.public_size:
            raise ValueError(f"use must have a column for each public variable ({self.public_size})")
        return use

    def _over_x(self, use: Any) -> Rows:
        parts = use.data, self._data.public[use.indices], use.indptr
        return as_rows(sp.csr_array(parts, shape=(use.shape[0], len(self._data.q))))

    def _ask(self, solver: Parametric, question: Question, constant: float, sloped: bool = False) -> Answer:
        found: Proof = solver.solve(question, self._relaxed)
        data = self._data
        if isinstance(found, Ray):
            self._stopped_short = found.relaxed
            ray = found.direction
            return Unbounded(ray[: data.shown], ray[data.public], float(data.q @ ray))
        slope = -found.multipliers[len(data.low) :] if sloped and found.multipliers is not None else None
        if isinstance(found, Farkas):
            return Infeasible() if slope is None else Infeasible(found.excess, slope)
        self._last = solver, found
        return self._reply(found.x, found.bound + constant, slope)

    def _reply(self, x: Vector, bound: float | None = None, slope: Vector | None = None) -> Reply:
        """The reply for all the variables, hidden ones too, of a point that is known to be feasible."""
        data, x = self._data, self._tightened(x)
        cost, size = self._certificate.objective(data.q, x).tolist()
        size += abs(data.constant) + self._hidden_terms(x)
        return Reply(x[: data.shown], x[data.public], cost + data.constant, bound, slope, size)

    def _tightened(self, x: Vector) -> Vector:
        """x with any hidden variables at their best."""
        return x

    def _hidden_terms(self, x: Vector) -> float:
        """The size of the terms of the cost that hidden variables stand for."""
        return 0.0

    def _evaluate(self, x: Vector, public: Vector) -> Reply | Infeasible:
        """`evaluate`, given a copy of all the variables."""
        data, meet = self._data, self._certificate.meet
        given = self._tightened(x.copy())
        x[data.public] = public
        x = self._tightened(x)
        wanted = x[data.public]
        violation = meet(data.low, data.high, x)
        if violation > 1 or (violation > SETTING and violation > 2 * meet(data.low, data.high, given)):
            return Infeasible()
        # Rounding may move the public variables a little, and the caller sees where they end up.
        moved = np.abs(x[data.public] - public).max(initial=0.0)
        reach = max(np.abs(x).max(), np.abs(wanted).max(initial=0.0))
        return self._reply(x) if moved <= _MOVED * reach else Infeasible()
