"""A subsystem with its share of the coupling, so that a request need carry only prices or amounts."""

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import real_array
from .._core.types import Mask, Vector
from ..qp.attempts import pivots_first
from ._convex import ConvexSubsystem
from ._flow import FlowSubsystem
from ._protocol import Answer, Infeasible, Reply, Unbounded, offers

# A subsystem with fewer entries spends its time in Python, where threads only get in each other's way.
_HEAVY, _HEAVY_WITH_CONES = 5000, 300


class Request(NamedTuple):
    """The name of a subsystem's method, the vectors that vary, and whether to add the sensitivity.

    If `relaxed`, a built-in subsystem reports a ray where only a limit that is far off would stop it.
    """

    question: str
    vectors: tuple[Vector, ...]
    sensitive: bool = False
    relaxed: bool = False


class Outcome(NamedTuple):
    """An answer, or the exception that came instead. `sensitivity` is -d(ports)/d(port prices)."""

    answer: Answer | Exception
    sensitivity: Vector | None = None
    stopped_short: bool = False  # whether a ray has ignored such a limit


class Agent:
    """Puts requests to one subsystem. Its ports are ``use @ y``, held to equality where `equal` says."""

    def __init__(self, subsystem: Any, use: Any, equal: Mask, all_on_nets: bool) -> None:
        self.built_in = isinstance(subsystem, ConvexSubsystem | FlowSubsystem)
        # Each solve starts with fresh solvers of its own, so that runs repeat and may overlap.
        self.subsystem = copy.copy(subsystem) if self.built_in else subsystem
        self._use, self._equal, self._all_on_nets = use, equal, all_on_nets
        self._dense_use: Vector | None = None
        self._convex = isinstance(subsystem, ConvexSubsystem)
        self.heavy = self._convex and len(subsystem._data.rows.data) >= (
            _HEAVY_WITH_CONES if subsystem._cones else _HEAVY
        )

    @property
    def batched(self) -> bool:
        """Whether it is a small block with no hidden variables, which can be solved along with others."""
        if not (self._convex and len(self._equal)) or self.heavy:
            return False
        data = self.subsystem._data
        return data.shown == len(data.q) and pivots_first(self.subsystem._program)

    def expect(self, amounts: Vector) -> None:
        """A likely size for each port, or 0. Cones need it, since their own data may not show their units."""
        if self._convex and self.subsystem._cones:
            use, sizes = self._use, np.full(self._use.shape[1], math.inf)
            each = np.repeat(np.where(amounts > 0, amounts, math.inf), np.diff(use.indptr))
            np.minimum.at(sizes, use.indices, each / np.abs(use.data))
            self.subsystem._expect(np.where(sizes < math.inf, sizes, 0.0))

    def can(self, question: str) -> bool:
        """Whether the subsystem can be asked this."""
        if question == "allocate":
            if isinstance(self.subsystem, FlowSubsystem):
                return self.subsystem.can_allocate(self._use)
            fixed = self._all_on_nets and offers(self.subsystem, "fix")
            return fixed or not len(self._equal) or offers(self.subsystem, "allocate")
        return offers(self.subsystem, question) or (
            question in ("proximal", "sensitivity") and not len(self._equal)
        )

    def handle(self, request: Request) -> Outcome:
        """Answer a request. Exceptions are returned, so that the first in subsystem order is reported."""
        if self._convex:
            self.subsystem._relax(request.relaxed)
        try:
            answer = self._ask(request.question, request.vectors)
            if not self.built_in:
                answer = self._checked(answer, request.question)
            if request.sensitive and isinstance(answer, Reply):
                return Outcome(answer, self._sensitivity())
        except Exception as error:
            return Outcome(error)
        return Outcome(answer, None, self._convex and self.subsystem._stopped_short)

    def _ask(self, question: str, vectors: tuple[Vector, ...]) -> Any:
        subsystem, use = self.subsystem, self._use
        if not self.built_in:
            vectors = tuple(np.array(each) for each in vectors)
        if question in ("allocate", "proximal") and not len(self._equal):
            answer = subsystem.respond(np.zeros(use.shape[1]))
            return replace(answer, slope=np.empty(0)) if isinstance(answer, Reply) else answer
        if question == "allocate":
            if offers(subsystem, "allocate"):
                return subsystem.allocate(use, vectors[0], self._equal)
            return subsystem.fix(vectors[0])
        if question == "proximal":
            return subsystem.proximal(vectors[0], use, *vectors[1:])
        return getattr(subsystem, question)(*vectors)

    def _sensitivity(self) -> Vector:
        ports, size = self._use.shape
        if not ports:
            return np.empty((0, 0))
        matrix = self.subsystem.sensitivity()
        if not self.built_in:
            matrix = real_array("the sensitivity", matrix)
            if matrix.shape != (size, size) or not np.isfinite(matrix).all():
                raise ValueError(f"the sensitivity must be a finite {size} × {size} matrix")
        return self.over_ports(matrix)

    def over_ports(self, matrix: Vector) -> Vector:
        """-d(ports)/d(port prices), from dy/dprices."""
        if self._dense_use is None:
            self._dense_use = self._use.toarray()
        return -(self._dense_use @ matrix @ self._dense_use.T)

    def allocator(self, amounts: Vector) -> Any:
        """A built-in subsystem's solver for allocations, which these `amounts` help to scale."""
        return self.subsystem._allocator(self._use, amounts, self._equal)

    def _checked(self, answer: Any, question: str) -> Answer:
        """A user's answer with arrays of its own, or an error that says what is wrong with it."""
        ports, size = self._use.shape
        if isinstance(answer, Infeasible):
            if answer.slope is None or question != "allocate":
                return Infeasible()
            if not 0 < answer.excess < math.inf:
                raise ValueError(f"excess must be positive and finite, not {answer.excess}")
            return Infeasible(float(answer.excess), _finite("slope", answer.slope, ports))
        if not isinstance(answer, Reply | Unbounded):
            raise TypeError(
                f"the answer must be a Reply, Unbounded or Infeasible, not {type(answer).__name__}"
            )
        x, public = _finite("x", answer.x, None), _finite("public", answer.public, size)
        cost = float(_finite("cost", answer.cost, 1)[0])
        if isinstance(answer, Unbounded):
            return Unbounded(x, public, cost)
        bound = None if answer.bound is None else float(answer.bound)
        if bound is not None and not bound < math.inf:
            raise ValueError(f"bound must be a number below inf, not {bound}")
        if question == "allocate" and answer.slope is None:
            raise ValueError("the reply to fixed public values or an allocation must have a slope")
        slope = _finite("slope", answer.slope, ports) if question == "allocate" else None
        return Reply(x, public, cost, bound, slope, float(_finite("scale", answer.scale, 1)[0]))


def _finite(name: str, value: Any, size: int | None) -> Vector:
    array = np.atleast_1d(real_array(name, value))
    if size is not None and array.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array
