"""Rate-control problems."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import utilities
from .._core.checks import real_number, whole_number
from .._core.optional import require
from .._core.types import Vector
from ..rates import RateControl
from ..rates._routing import route_matrix, shortest_routes

__all__ = ["RateData", "backbone", "bernoulli", "fat_tree", "parking_lot", "random_routes"]


class RateData(NamedTuple):
    """A links × flows CSR routing matrix, the links' capacities and the flows' weights."""

    routes: Any
    capacity: Vector
    weight: Vector

    def problem(self, alpha: Any = 1.0) -> RateControl:
        """These data under α-fair utilities."""
        return RateControl(self.routes, self.capacity, utilities.AlphaFair(alpha, self.weight))


def _by_link(links: Any, hops: Any, count: int) -> Any:
    routes = route_matrix(links, hops, count).tocsr()
    routes.sum_duplicates()
    routes.data[:] = 1
    return routes


def parking_lot(links: int) -> RateData:
    """A line of unit links. Flow 0 crosses them all, and each link has a flow of its own."""
    whole_number("links", links, least=1)
    routes = _by_link(np.tile(np.arange(links), 2), [links] + [1] * links, links)
    return RateData(routes, np.ones(links), np.ones(links + 1))


def bernoulli(size: int = 100, density: float = 0.5, seed: int = 0) -> RateData:
    """The square family of Bai and Raghunathan (2013), who do not state their density."""
    whole_number("size", size, least=1)
    real_number("density", density, least=0, strict=True)
    rng = np.random.default_rng(seed)
    for _ in range(1000):
        crosses = rng.random((size, size)) < density
        if crosses.any(0).all() and crosses.any(1).all():
            return RateData(sp.csr_array(crosses.astype(float)), 3 * rng.random(size), rng.random(size))
    raise ValueError(f"density {density} is too low for size {size}: every draw left a link or a flow empty")


def random_routes(links: int, seed: int = 0) -> RateData:
    """Half as many flows as links, each on about ten links drawn at random, as in arXiv:2509.10722."""
    whole_number("links", links, least=2)
    rng = np.random.default_rng(seed)
    hops = np.maximum(1, rng.poisson(10, links // 2))
    routes = _by_link(rng.integers(0, links, hops.sum(), dtype=np.int32), hops, links)
    return RateData(routes, rng.uniform(0.1, 1, links), np.ones(len(hops)))


def backbone(name: str, flows: int, seed: int = 0) -> RateData:
    """Shortest paths between random nodes of a TopoHub topology, such as ``"sndlib/germany50"``.

    Capacities (in Gbit/s) and weights are drawn. It needs the ``topohub`` extra.
    """
    whole_number("flows", flows, least=0)
    try:
        graph = require("topohub", "topohub").get(name)
    except KeyError:
        raise ValueError(f"TopoHub has no topology {name!r}") from None
    index = {node["id"]: k for k, node in enumerate(graph["nodes"])}
    one, other = ([index[edge[end]] for edge in graph["edges"]] for end in ("source", "target"))
    length = np.tile([edge["dist"] + 1e-3 for edge in graph["edges"]], 2)
    rng, nodes = np.random.default_rng(seed), len(index)
    sources = rng.integers(0, nodes, flows)
    targets = (sources + rng.integers(1, nodes, flows)) % nodes
    routes = shortest_routes(np.array(one + other), np.array(other + one), length, nodes, sources, targets)
    return RateData(routes.tocsr(), rng.choice([10.0, 40, 100, 400], len(length)), rng.lognormal(0, 1, flows))


def fat_tree(ports: int, flows: int, seed: int = 0) -> RateData:
    """Random pairs of hosts on a three-level fat tree (Al-Fares, Loukissas and Vahdat, 2008).

    All capacities are equal, so full links depend on each other and the prices are not unique.
    """
    whole_number("flows", flows, least=0)
    if whole_number("ports", ports, least=2) % 2:
        raise ValueError(f"ports must be even, not {ports}")
    rng, half = np.random.default_rng(seed), ports // 2
    hosts = ports * half * half
    source = rng.integers(0, hosts, flows)
    ends = np.stack([source, (source + rng.integers(1, hosts, flows)) % hosts], axis=1)
    up, core = rng.integers(0, half, flows)[:, None], rng.integers(0, half, flows)[:, None]
    racks = ends // half
    pods = racks // half
    links = np.hstack([ends, racks * half + up, (pods * half + up) * half + core]) + hosts * np.arange(6)
    hops = 2 + 2 * (racks[:, 0] != racks[:, 1]) + 2 * (pods[:, 0] != pods[:, 1])
    routes = _by_link(links[np.arange(6) < hops[:, None]], hops, 6 * hosts)
    return RateData(routes, np.full(6 * hosts, 100.0), np.ones(flows))
