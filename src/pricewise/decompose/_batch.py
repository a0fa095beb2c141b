"""A round as one call: a question for every subsystem goes in, and flat arrays of answers come out."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.types import Mask, Vector
from ..subsystems._agent import Request
from ..subsystems._pool import Pool
from ..subsystems._protocol import Infeasible, Reply, Unbounded
from ._coupling import Coupling
from ._point import Point


class Round(NamedTuple):
    """A method of the subsystems, with its arguments end to end: over the publics, then over the ports."""

    question: str
    publics: Vector | None = None
    ports: tuple[Vector, ...] = ()
    sensitive: bool = False
    relaxed: bool = False
    x: Sequence[Vector] | None = None  # the point to evaluate


class Answers:
    """One answer from each subsystem. `x`, `public` and `costs` are a ray's if it gave one."""

    def __init__(self, coupling: Coupling) -> None:
        count = len(coupling.offsets) - 1
        self._offsets, self._starts = coupling.offsets, coupling.starts
        self.replied, self.unbounded, self.refused = np.zeros((3, count), bool)
        self.x: list[Any] = [None] * count
        self.sensitivities: list[Any] = [None] * count
        self.public, self.ports, self.slopes = (
            np.zeros(coupling.offsets[-1]),
            *np.zeros((2, coupling.starts[-1])),
        )
        self.costs, self.scales, self.excess = np.zeros((3, count))
        self.bounds = np.full(count, -math.inf)  # NaN for a reply that is exact
        self.failures: dict[int, Exception | None] = {}  # None if its own constraints cannot be met
        self.stopped_short = False  # whether a ray ignored a limit that is far off

    @property
    def waiting(self) -> Mask:
        """The subsystems that have yet to answer."""
        return ~(self.replied | self.unbounded | self.refused)

    def enter(self, i: int, answer: Reply | Unbounded | Infeasible | Exception) -> None:
        """Subsystem i's answer."""
        if isinstance(answer, Exception) or (isinstance(answer, Infeasible) and answer.slope is None):
            self.failures[i] = answer if isinstance(answer, Exception) else None
            return
        if isinstance(answer, Infeasible):
            self.refused[i], self.excess[i] = True, answer.excess
        else:
            self.x[i], self.costs[i] = answer.x, answer.cost
            self.public[self._offsets[i] : self._offsets[i + 1]] = answer.public
        if isinstance(answer, Unbounded):
            self.unbounded[i] = True
        elif answer.slope is not None:
            self.slopes[self._starts[i] : self._starts[i + 1]] = answer.slope
        if isinstance(answer, Reply):
            self.replied[i], self.scales[i] = True, answer.scale
            self.bounds[i] = math.nan if answer.bound is None else answer.bound

    def point(self) -> Point:
        """The replies as a point, if every answer is one."""
        return Point(self.x, self.public, self.costs, self.scales)

    def part(self, i: int) -> tuple[Vector, Vector, float, float]:
        """Subsystem i's x, public variables, cost and scale, which keep nothing else alive."""
        public = self.public[self._offsets[i] : self._offsets[i + 1]]
        return self.x[i].copy(), public.copy(), self.costs[i], self.scales[i]

    def proved(self, exact: Vector) -> Vector:
        """Each reply's bound, which is `exact` if it gave none; -inf for other answers."""
        return np.where(np.isnan(self.bounds), exact, self.bounds)


class Batch(Protocol):
    """Some way to put a round to many subsystems."""

    def answer(self, asked: Round, answers: Answers) -> None:
        """Enter the answers of as many as it can of the subsystems that are waiting."""


class PoolBatch:
    """Asks each subsystem through its agent, wherever a pool keeps that."""

    def __init__(self, pool: Pool, coupling: Coupling) -> None:
        self._pool, self._coupling = pool, coupling

    def answer(self, asked: Round, answers: Answers) -> None:
        if not (waiting := answers.waiting).any():
            return
        vectors = [self._coupling.per_port(each) for each in asked.ports]
        if asked.publics is not None:
            vectors.insert(0, self._coupling.per_public(asked.publics))
        if asked.x is not None:
            vectors.insert(0, list(asked.x))
        requests = [
            Request(asked.question, tuple(own), asked.sensitive, asked.relaxed) if wanted else None
            for wanted, *own in zip(waiting.tolist(), *vectors, strict=True)
        ]
        for i, outcome in enumerate(self._pool.run(requests)):
            if outcome is not None:
                answers.enter(i, outcome.answer)
                answers.sensitivities[i] = outcome.sensitivity
                answers.stopped_short |= outcome.stopped_short
