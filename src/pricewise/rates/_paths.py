"""From lists of links to the arrays of a rate-control problem."""

from collections.abc import Iterable, Mapping, Sized
from itertools import chain
from typing import Any

import numpy as np

from .._core.checks import label
from .._core.labels import is_frame, row_labels
from .._core.types import Names
from ._routing import route_matrix


def keys_of(value: Any) -> Names:
    """The names that a mapping or a pandas object gives its entries; None if it only counts them."""
    if isinstance(value, Mapping):
        return tuple(value)
    keys = row_labels(value)
    return None if keys is None or keys == list(range(len(keys))) else tuple(keys)


def path_routes(paths: Any, link_count: int | None, link_names: Names) -> tuple[Any, Names]:
    """The routing matrix and the flows' names. Without `link_count`, the last link used is the last."""
    flow_names = keys_of(paths)
    if not isinstance(paths, Iterable) or is_frame(paths):
        raise TypeError(f"paths must be a list or a mapping of paths, not {type(paths).__name__}")
    paths = list(paths.values() if isinstance(paths, Mapping) else paths)
    if any(
        issubclass(kind, str | bytes | Mapping) or not issubclass(kind, Sized)
        for kind in set(map(type, paths))
    ):
        k = next(
            k for k, p in enumerate(paths) if isinstance(p, str | bytes | Mapping) or not isinstance(p, Sized)
        )
        raise TypeError(
            f"paths must hold lists of links, but has {paths[k]!r} for {label('flow', k, flow_names)}"
        )
    hops = np.fromiter(map(len, paths), np.int64, len(paths))
    steps = list(chain.from_iterable(paths))
    if link_names is not None:
        index = {name: k for k, name in enumerate(link_names)}
        links = np.array([index.get(step, -1) for step in steps], np.int64)
    elif all(issubclass(kind, int | np.integer) and kind is not bool for kind in set(map(type, steps))):
        links = np.array(steps) if steps else np.empty(0, np.int64)
    else:
        links = np.array(
            [step if type(step) is int or isinstance(step, np.integer) else -1 for step in steps]
        )
    if link_count is None:
        link_count = min(int(links.max(initial=-1)) + 1, 2**31 - 1)
    unknown = (links < 0) | (links >= link_count)
    if unknown.any():
        at = int(np.argmax(unknown))
        flow = label("flow", int(np.searchsorted(np.cumsum(hops), at, side="right")), flow_names)
        hint = "" if link_names is not None else "; to name links, give capacity as a mapping or a Series"
        raise ValueError(
            f"paths has link {steps[at]!r} for {flow}, which is not among the {link_count} links{hint}"
        )
    return route_matrix(links, hops, link_count), flow_names
