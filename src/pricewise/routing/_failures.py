"""Each link fails in turn, and the traffic is routed again without it."""

import importlib
import math
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.checks import choice, real_number
from .._core.items import selection
from .._core.names import as_list, name_text, printable
from .._core.result import Status
from .._core.threads import kernel_threads, one_blas_thread
from .._core.types import Indices, Table, Vector
from ._cores import on_cores
from ._model import Model
from ._network import Network
from ._result import RoutingResult
from ._tables import link_keys

_GOALS = ("solve", "least_load", "max_min")
# Seconds of solving that repay the start of another Python.
_WORTH_A_PROCESS = 1.0


class Effect(NamedTuple):
    """What is kept of the solve after one failure."""

    status: Status
    objective: float = math.nan
    gap: float = math.nan
    carried: float = math.nan
    greatest_load: float = math.nan
    total_time: float = math.nan
    cut_off: float = 0.0
    demands_cut_off: int = 0


Effects: TypeAlias = Generator[tuple[int, Effect], None, None]


@dataclass(kw_only=True, repr=False, eq=False)
class FailureResult(RoutingResult):
    """The `RoutingResult` of the intact network, with a table of failures.

    It is ``optimal`` only if the solve after each failure was proved too, optimal or infeasible.

    Attributes
    ----------
    failures : dict of str to column
        A row for each failure, the worst first. It is also the table ``"failures"``.
    """

    failures: Table
    _intact: RoutingResult

    def tables(self) -> dict[str, Table]:
        """The tables ``"demands"``, ``"paths"``, ``"links"`` and ``"failures"``."""
        return self._intact.tables() | {"failures": dict(self.failures)}


@dataclass(frozen=True)
class Study:
    """All that it takes to solve a failure, here or on a worker. `problem` makes a `Routing` of a network."""

    problem: Callable[[Network], Any]
    goal: str
    options: dict[str, Any]
    intact: RoutingResult

    def effect(self, links: Indices, seconds: float, stop: threading.Event | None = None) -> Effect:
        """Solve without some links, and without the demands that they cut off."""
        if seconds <= 0:
            return Effect(Status.TIME_LIMIT)
        network = self.intact._network
        capacity, demand = network.capacity.copy(), network.demand.copy()
        capacity[links] = 0
        lost = Model(replace(network, capacity=capacity), 1).stranded
        result = self.intact
        if result.traffic[links].any():
            demand[lost] = 0
            solve = getattr(self.problem(replace(network, capacity=capacity, demand=demand)), self.goal)
            watch = None if stop is None else lambda _: stop.is_set()
            with one_blas_thread():
                result = solve(
                    warm_start=result, threads=1, time_limit=seconds, callback=watch, **self.options
                )
        lost = lost[np.isfinite(self.intact.route_prices[lost])]
        return _effect(result)._replace(cut_off=self.intact.rates[lost].sum(), demands_cut_off=len(lost))


def fail_each(
    problem: Callable[[Network], Any],
    network: Network,
    goal: str,
    links: Any,
    client: Any,
    progress: Callable[[int, int], Any] | None,
    options: dict[str, Any],
) -> FailureResult:
    """See `Routing.fail_each`."""
    start, limit = time.perf_counter(), options.get("time_limit")
    deadline = start + (
        math.inf if limit is None else real_number("time_limit", limit, least=0, finite=False)
    )
    groups = two_way_links(network) if links is None else _chosen(network, links)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be callable, not {type(progress).__name__}")
    cluster = (
        None if client is None else importlib.import_module("pricewise.cluster._failures").Spread(client)
    )
    intact = getattr(problem(network), choice("goal", goal, _GOALS))(**options)
    own = {name: getattr(intact, name) for name in (field.name for field in fields(RoutingResult))}
    own["_intact"] = intact
    if not intact.success:
        own["message"] += " No failure was tried."
        return FailureResult(**own, failures=_ranked(intact, goal, [], []))

    first_only = ("warm_start", "threads", "time_limit", "callback", "verbose")
    study = Study(problem, goal, {key: options[key] for key in options.keys() - first_only}, intact)
    # Without a link that carries nothing, the intact optimum is still feasible, and so still optimal.
    # Only a demand that gets nothing can then be cut off.
    starved = ((intact.rates == 0) & (network.demand > 0)).any()
    busy = {k: links for k, links in enumerate(groups) if starved or intact.traffic[links].any()}
    unchanged = _effect(intact)
    effects = [Effect(Status.STOPPED) if k in busy else unchanged for k in range(len(groups))]
    if cluster is None:
        solved = _here(study, busy, deadline, kernel_threads(options.get("threads")))
    else:
        solved = cluster.effects(study, busy, deadline)
    names = as_list(link_keys(network)["link"])
    try:
        with closing(solved):
            for done, (k, effect) in enumerate(solved, len(groups) - len(busy) + 1):
                effects[k] = effect
                if options.get("verbose"):
                    name = printable(name_text(names[groups[k][0]]))
                    print(f"failure {done} of {len(groups)}, {name}: {effect.status}, {effect.objective:.9g}")
                if progress is not None and progress(done, len(groups)) is True:
                    break
    except KeyboardInterrupt:
        pass  # The failures that are left keep the status stopped.
    own |= _verdict(intact, effects) | {"seconds": time.perf_counter() - start}
    return FailureResult(**own, failures=_ranked(intact, goal, groups, effects))


def two_way_links(network: Network) -> list[Indices]:
    """The open links, each with its reverse if it has one. Parallel links pair off by capacity and length."""
    links = np.flatnonzero(network.limit > 0)
    if network.graph is None:
        return list(links[:, None])
    tail, head = network.graph.tail.tolist(), network.graph.head.tolist()
    sizes = zip(network.limit.tolist(), network.length.tolist(), strict=True)
    groups = {link: [link] for link in links.tolist()}
    for likeness in (list(sizes), [None] * len(tail)):
        waiting: dict[Any, list[int]] = {}
        for link in [link for link, group in groups.items() if len(group) == 1]:
            if reverses := waiting.get((head[link], tail[link], likeness[link])):
                groups[reverses.pop(0)] += groups.pop(link)
            else:
                waiting.setdefault((tail[link], head[link], likeness[link]), []).append(link)
    return [np.array(group) for group in groups.values()]


def _chosen(network: Network, links: Iterable[Any]) -> list[Indices]:
    """A link fails with its reverse, and a list of links fails together, with theirs."""
    if isinstance(links, str) or not isinstance(links, Iterable):
        raise TypeError(f"links must be a list of links, or of lists of links, not {links!r}")
    if isinstance(links, np.ndarray) and links.dtype == bool:
        links = selection("links", links, len(network.capacity), "link")
    both = {link: group.tolist() for group in two_way_links(network) for link in group.tolist()}
    groups: dict[frozenset[int], Indices] = {}
    for item in links:
        together = list(item) if isinstance(item, list | set | np.ndarray) else [item]
        if not together:
            raise ValueError("links holds an empty list")
        named = selection("links", together, len(network.capacity), "link", network.labels.links).tolist()
        group = list(dict.fromkeys(named + [way for link in named for way in both.get(link, [])]))
        groups.setdefault(frozenset(group), np.array(group))
    return list(groups.values())


def _here(study: Study, groups: dict[int, Indices], deadline: float, cores: int) -> Effects:
    network = study.intact._network
    # A user's functions may depend on this process's state.
    custom = any(terms is not None and terms.custom for terms in (network.costs, network.utility))
    apart = not custom and study.intact.seconds * len(groups) > _WORTH_A_PROCESS
    return on_cores(
        study.effect, groups, lambda k: (groups[k], deadline - time.perf_counter()), cores, apart=apart
    )


def _effect(result: RoutingResult) -> Effect:
    if result.status == Status.INFEASIBLE or not result.feasible:
        return Effect(result.status)
    load = result._link_table()["load"].max(initial=0)
    total_time = math.nan if result._network.roads is None else result.total_time
    return Effect(result.status, result.objective, result.gap, result.rates.sum(), load, total_time)


def _verdict(intact: RoutingResult, effects: list[Effect]) -> dict[str, Any]:
    unproved = [each.status for each in effects if each.status not in (Status.OPTIMAL, Status.INFEASIBLE)]
    if not unproved:
        return {}
    status = Status.STOPPED if Status.STOPPED in unproved else unproved[0]
    left = f"{len(unproved):,} of {len(effects):,} failures are not"
    return {"status": status, "message": f"The intact network is solved, but {left}; see their status."}


def _ranked(intact: RoutingResult, goal: str, groups: list[Indices], effects: list[Effect]) -> Table:
    """The table of failures, the worst first."""
    network = intact._network
    table: Table = {name: np.array([each[k] for each in effects]) for k, name in enumerate(Effect._fields)}
    gains = goal == "max_min" or (goal == "solve" and network.utility is not None)
    # Drivers minimise the sum of the times' integrals, which is no cost that anyone pays.
    measure = "total_time" if goal == "solve" and not gains and network.roads is not None else "objective"
    before = getattr(intact, measure) if effects else 0.0
    loss: Vector = before - table[measure] if gains else table[measure] - before
    # Only a linear utility counts the demands that are cut off at their worth.
    counted = gains and goal == "solve" and effects and _is_linear(network)
    cut_off = table["cut_off"] * (not counted)
    infeasible = table["status"] == Status.INFEASIBLE
    total = intact.rates.sum()
    ranks = -_rounded(cut_off, total), ~infeasible, -_rounded(loss, before), _rounded(table["carried"], total)
    order = np.lexsort(ranks[::-1])

    keys, first = link_keys(network), [int(groups[k][0]) for k in order]
    names = as_list(keys["link"])
    ranked: Table = {key: [column[link] for link in first] for key, column in _as_lists(keys).items()}
    ranked["with"] = [", ".join(name_text(names[link]) for link in groups[k][1:]) for k in order]
    ranked |= {"status": [str(effects[k].status) for k in order], "loss": loss[order]}
    hidden = ("status", "total_time") if network.roads is None else ("status",)
    return ranked | {name: column[order] for name, column in table.items() if name not in hidden}


def _as_lists(table: Table) -> dict[str, list[Any]]:
    return {key: as_list(column) for key, column in table.items()}


def _is_linear(network: Network) -> bool:
    utility = Model(network, 1).utility
    return utility is not None and utility.weight is not None


def _rounded(values: Vector, scale: float) -> Vector:
    """Failures that differ only by the solves' errors keep the order of their links."""
    size: float = max(abs(scale), np.abs(values[np.isfinite(values)]).max(initial=0)) or 1
    return (values / size).round(7)
