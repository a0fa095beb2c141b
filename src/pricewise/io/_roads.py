"""A network of roads, from a TNTP file or a table."""

from typing import Any, NamedTuple

import numpy as np

from .. import costs
from .._core.types import Mask, Vector
from ._network import Network
from ._nodes import own_or_pair_names
from ._sheet import Sheet
from ._source import Source
from ._text import InputError, notice
from ._tntp import parse_links

ROAD_COLUMNS = {
    "free_time": ("free flow time", "free flow travel time", "fftt", "ftime", "t0"),
    "alpha": ("b",),
    "beta": ("power",),
    "toll": (),
}


class Roads(NamedTuple):
    """What roads have beyond a `Network`. `toll` and `distance` are None if the file gives none.

    `weights` are those that a TNTP file suggests, and `zones` is how many of its first nodes are zones.
    """

    free_time: Vector
    alpha: Vector
    beta: Vector
    toll: Vector | None
    distance: Vector | None
    through: Mask | None = None
    zones: int | None = None
    weights: tuple[tuple[str, float], ...] = ()

    def charges(self, origin: str, toll_weight: float, distance_weight: float) -> Vector:
        """Each link's toll and length, as time."""
        total, suggested = np.zeros(len(self.free_time)), dict(self.weights)
        for name, weight, column in (
            ("toll", toll_weight, self.toll),
            ("distance", distance_weight, self.distance),
        ):
            if weight and column is None:
                raise InputError(
                    origin, f"gives no {name}, or not for every link, for --{name}-weight to weigh"
                )
            if weight and column is not None:
                total += weight * column
            elif name in suggested:
                notice(
                    origin,
                    f"its <{name.upper()} FACTOR> counts only with --{name}-weight {suggested[name]:g}",
                )
            elif name == "toll" and column is not None and column.any():
                notice(origin, "has tolls, which count only with --toll-weight")
        return total

    def cost(self, network: Network, charges: Vector, system_optimum: bool) -> costs.Cost:
        """A road of no capacity is closed, unless its time does not depend on its capacity."""
        constant = self.free_time * self.alpha * self.beta == 0
        capacity = np.where(constant & (network.capacity == 0), np.inf, network.capacity)
        if closed := np.count_nonzero(capacity == 0):
            notice(network.origin, f"{closed:,} of the links have no capacity, so they are closed")
        time = costs.BPR(self.free_time, capacity, self.alpha, self.beta, total=system_optimum)
        return time + costs.Linear(charges) if charges.any() else time


def tntp_roads(source: Source) -> tuple[Network, Roads]:
    """The nodes' names are the file's numbers."""
    links = parse_links(source.origin, source.text)
    nodes: Any = tuple(links.nodes.tolist())
    column = links.columns
    network = Network(
        origin=source.origin,
        node_names=nodes,
        link_names=own_or_pair_names([""], nodes, links.tail, links.head),
        tail=links.tail,
        head=links.head,
        capacity=column["capacity"],
        length=column["length"],
        unit=None,
        _reverse=np.full(len(links.tail), -1),
        _node_ids=tuple(map(str, nodes)),
    )
    formula = column["free_flow_time"], column["b"], column["power"]
    through = links.nodes >= links.first_through
    weights = tuple(links.weights.items())
    return network, Roads(*formula, column.get("toll"), column["length"], through, links.zones, weights)


def table_roads(network: Network, sheet: Sheet) -> Roads | None:
    """From the table of a network's edges, if it has free-flow times. The reverse of a road is like it."""
    if "free_time" not in sheet:
        if others := [name for name in ROAD_COLUMNS if name in sheet]:
            cause = f"ignored {', '.join(others)}, since roads need free_time too"
            notice(sheet.path, f"{cause}; {sheet.how_to_map('free_time')}")
        return None
    rows = np.concatenate([np.arange(len(sheet)), network._reverse[len(sheet) :]])
    usual = {"free_time": None, "alpha": 0.15, "beta": 4, "toll": 0, "length": np.nan}
    time, alpha, beta, toll, length = (
        sheet.numbers(name, fill, least=0)[rows] for name, fill in usual.items()
    )
    return Roads(
        time, alpha, beta, toll if "toll" in sheet else None, None if np.isnan(length).any() else length
    )
