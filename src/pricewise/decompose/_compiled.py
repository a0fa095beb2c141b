"""Small built-in blocks answer a round together, in compiled code."""

import math
from collections.abc import Sequence

import numpy as np

from .._core.types import Indices, Mask, Vector
from ..qp.batch import Pivoting, Stacked
from ..qp.parametric import Parametric
from ..qp.program import Question
from ..subsystems._agent import Agent
from ..subsystems._convex import SETTING
from ._batch import Answers, Round
from ._coupling import Coupling


class CompiledBatch:
    """Answers prices, allocations and evaluations for its `members`. The unproved are left waiting."""

    def __init__(self, members: list[int], agents: Sequence[Agent], coupling: Coupling) -> None:
        self._members, self._coupling = np.array(members), coupling
        self._agents = [agents[i] for i in members]
        self._blocks = blocks = [agent.subsystem._data for agent in self._agents]
        self._q = np.concatenate([block.q for block in blocks])
        self._constants = np.array([block.constant for block in blocks])
        self._own = Stacked([agent.subsystem._program for agent in self._agents])
        self._columns = np.concatenate(
            [b.public + start for b, start in zip(blocks, self._own.starts[:-1], strict=True)]
        )
        self._publics, self._public_owner = _spans(coupling.offsets, self._members)
        self._ports, self._port_owner = _spans(coupling.starts, self._members)
        self._solvers: dict[str, Pivoting] = {}

    def answer(self, asked: Round, answers: Answers) -> None:
        if asked.question == "evaluate":
            self._evaluate(asked, answers)
        elif asked.question == "respond":
            self._respond(asked, answers)
        elif asked.question == "allocate" and not asked.sensitive:
            self._allocate(asked, answers)

    def _respond(self, asked: Round, answers: Answers) -> None:
        assert asked.publics is not None
        added, program = (
            np.bincount(self._columns, asked.publics[self._publics], len(self._q)),
            self._own.program,
        )
        question = Question(self._q + added, np.abs(self._q) + np.abs(added), program.low, program.high)
        if "respond" not in self._solvers:
            self._set_up("respond", [agent.subsystem._responder() for agent in self._agents], question.q)
        x, _, bounds, good = self._solvers["respond"].solve(question)
        self._enter(answers, x, bounds + self._constants, good)
        for k in np.flatnonzero(good).tolist() if asked.sensitive else ():
            matrix = self._solvers["respond"].sensitivity(k, self._blocks[k].public)
            answers.sensitivities[self._members[k]] = self._agents[k].over_ports(matrix)

    def _allocate(self, asked: Round, answers: Answers) -> None:
        amounts, equal = asked.ports[0][self._ports], self._coupling.port_equal[self._ports]
        if "allocate" not in self._solvers:
            own = self._coupling.per_port(asked.ports[0])
            solvers = [agent.allocator(own[i]) for i, agent in zip(self._members, self._agents, strict=True)]
            self._set_up("allocate", solvers, self._q)
        stacked = self._solvers["allocate"].stacked
        low, high = stacked.program.low.copy(), stacked.program.high.copy()
        low[stacked.moving], high[stacked.moving] = np.where(equal, amounts, -math.inf), amounts
        x, multipliers, bounds, good = self._solvers["allocate"].solve(
            Question(self._q, np.abs(self._q), low, high)
        )
        self._enter(answers, x, bounds + self._constants, good)
        answers.slopes[self._ports] = np.where(good[self._port_owner], -multipliers[stacked.moving], 0.0)

    def _evaluate(self, asked: Round, answers: Answers) -> None:
        assert asked.publics is not None and asked.x is not None
        x, program = np.concatenate([asked.x[i] for i in self._members.tolist()]), self._own.program
        x[self._columns] = wanted = asked.publics[self._publics]
        question = Question(self._q, np.abs(self._q), program.low, program.high)
        violation = self._own.check(question, x, np.zeros(len(program.low)))[0]
        moved = np.bincount(self._public_owner, x[self._columns] != wanted, len(self._members)) > 0
        self._enter(answers, x, np.full(len(moved), math.nan), (violation <= SETTING) & ~moved)

    def _set_up(self, question: str, solvers: list[Parametric], q: Vector) -> None:
        stacked = self._own if question == "respond" else Stacked([solver.program for solver in solvers])
        self._solvers[question] = Pivoting(stacked, [solver.near for solver in solvers], q)

    def _enter(self, answers: Answers, x: Vector, bounds: Vector, good: Mask) -> None:
        chosen, starts = self._members[good], self._own.starts.tolist()
        costs, scales = self._own.objectives(self._q, x)
        answers.replied[chosen], answers.bounds[chosen] = True, bounds[good]
        answers.costs[chosen] = (costs + self._constants)[good]
        answers.scales[chosen] = (scales + np.abs(self._constants))[good]
        answers.public[self._publics] = np.where(good[self._public_owner], x[self._columns], 0.0)
        for i, k in zip(chosen.tolist(), np.flatnonzero(good).tolist(), strict=True):
            answers.x[i] = x[starts[k] : starts[k + 1]]


def _spans(starts: Indices, members: Indices) -> tuple[Indices, Indices]:
    """The places of the members' parts in a flat vector, and which member each belongs to."""
    owner = np.repeat(np.arange(len(members)), np.diff(starts)[members])
    return np.arange(len(owner)) - np.searchsorted(owner, owner) + starts[members][owner], owner
