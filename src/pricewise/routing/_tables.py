"""The columns that say which link, demand or path a row of a table is."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._core.types import Indices, Names, Table
from ._network import Network
from ._paths import Paths


def _named(names: Names, positions: Indices) -> Any:
    return positions if names is None else [names[k] for k in positions.tolist()]


def link_keys(network: Network) -> Table:
    """``link``, and in a graph ``source`` and ``target``."""
    labels = network.labels
    table = {"link": _named(labels.links, np.arange(len(network.capacity)))}
    if (graph := network.graph) is not None:
        table |= {"source": labels.of_nodes(graph.tail), "target": labels.of_nodes(graph.head)}
    return table


def demand_keys(network: Network, positions: Indices | None = None) -> Table:
    """``demand``, in a graph ``source`` and ``target``, and with classes ``class``."""
    labels = network.labels
    at = np.arange(len(network.demand)) if positions is None else positions.astype(np.int64)
    table = {"demand": _named(labels.demands, at)}
    if network.graph is not None:
        _, source, target = network.ends()
        table |= {"source": labels.of_nodes(source[at]), "target": labels.of_nodes(target[at])}
    if network.classes is not None:
        table["class"] = _named(network.classes.names, network.classes.vehicle[at])
    return table


def route_column(network: Network, paths: Paths) -> list[str]:
    """Each path as text: its nodes in a graph, and otherwise its links."""
    labels, graph = network.labels, network.graph
    if graph is None:
        steps = np.array([str(name) for name in labels.links or range(len(network.capacity))], object)
        return [", ".join(steps[paths.links[a:b]]) for a, b in pairwise(paths.starts.tolist())]
    nodes = np.array([str(name) for name in labels.nodes or range(graph.nodes)], object)
    steps, starts = " > " + nodes[graph.head], nodes[network.ends()[1][paths.owner]]
    spans = zip(starts, pairwise(paths.starts.tolist()), strict=True)
    return [start + "".join(steps[paths.links[a:b]].tolist()) for start, (a, b) in spans]
