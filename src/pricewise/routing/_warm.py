"""An earlier answer, carried over to a problem whose links and demands may have changed."""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import vector
from .._core.names import as_list
from .._core.result import Result
from .._core.sparse import compressed
from .._core.types import Indices, Table, Vector
from .._kernels import path_sums
from ._network import Network
from ._paths import Paths, is_sorted
from ._tables import demand_keys, link_keys


class Start(NamedTuple):
    """Paths sorted by demand, their earlier rates, and what the capacities were worth."""

    paths: Paths
    x: Vector
    tolls: Vector


def start_from(
    earlier: Any, network: Network, live: Indices, given: Paths | None, unit_cost: Vector
) -> Start | None:
    """From a result or from link prices. The paths are the `given` ones, if there are any."""
    if earlier is None:
        return None
    if isinstance(earlier, Result):
        paths, x, tolls = _carried_over(earlier, network, live)
    else:
        prices = vector("warm_start", earlier, len(unit_cost), "link", network.labels.links, least=0)
        paths, x, tolls = Paths.empty(live[:0]), np.empty(0), np.maximum(prices - unit_cost, 0)
    if given is not None:
        return Start(given, _rates_on(given, paths, x, len(tolls)), tolls)
    if not is_sorted(paths.owner):
        order = np.argsort(paths.owner, kind="stable")
        paths, x = paths.take(order), x[order]
    return Start(paths, x, tolls)


def _carried_over(earlier: Any, network: Network, live: Indices) -> Start:
    if not all(hasattr(earlier, name) for name in ("owner", "tolls")):
        raise TypeError(f"warm_start must be a routing result or link prices, not a {type(earlier).__name__}")
    old: Network | None = getattr(earlier, "_network", None)
    if old is None:
        tables = earlier.tables()
        old_links, old_demands = tables["links"], tables["demands"]
        paths = _saved_paths(earlier, len(old_links["link"]), len(old_demands["demand"]))
    else:
        old_links, old_demands, paths = link_keys(old), demand_keys(old), earlier._paths
    link, demand = _places(old_links, link_keys(network)), _places(old_demands, demand_keys(network))
    x = vector("warm_start's x", earlier.x, len(paths), "path", least=0)
    tolls = np.zeros(len(network.capacity) + 1)
    tolls[link] = vector("warm_start's tolls", earlier.tolls, len(link), "link", least=0)

    number = np.full(len(network.demand) + 1, -1)
    number[live] = np.arange(len(live))
    kept = (x > 0) & (number[demand][paths.owner] >= 0)
    if (link < 0).any():
        kept &= paths.prices((link < 0).astype(np.float64)) == 0
    paths, x = paths.take(kept), x[kept]
    if network.equivalent is not None:
        x = x * network.equivalent[demand[paths.owner]]
    unordered = old is None or old.graph is None
    if unordered or not np.array_equal(link, np.arange(len(link))):
        paths = Paths(paths.starts, link.astype(np.int32)[paths.links], paths.owner, paths.shares)
    if unordered and network.graph is not None:
        graph, source, _ = network.ends()
        ends = graph.tail, graph.head, source[demand[paths.owner]]
        path_sums.put_in_order(paths.starts, paths.links, *ends, graph.nodes)
        paths = Paths(paths.starts, paths.links, paths.owner)
    return Start(paths.owned_by(number[demand][paths.owner]), x, tolls[:-1])


def _saved_paths(earlier: Any, links: int, demands: int) -> Paths:
    routes, owner = compressed("warm_start's routes", earlier.routes).tocsc(), np.asarray(earlier.owner)
    if routes.shape != (links, len(owner)) or ((owner < 0) | (owner >= demands)).any():
        raise ValueError("warm_start is damaged: its routes and owners do not fit its tables")
    return Paths.of_matrix(routes, owner)


def _places(old: Table, new: Table) -> Indices:
    """Where each old link or demand is among the new, or -1. They are known by their ends, else by name."""
    name = next(iter(new))
    columns = [key for key in new if key != name] if "source" in old and "source" in new else [name]
    columns = [key for key in columns if key in old]
    count = len(old[name])
    if count == len(new[name]) and all(_same(old[key], new[key]) for key in columns):
        return np.arange(count)
    place = {key: k for k, key in enumerate(_distinct(new, columns))}
    return np.array([place.get(key, -1) for key in _distinct(old, columns)], np.int64)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return as_list(one) == as_list(other)


def _distinct(table: Table, columns: list[str]) -> list[Hashable]:
    """Each row's key, with a count of its earlier repeats."""
    seen: Counter[Hashable] = Counter()
    keys: list[Hashable] = []
    for key in zip(*(as_list(table[name]) for name in columns), strict=True):
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys


def _rates_on(given: Paths, paths: Paths, x: Vector, links: int) -> Vector:
    """The rate that each given path had. Paths are matched by their demand and a sum of random marks."""
    rates = np.zeros(len(given))
    if len(paths) and len(given):
        marks = np.random.default_rng(0).integers(1, 2**40, links).astype(np.float64)
        new, old = (some.prices(marks) + np.pi * 2**36 * some.owner for some in (given, paths))
        order = np.argsort(new, kind="stable")
        at = order[np.minimum(np.searchsorted(new[order], old), len(new) - 1)]
        found = (new[at] == old) & (given.owner[at] == paths.owner)
        np.add.at(rates, at[found], x[found])
    return rates
