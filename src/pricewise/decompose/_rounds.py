"""Rounds of questions to the subsystems, with the answers gathered into arrays."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import label
from .._core.types import Mask, Names, Vector
from ..masters.programs import largest
from ..subsystems._protocol import Infeasible, Reply, SubsystemError, Unbounded, Unsolved
from ._agent import Agent, Request
from ._coupling import Coupling
from ._judge import Judge, Point
from ._pool import Pool
from ._result import InfeasibleSubsystem


class Halt(Exception):
    """A round showed that the method cannot go on. The judge may have a verdict; if not, this says why."""


class Answers(NamedTuple):
    """One answer from each subsystem. `public` and `costs` are a ray's if it gave one, else zero."""

    each: list[Any]
    replied: Mask
    public: Vector
    ports: Vector
    costs: Vector
    sensitivities: list[Any] | None

    def point(self) -> Point:
        """The replies as a point, if every answer is one."""
        return Point([answer.x for answer in self.each], self.public, self.costs)

    def scale(self) -> float:
        """The sum of the replies' scales, if every answer is one."""
        return float(sum(answer.scale for answer in self.each))

    def bounds(self, exact: Vector) -> Vector:
        """Each reply's bound, taken from `exact` if it gave none; -inf for other answers."""
        given = [answer.bound if isinstance(answer, Reply) else -math.inf for answer in self.each]
        bounds = np.array(given, np.float64)
        return np.where(np.isnan(bounds), exact, bounds)


class Rounds:
    """Asks the subsystems through a pool, and counts the rounds."""

    def __init__(
        self, pool: Pool, agents: Sequence[Agent], coupling: Coupling, judge: Judge, names: Names
    ) -> None:
        self._pool, self._agents, self._names = pool, agents, names
        self.coupling, self.judge = coupling, judge
        self.count = 0
        self.loose = any(agent.has_far_bounds for agent in agents)
        self._able: dict[str, bool] = {}

    def all_can(self, question: str) -> bool:
        """Whether every subsystem can be asked this."""
        if question not in self._able:
            self._able[question] = all(agent.can(question) for agent in self._agents)
        return self._able[question]

    def ask(self, question: str, *vectors: Sequence[Vector], sensitive: bool = False) -> Answers:
        """One round. Each of `vectors` has an argument for each subsystem."""
        self.count += 1
        outcomes = self._run(
            [Request(question, own, sensitive, self.loose) for own in zip(*vectors, strict=True)]
        )
        each = [outcome.answer for outcome in outcomes]
        public, costs = [], []
        for i, answer in enumerate(each):
            if isinstance(answer, Infeasible):
                if answer.slope is None:
                    self.judge.certificate = InfeasibleSubsystem(i)
                    raise Halt
                public.append(np.zeros(self.coupling.offsets[i + 1] - self.coupling.offsets[i]))
                costs.append(0.0)
            else:
                public.append(answer.public)
                costs.append(answer.cost)
        y = np.concatenate(public)
        replied = np.array([isinstance(answer, Reply) for answer in each])
        sensitivities = [outcome.sensitivity for outcome in outcomes] if sensitive else None
        ports = self.coupling.matrix @ y
        for i in np.flatnonzero(~replied).tolist():
            if isinstance(each[i], Unbounded):
                # Rounding error in a ray's ports would put a wall absurdly far off, where there is none.
                own = ports[self.coupling.starts[i] : self.coupling.starts[i + 1]]
                own[np.abs(own) <= 1e-10 * np.abs(each[i].x).max() * largest(self.coupling.uses[i])] = 0
        return Answers(each, replied, y, ports, np.array(costs), sensitivities)

    def priced(self, point: Point, strict: bool) -> Point | None:
        """A point with its costs found by the subsystems that can; None if one finds it infeasible.

        Unless `strict`, the others keep the costs given. This solves nothing, and is not a round.
        """
        if strict and not self.all_can("evaluate"):
            return None
        public = self.coupling.per_public(point.public)
        requests = [
            Request("evaluate", (x, y)) if agent.can("evaluate") else None
            for agent, x, y in zip(self._agents, point.x, public, strict=True)
        ]
        if not any(requests):
            return point
        xs, costs = list(point.x), point.costs.copy()
        for i, outcome in enumerate(self._run(requests)):
            if outcome is not None:
                if isinstance(outcome.answer, Infeasible | Unbounded):
                    return None
                xs[i], public[i], costs[i] = outcome.answer.x, outcome.answer.public, outcome.answer.cost
        return Point(xs, np.concatenate(public), costs)

    def _run(self, requests: Sequence[Request | None]) -> list[Any]:
        outcomes = self._pool.run(requests)
        for i, outcome in enumerate(outcomes):
            if outcome is not None and isinstance(error := outcome.answer, Exception):
                where = f"{label('subsystem', i, self._names)} in round {self.count}"
                if isinstance(error, Unsolved):
                    raise Halt(f"for {where}, {error}")
                raise SubsystemError(f"{where}: {type(error).__name__}: {error}") from error
        return outcomes
