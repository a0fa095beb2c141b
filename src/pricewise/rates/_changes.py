"""A changed network from an old one, sharing all that the change leaves alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.checks import compact_vector, distinct_names, label, selection, spread, vector
from .._core.sparse import compressed
from .._core.types import Indices, Names, Vector
from .._kernels.row_editing import spliced
from ..utilities._terms import join, take
from ._instance import Instance, check_custom, checked_instance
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


def with_values(instance: Instance, capacity: Any, weight: Any) -> Instance:
    """New capacities and weights, where they are not None."""
    links, flows = instance.rows.height, instance.rows.width
    if capacity is not None:
        capacity = _amended(
            "capacity", instance.capacity, capacity, links, "link", instance.link_names, False
        )
        instance = instance._replace(capacity=spread(capacity, links))
    if weight is not None:
        weight = _amended(
            "weight", instance.terms.weights(), weight, flows, "flow", instance.flow_names, True
        )
        instance = instance._replace(terms=instance.terms.reweighted(weight))
    check_custom(instance)
    return instance


def new_flows(instance: Instance, add: Any, utility: Any, min_rate: Any, max_rate: Any) -> Instance:
    """The flows to add, as a network of their own over the same links."""
    links, names = instance.rows.height, None
    if isinstance(add, np.ndarray) or hasattr(add, "tocsr"):
        routes = compressed("add", add)
        if routes.shape[0] != links:
            raise ValueError(
                f"add must be paths, or a matrix with a row for each link ({links}), not shape {routes.shape}"
            )
    else:
        routes, names = path_routes(add, links, instance.link_names)
    if instance.rows.width and routes.shape[1] and (names is None) != (instance.flow_names is None):
        if names is None:
            raise ValueError(
                "this problem's flows have names, so add must be a mapping from new names to paths"
            )
        raise ValueError("this problem's flows have no names, so add must be a list of paths or a matrix")
    extra = checked_instance(routes, np.inf, utility, min_rate, max_rate, None, names)
    return extra._replace(capacity=instance.capacity, link_names=instance.link_names)


def with_flows(instance: Instance, remove: Any, extra: Instance) -> Instance:
    """The flows that are not removed, in their order, followed by the `extra` ones."""
    count, added = instance.rows.width, extra.rows.width
    stays = np.ones(count, bool)
    stays[_places("remove", remove, count, "flow", instance.flow_names)] = False
    kept = np.flatnonzero(stays)
    renumber = np.full(count, -1, np.int32)
    renumber[kept] = np.arange(len(kept), dtype=np.int32)
    names = None
    if instance.flow_names is not None or extra.flow_names is not None:
        every = [name for name, keep in zip(instance.flow_names or (), stays.tolist(), strict=False) if keep]
        names = distinct_names(
            "the changed problem", [*every, *(extra.flow_names or ())], len(kept) + added, "flow"
        )
    changed = instance._replace(
        rows=spliced(instance.rows, renumber, len(kept), extra.rows),
        terms=instance.terms.spliced(renumber, len(kept), extra.terms),
        min_rate=join([(take(instance.min_rate, kept), len(kept)), (extra.min_rate, added)]),
        max_rate=join([(take(instance.max_rate, kept), len(kept)), (extra.max_rate, added)]),
        flow_names=names,
    )
    check_custom(changed)
    return changed
