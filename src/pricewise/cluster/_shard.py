"""Some of a network's flows, on a worker."""

import pickle
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.threads import kernel_threads
from .._core.types import Indices, Names, Vector
from ..rates._flows import Flows
from ..rates._matrix import with_shares
from ..rates._network import Network
from ._host import Host
from ._journal import Call


class Description(NamedTuple):
    """What the client knows of a shard without seeing its routes."""

    flows: int
    checksum: int


class Shard(Flows):
    """Flows that take their calls from a journal, each only once."""

    def __init__(self, network: Network, threads: int) -> None:
        super().__init__(network, threads)
        self._serial = 0

    def follow(self, calls: list[Call]) -> Any:
        """Make the calls that are new here, and return what the last gives."""
        reply = None
        for serial, method, arguments in calls:
            if serial > self._serial:
                reply = getattr(self, method)(*pickle.loads(arguments))
                self._serial = serial
        return reply

    def first_met(self, links: Indices, rank: Vector) -> Vector:
        """For each link, the highest `rank` of those that share a flow with it."""
        pattern, by_flow, by_link = (
            with_shares(self.rows, None),
            np.empty(self.rows.width),
            np.empty(len(links)),
        )
        pattern.scatter(links, rank, by_flow, self.threads, True)
        pattern.gather_max(links, by_flow, by_link)
        return by_link

    def probe(self, priced: Indices, prices: Vector, links: Indices) -> tuple[Vector, Vector]:
        """The traffic on `links` at these prices, and about how fast it falls. It changes no state."""
        route_prices, rates, slopes = np.empty((3, self.rows.width))
        self.rows.scatter(priced, prices, route_prices, self.threads)
        self.curves.respond(route_prices, rates, slopes, self.threads)
        return self._traffic(links, rates), self._traffic(links, slopes)

    def own_partners(self, links: Indices, known: Indices | None) -> Indices:
        """The partners that the links would have if this shard's were all the flows."""
        found: Any = self.partners(links, self.curvature(), known)
        return found[0]

    def couplings(self, links: Indices, partners: Indices) -> Vector:
        """This shard's term of each link's entry of R D Rᵀ with its partner."""
        found: Any = self.partners(links, np.empty(0), partners)
        return found[1]

    def hessian(self, price_unit: float) -> Any:
        self._hessian: Any = super().hessian(price_unit)

    def product(self, v: Vector) -> Vector:
        """After `hessian`: this shard's term of R D Rᵀ v."""
        image = np.empty(len(v))
        self._hessian.product(v, image)
        return image

    def describe(self) -> Description:
        """The number of flows, and a checksum of all the numbers."""
        network, rows = self.network, self.network.rows
        arrays = [rows.starts_array, rows.columns_array, rows.shares_array]
        arrays += [network.capacity, network.min_rate, network.max_rate]
        for part in network.terms.parts:
            arrays += [part.flows, *part.parameters.values()]
        checksum = 0
        for array in arrays:
            if array is not None:
                checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        return Description(rows.width, checksum)

    def outline(self) -> tuple[Description, Vector, Names, Names]:
        """The description, the capacities, and the names of the links and of the flows."""
        return self.describe(), self.network.capacity, self.network.link_names, self.network.flow_names


def serve(
    host: Host,
    threads: int | None,
    arrivals: dict[int, tuple[bytes, Description | None]],
    calls: list[Call],
    pieces: list[int],
) -> dict[int, Any]:
    """On a worker: build the shards that arrive, and have each of the `pieces` follow the calls.

    An arrival is a pickled function that returns the network, and its description if it was built before.
    """
    held, replies = host.held, {}
    for piece in pieces:
        host.check_open()
        if piece in arrivals:
            recipe, expected = arrivals[piece]
            make: Callable[[], Network] = pickle.loads(recipe)
            held[piece] = Shard(make(), kernel_threads(threads or host.threads))
            if expected is not None and held[piece].describe() != expected:
                raise ValueError(
                    f"shard {piece} came out differently when it was built again after the loss of a "
                    "worker; build must give the same problem each time"
                )
        replies[piece] = held[piece].follow(calls)
    return replies
