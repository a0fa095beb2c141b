"""One solve: the interior-point method where it applies, and the masters that work by rounds."""

import importlib
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any

from .._core.driver import Driver, Steps
from .._core.threads import kernel_threads, one_blas_thread
from .._core.types import Names
from ..subsystems._agent import Agent
from ..subsystems._pool import Pool, local_pool
from ._batch import PoolBatch
from ._coupling import Coupling
from ._diagnosis import check_unused_resources
from ._engine import Engine, Options
from ._judge import Judge
from ._plan import Needs, Phase
from ._rounds import Rounds


class Solve:
    """Holds what a solve needs only if it comes to rounds: the agents, their pool and the engine."""

    def __init__(
        self, subsystems: Sequence[Any], names: Names, coupling: Coupling, judge: Judge, driver: Driver,
        threads: int | None, client: Any,
    ) -> None:  # fmt: skip
        self._subsystems, self._names, self._coupling = subsystems, names, coupling
        self._judge, self._driver, self._threads, self._client = judge, driver, threads, client
        self._engine: Engine | None = None
        self._count = 0
        self.methods: dict[str, None] = {}
        self.side = "dual"
        check_unused_resources(coupling, judge)

    def steps(self, method: str, side: str, options: Options) -> Steps:
        """The steps of a method. Raises at once if a subsystem lacks something that it needs."""
        phases = self._plan(method, side, options)
        self.side, self.methods = phases[0].side, {phases[0].method: None}
        return self._by_rounds(phases, options)

    def reason(self) -> str:
        """Why the methods gave up, if that is known."""
        return "" if self._engine is None else self._engine.reason()

    def _plan(self, method: str, side: str, options: Options) -> list[Phase]:
        return Needs(self._agents, self._coupling, self._names).plan(
            method, side, bool(options.recover_every)
        )

    def _by_rounds(self, phases: Sequence[Phase], options: Options) -> Steps:
        agents, threads = self._agents, self._threads
        if threads is None:
            threads = kernel_threads(None) if all(agent.heavy for agent in agents) else 1
        with ExitStack() as stack:
            if threads > 1 or all(agent.built_in for agent in agents):
                stack.enter_context(one_blas_thread())
            pool = PoolBatch(stack.enter_context(closing(self._pool(threads))), self._coupling)
            rounds = Rounds(pool, [], agents, self._coupling, self._judge, self._names)
            engine = self._engine = Engine(rounds, self._driver, phases, options)
            for figures in engine.steps():
                self.side, self.methods[engine.phase.method] = engine.phase.side, None
                yield figures

    def _pool(self, threads: int) -> Pool:
        if self._client is None:
            return local_pool(self._agents, threads, self._driver.check_time)
        cluster = importlib.import_module("pricewise.cluster._subsystems")
        return cluster.open_pool(self._client, self._agents, self._driver.check_time)

    @cached_property
    def _agents(self) -> list[Agent]:
        coupling, agents = self._coupling, []
        pins, equal = coupling.per_port(coupling.is_pin), coupling.per_port(coupling.port_equal)
        for subsystem, use, is_pin, own in zip(self._subsystems, coupling.uses, pins, equal, strict=True):
            agents.append(Agent(subsystem, use, own, use.shape[0] == use.shape[1] and bool(is_pin.all())))
        return agents
