"""Flows in shards on a cluster, behind the methods of `Flows`.

Replies are combined in the order of the shards, so the bits do not depend on where each one is.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial, reduce
from typing import Any

import numpy as np

from .._core.checks import whole_number
from .._core.types import Indices, Vector
from .._kernels.routes import Hessian, RemoteHessian
from ..rates._flows import Audit, Survey
from ..rates._network import Network
from ._clearing import filling_prices, waves
from ._crew import Crew
from ._cutting import cut, edges
from ._host import pack, pack_plain
from ._journal import Journal
from ._shard import Description, serve

# Clearing links takes many rounds, and Newton's method seldom needs it unless it keeps asking.
_CLEARINGS_REFUSED = 3


@contextmanager
def open_shards(
    client: Any, network: Network, threads: int | None, check_time: Callable[[], None]
) -> Iterator["ShardedFlows"]:
    """The flows of a network in this process, with a shard on each worker."""
    with closing(Crew(client)) as crew:
        starts = edges(network, len(crew.workers()))

        def recipe(shard: int) -> bytes:
            piece = cut(network, starts[shard], starts[shard + 1])
            try:
                return pack(lambda: piece)
            except Exception as error:
                raise TypeError(f"utility cannot be sent to a worker: {error}") from error

        yield ShardedFlows(crew, len(starts) - 1, recipe, threads, check_time)


def _total(terms: Iterable[Any]) -> Any:
    """The sum of the terms that are not None; None if all are."""
    given = [term for term in terms if term is not None]
    return reduce(lambda a, b: a + b, given) if given else None


def _most(terms: Iterable[Any]) -> Any:
    return reduce(np.maximum, terms)


class ShardedFlows:
    """See `Flows` for the methods. Those that return nothing travel with the next that does.

    `recipe(shard)` is a pickled function that returns the shard's network. A shard that has an entry in
    `expected` must match it.
    """

    # The master's own kernels wait on the network, and idle OpenMP threads would spin meanwhile.
    threads = 1

    def __init__(
        self,
        crew: Crew,
        count: int,
        recipe: Callable[[int], bytes],
        threads: int | None,
        check_time: Callable[[], None],
    ) -> None:
        self._crew, self._recipe, self._check_time = crew, recipe, check_time
        self._threads = None if threads is None else whole_number("threads", threads, least=1)
        self._count, self._journal = count, Journal()
        self._posted: Vector | None = None  # the prices of all links in the last `respond`
        self._clearings = 0
        self.expected: dict[int, Description] = {}

    def ask(self, method: str, *arguments: Any, first_only: bool = False) -> list[Any]:
        """Each shard's reply to a call."""
        journal, asked = self._journal, dict.fromkeys(range(1 if first_only else self._count), 1.0)
        call = journal.add(method, *arguments)

        def letter(shards: list[int], lacking: list[int]) -> bytes:
            arrivals = {shard: (self._recipe(shard), self.expected.get(shard)) for shard in lacking}
            calls = sorted({call, *journal.news, *(journal.history if lacking else ())})
            return pack_plain((serve, self._threads, arrivals, calls, shards))

        replies = self._crew.ask(asked, letter)
        if not first_only:
            journal.delivered()
        return [replies[shard] for shard in asked]

    def _totals(self, method: str, *arguments: Any) -> Any:
        return tuple(map(_total, zip(*self.ask(method, *arguments), strict=True)))

    def census(self) -> tuple[Indices, Vector | None]:
        counts, reserved = self._totals("census")
        self._link_count = len(counts)
        return counts, reserved

    def open(self, links: Indices, spare: Vector, ceiling: float) -> Survey:
        surveys: list[Survey] = self.ask("open", links, spare, ceiling)
        starts = np.cumsum([0, *(survey.size for survey in surveys)])
        powers = [survey.power for survey in surveys if survey.size]
        return Survey(
            size=int(starts[-1]),
            unlimited=np.concatenate([survey.unlimited + starts[k] for k, survey in enumerate(surveys)]),
            starved=np.concatenate([survey.starved + starts[k] for k, survey in enumerate(surveys)]),
            constant=_total(survey.constant for survey in surveys),
            power=0.0 if 0 in powers else float(np.min(powers, initial=math.inf)),
        )

    def spending(self, links: Indices, crowding: Vector) -> tuple[Vector, Vector | None]:
        return self._totals("spending", links, crowding)

    def demand(self, links: Indices, prices: Vector) -> Vector:
        self._posted = None
        return _total(self.ask("demand", links, prices))

    def focus(self, links: Indices) -> None:
        self._focus = links
        self._journal.add("focus", links)

    def respond(self, prices: Vector) -> tuple[float, Vector]:
        self._posted = np.zeros(self._link_count)
        self._posted[self._focus] = prices
        return self._totals("respond", prices)

    def clear(self, links: Indices, spare: Vector, prices: Vector) -> Vector | None:
        if self._posted is None:
            return None
        self._clearings += 1
        if self._clearings <= _CLEARINGS_REFUSED:
            return None
        posted = self._posted

        def probe(some: Indices, trial: Vector) -> tuple[Vector, Vector]:
            self._check_time()
            posted[some] = trial
            priced = np.flatnonzero(posted)
            return self._totals("probe", priced, posted[priced], some)

        for wave in waves(links, lambda some, rank: _most(self.ask("first_met", some, rank))):
            posted[links[wave]] = filling_prices(partial(probe, links[wave]), spare[wave], prices[wave])
        return posted[links]

    def traffic(self) -> Vector:
        return _total(self.ask("traffic"))

    def back_off(self, load: Vector, others: Indices, harmless: Vector | None = None) -> Vector:
        # No shard can tell what is harmless without the others, so all give their exact traffic.
        return _total(self.ask("back_off", load, others))

    def back_off_further(self, links: Indices, load: Vector) -> None:
        self._journal.add("back_off_further", links, load)

    def assess(self) -> tuple[float, float, float]:
        utility, scale, distance = zip(*self.ask("assess"), strict=True)
        return _total(utility), _total(scale), float(_most(distance))

    def keep(self) -> None:
        self._journal.add("keep")

    def curvature(self) -> Vector:
        return _total(self.ask("curvature"))

    def relaxation(self, links: Indices) -> None:
        # Links that are visited one at a time would each take a round.
        return None

    def partners(self, links: Indices, curvature: Vector, known: Indices | None) -> tuple[Indices, Vector]:
        # Any choice of partners is valid, so the first shard serves as a sample of all the flows.
        if known is None or known.min() == -2:
            known = self.ask("own_partners", links, known, first_only=True)[0]
        return known, _total(self.ask("couplings", links, known))

    def hessian(self, price_unit: float) -> Hessian:
        self._journal.add("hessian", price_unit)
        return RemoteHessian(self._product)

    def _product(self, v: Vector) -> Vector:
        # Most calls may also serve the answer that follows a time limit, where they must not raise.
        self._check_time()
        return _total(self.ask("product", v))

    def audit(self, links: Indices, prices: Vector) -> Audit:
        traffic, utility, scale, surplus, distance = zip(*self.ask("audit", links, prices), strict=True)
        return Audit(_total(traffic), _total(utility), _total(scale), _total(surplus), float(_most(distance)))

    def price_reach(self, links: Indices) -> Vector:
        return _most(self.ask("price_reach", links))

    def closing_prices(self, full: Indices) -> Vector:
        return _most(self.ask("closing_prices", full))

    def answer(self, full: Indices, closing: Vector) -> tuple[Vector, Vector]:
        rates, route_prices = zip(*self.ask("answer", full, closing), strict=True)
        return np.concatenate(rates), np.concatenate(route_prices)

    def minimum_rates(self) -> Vector:
        return np.concatenate(self.ask("minimum_rates"))
