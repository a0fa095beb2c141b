"""A routing problem from a network's file and its demands' file."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import costs, utilities
from .._core.checks import choice, real_number
from .._core.items import Positions
from .._core.types import Mask
from ..routing import Routing
from ..routing._paths import Paths
from ._demands import Demands, implied_demands, table_demands, tntp_demands
from ._headers import user_columns
from ._network import Network, open_network
from ._roads import ROAD_COLUMNS, Roads, table_roads, tntp_roads
from ._source import Source, TableLike, load
from ._text import InputError, PathLike, notice
from ._tntp import is_tntp

GOALS = {"throughput": "solve", "fair": "solve", "max-min": "max_min", "load": "least_load", "delay": "solve"}
"""Each goal, and the method of `Routing` that pursues it."""


class Plan(NamedTuple):
    """A problem with what a report needs to know. It has `roads` only if their travel times are its cost."""

    problem: Routing
    network: Network
    goal: str
    weight: Any
    roads: Roads | None
    system_optimum: bool


def read_tntp(
    net: PathLike,
    trips: PathLike,
    *,
    toll_weight: float = 0,
    distance_weight: float = 0,
    system_optimum: bool = False,
    encoding: str | None = None,
) -> Routing:
    """Read a traffic assignment problem in the TNTP format.

    A link costs its `BPR` travel time, plus its toll and its length by their weights. No path passes
    through a node below ``<FIRST THRU NODE>``. Nodes are named by the file's numbers, and links and demands
    by pairs of those. Links keep the file's order, and so do the demands, of which those of 0 are left out.

    Parameters
    ----------
    net, trips : path or open file
        Each of at most 512 MiB, with at most a million zones.
    toll_weight, distance_weight : float
        The time that a unit of toll and a unit of length are worth.
    system_optimum : bool
        Make the optimum the least total cost, in place of the drivers' equilibrium.
    encoding : str, optional
        As for `read_network`.

    Returns
    -------
    Routing

    Raises
    ------
    InputError
        Also if a file is cut short, or contradicts its header or the other's.
    """
    files = [load(file, encoding) for file in (net, trips)]
    for file in files:
        if not is_tntp(file.text):
            raise InputError(
                file.origin, "is not a TNTP file, which starts with lines such as <NUMBER OF ZONES> 24"
            )
    weights: dict[str, Any] = {"toll_weight": toll_weight, "distance_weight": distance_weight}
    return read_plan(files[0], files[1], **weights, system_optimum=system_optimum).problem


def read_routing(network: Network | TableLike, demands: TableLike = None, **options: Any) -> Routing:
    """Read what ``pricewise route`` reads. The keywords are its options.

    Parameters
    ----------
    network : Network, table, or a path to any file that `read_network` or `read_tntp` reads
        A table with a column ``free_time`` is of roads, and may have ``alpha``, ``beta`` and ``toll``.
    demands : table or path, optional
        Rows of ``source,target,demand``, perhaps with ``flow``, ``weight`` and ``route``; a square matrix
        with a row for each source; or TNTP trips. By default TopoHub's demands, or all connected pairs.
    goal : {"throughput", "fair", "delay", "max-min", "load"}, optional
        What `Routing.solve` will find: by default ``"delay"`` on roads, and otherwise ``"throughput"``. For
        the last two goals, call `Routing.max_min` or `Routing.least_load`.
    alpha : float, optional
        The fairness of ``"fair"``: 1, which is proportional fairness, by default.
    paths : int, optional
        Allow each demand only so many of its shortest paths.
    hops : bool
        Measure paths in hops, whatever the links' lengths.
    scale : float
        A factor on every demand.
    toll_weight, distance_weight, system_optimum
        For roads, as for `read_tntp`.
    through_zones : bool
        If false, no path passes through a node at which a demand starts or ends.
    capacity, two_way, encoding, decimal, columns
        As for `read_network`.

    Returns
    -------
    Routing

    Raises
    ------
    InputError
    """
    plan = read_plan(network, demands, **options)
    if plan.goal == "max-min" and np.ptp(plan.weight):
        notice(plan.network.origin, "the demands' weights count only if you pass them to max_min")
    return plan.problem


def read_plan(
    network: Network | TableLike,
    demands: TableLike = None,
    *,
    goal: str | None = None,
    alpha: float | None = None,
    paths: int | None = None,
    hops: bool = False,
    scale: float = 1.0,
    toll_weight: float = 0,
    distance_weight: float = 0,
    system_optimum: bool = False,
    through_zones: bool = True,
    capacity: float | str | None = None,
    two_way: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Any = None,
) -> Plan:
    """See `read_routing`."""
    goal = None if goal is None else choice("goal", goal, GOALS)
    scale = real_number("scale", scale, least=0, strict=True)
    weights = (
        real_number("toll_weight", toll_weight, least=0),
        real_number("distance_weight", distance_weight, least=0),
    )
    with user_columns(columns) as columns:
        dialect = {"encoding": encoding, "decimal": decimal, "columns": columns}
        network, roads = _links(network, capacity, two_way, dialect)
        goal = goal or ("delay" if roads else "fair" if alpha is not None else "throughput")
        asked = _demands(demands, network, roads, goal, dialect)
    if alpha is not None and goal != "fair":
        raise ValueError(f"--alpha is for the goal fair, not {goal}")

    terms: dict[str, Any] = {
        "length": network.length,
        "through": _through(network, roads, asked, through_zones),
    }
    if roads is not None and goal == "delay":
        charges = roads.charges(network.origin, *weights)
        terms |= {"cost": roads.cost(network, charges, system_optimum), "length": roads.free_time + charges}
    elif system_optimum or any(weights):
        raise ValueError(
            "--toll-weight, --distance-weight and --system-optimum are for the goal delay on roads: "
            "a TNTP file, or a table with a column free_time"
        )
    else:
        terms |= _data_terms(network, goal, alpha, asked.weight) | (
            {"length": roads.free_time} if roads else {}
        )
    problem = _routing(network, asked, scale, paths, terms | ({"length": 1} if hops else {}))
    return Plan(problem, network, goal, asked.weight, roads if goal == "delay" else None, system_optimum)


def _links(given: Any, capacity: Any, two_way: bool, dialect: dict[str, Any]) -> tuple[Network, Roads | None]:
    if isinstance(given, Network):
        if capacity is not None or two_way:
            raise ValueError("capacity and two_way are for a network that is still to be read")
        return given, None
    if not (isinstance(given, str | os.PathLike) and os.fspath(given).startswith("topohub:")):
        given = load(given, dialect["encoding"])
        if _is_tntp(given):
            if capacity is not None or two_way:
                raise InputError(
                    given.origin, "lists each direction with its capacity; drop --capacity and --two-way"
                )
            return tntp_roads(given)
    network, sheet = open_network(given, capacity, two_way, dialect, ROAD_COLUMNS)
    return network, table_roads(network, sheet)


def _is_tntp(file: Source) -> bool:
    return is_tntp(file.text) or file.origin.lower().removesuffix(".gz").endswith(".tntp")


def _demands(
    given: Any, network: Network, roads: Roads | None, goal: str, dialect: dict[str, Any]
) -> Demands:
    whole = goal in ("load", "delay")
    if given is None:
        if roads is not None:
            raise InputError(network.origin, "is a network of roads, so it needs a second file, of trips")
        return implied_demands(network, whole)
    file = load(given, dialect["encoding"])
    if _is_tntp(file):
        return tntp_demands(file, network, None if roads is None else roads.zones)
    demands = table_demands(file, network, whole, **dialect)
    if whole and np.ptp(demands.weight):
        notice(file.origin, f"the goal {goal} carries every demand in full, so weight changes nothing")
    return demands


def _through(network: Network, roads: Roads | None, demands: Demands, through_zones: bool) -> Mask | None:
    through = np.ones(len(network.node_names), bool)
    if roads is not None and roads.through is not None:
        through &= roads.through
    if not through_zones:
        through[demands.source] = through[demands.target] = False
    return None if through.all() else through


def _data_terms(network: Network, goal: str, alpha: float | None, weight: Any) -> dict[str, Any]:
    """What a goal asks of links whose capacity is a hard limit."""
    if goal == "delay":
        return {"cost": costs.Queueing(network.capacity)}
    if goal == "fair":
        alpha = 1 if alpha is None else real_number("alpha", alpha, least=0)
        return {"capacity": network.capacity, "utility": utilities.AlphaFair(alpha, weight)}
    return {"capacity": network.capacity, "utility": None if goal == "load" else utilities.Linear(weight)}


def _routing(
    network: Network, demands: Demands, scale: float, paths: int | None, terms: dict[str, Any]
) -> Routing:
    tail, head, source, target = map(Positions, (network.tail, network.head, demands.source, demands.target))
    names: dict[str, Any] = {
        "node_names": network.node_names,
        "link_names": network.link_names,
        "demand_names": demands.names,
    }
    problem = Routing(tail, head, source, target, scale * demands.amount, paths=paths, **names, **terms)
    if (own := demands.routes) is None:
        return problem
    found = problem._network.paths
    if found is None and len(own) < len(demands.amount):
        raise ValueError("some demands have a route, so the others need a number of paths: give --paths")
    if found is not None:
        own = Paths.join([own, found.take(~np.isin(found.owner, own.owner))])
    return Routing._of(replace(problem._network, paths=own))
