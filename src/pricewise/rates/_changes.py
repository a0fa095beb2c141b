"""A changed network from an old one, sharing all that the change leaves alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.checks import compact_vector, distinct_names, label, selection, spread, vector
from .._core.sparse import compressed
from .._core.types import Indices, Names, Vector
from .._kernels.routes import spliced
from ..utilities._terms import join, take
from ._network import Network, check_custom, checked_network
from ._paths import path_routes


def _amended(name: str, old: Vector, given: Any, size: int, kind: str, names: Names, finite: bool) -> Vector:
    """New values for all items or, from a mapping, for some."""
    if not isinstance(given, Mapping):
        return compact_vector(name, given, size, kind, names, least=0, finite=finite)
    keys, new = list(given), spread(old, size).copy()
    values = vector(name, list(given.values()), len(keys), kind, keys, least=0, finite=finite)
    new[_places(name, keys, size, kind, names)] = values
    return new


def _places(name: str, keys: Any, size: int, kind: str, names: Names) -> Indices:
    """Positions, from names where there are names; a boolean mask or a slice always works."""
    if isinstance(keys, str | bytes) or not (isinstance(keys, slice) or hasattr(keys, "__iter__")):
        raise TypeError(f"{name} must be a list of {kind}s, not {keys!r}")
    if not isinstance(keys, slice | np.ndarray):
        keys = list(keys)
    masked = isinstance(keys, slice) or (len(keys) and isinstance(keys[0], bool | np.bool_))
    if names is None or masked:
        return selection(name, keys, size, kind)
    index = dict(zip(names, range(size), strict=True))
    try:
        return np.array([index[key] for key in keys], np.int64)
    except KeyError as error:
        raise ValueError(
            f"{name} names {label(kind, 0, error.args)}, which the problem does not have"
        ) from None


def with_values(network: Network, capacity: Any, weight: Any) -> Network:
    """New capacities and weights, where they are not None."""
    links, flows = network.rows.height, network.rows.width
    if capacity is not None:
        capacity = _amended("capacity", network.capacity, capacity, links, "link", network.link_names, False)
        network = network._replace(capacity=spread(capacity, links))
    if weight is not None:
        weight = _amended("weight", network.terms.weights(), weight, flows, "flow", network.flow_names, True)
        network = network._replace(terms=network.terms.reweighted(weight))
    check_custom(network)
    return network


def new_flows(network: Network, add: Any, utility: Any, min_rate: Any, max_rate: Any) -> Network:
    """The flows to add, as a network of their own over the same links."""
    links, names = network.rows.height, None
    if isinstance(add, np.ndarray) or hasattr(add, "tocsr"):
        routes = compressed("add", add)
        if routes.shape[0] != links:
            raise ValueError(
                f"add must be paths, or a matrix with a row for each link ({links}), not shape {routes.shape}"
            )
    else:
        routes, names = path_routes(add, links, network.link_names)
    if network.rows.width and routes.shape[1] and (names is None) != (network.flow_names is None):
        if names is None:
            raise ValueError(
                "this problem's flows have names, so add must be a mapping from new names to paths"
            )
        raise ValueError("this problem's flows have no names, so add must be a list of paths or a matrix")
    extra = checked_network(routes, np.inf, utility, min_rate, max_rate, None, names)
    return extra._replace(capacity=network.capacity, link_names=network.link_names)


def with_flows(network: Network, remove: Any, extra: Network) -> Network:
    """The flows that are not removed, in their order, followed by the `extra` ones."""
    count, added = network.rows.width, extra.rows.width
    stays = np.ones(count, bool)
    stays[_places("remove", remove, count, "flow", network.flow_names)] = False
    kept = np.flatnonzero(stays)
    renumber = np.full(count, -1, np.int32)
    renumber[kept] = np.arange(len(kept), dtype=np.int32)
    names = None
    if network.flow_names is not None or extra.flow_names is not None:
        every = [name for name, keep in zip(network.flow_names or (), stays.tolist(), strict=False) if keep]
        names = distinct_names(
            "the changed problem", [*every, *(extra.flow_names or ())], len(kept) + added, "flow"
        )
    changed = network._replace(
        rows=spliced(network.rows, renumber, len(kept), extra.rows),
        terms=network.terms.spliced(renumber, len(kept), extra.terms),
        min_rate=join([(take(network.min_rate, kept), len(kept)), (extra.min_rate, added)]),
        max_rate=join([(take(network.max_rate, kept), len(kept)), (extra.max_rate, added)]),
        flow_names=names,
    )
    check_custom(changed)
    return changed
