"""Arguments that point at items: the ends of arcs, and selections. They hold names or positions."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .checks import distinct_names, label, positions, real_array
from .labels import in_order, is_labelled, is_series, is_whole, own_names, places, row_labels, warn
from .names import as_list, listed
from .types import Indices, Names

# Integers that leave more unused numbers than this for each one used are identifiers, such as a map's.
_UNUSED_NUMBERS = 1000


class Positions(NamedTuple):
    """Positions that the package worked out itself, which are never taken for names."""

    at: Any


class Nodes(NamedTuple):
    """A network's nodes, and the positions in each argument that refers to them."""

    size: int
    names: Names
    ends: list[Indices]


def locate(
    given: Mapping[str, Any], size: int, kind: str, names: Names, *, prefer_names: bool = False
) -> list[Indices]:
    """The positions in several arguments, which all hold names or all hold positions.

    Integers that could be either are positions, with a warning, unless `prefer_names`.
    """
    columns = {name: _column(name, value, kind) for name, value in given.items()}
    unsure = [column for column in columns.values() if not isinstance(column, Positions) and len(column)]
    if names is not None and unsure and _are_names(" and ".join(given), unsure, kind, names, prefer_names):
        return [
            positions(name, column.at, size, kind)
            if isinstance(column, Positions)
            else places(name, as_list(column), size, kind, names)
            for name, column in columns.items()
        ]
    return [positions(name, getattr(column, "at", column), size, kind) for name, column in columns.items()]


def _column(name: str, value: Any, kind: str) -> Any:
    """An array if the entries are numbers, and otherwise a list, in which 1 and "1" stay apart."""
    if isinstance(value, Positions):
        return value
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be a sequence of {kind} names or indices, not {value!r:.60}")
    if getattr(getattr(value, "dtype", None), "kind", "O") in "biuf":
        return np.asarray(value)
    entries = as_list(value)
    numeric = all(issubclass(each, int | float | np.number | np.bool_) for each in set(map(type, entries)))
    return np.array(entries) if numeric else entries


def _are_names(what: str, columns: list[Any], kind: str, names: Sequence[Hashable], preferred: bool) -> bool:
    if not all(isinstance(column, np.ndarray) for column in columns):
        return True
    if not any(issubclass(each, int | float | np.number) for each in set(map(type, names))):
        return False
    used = np.unique(np.concatenate([column.ravel() for column in columns])).tolist()
    if not all(0 <= k < len(names) and k == int(k) for k in used):
        return True
    if not set(used) <= set(names):
        return preferred
    if not preferred and any(names[int(k)] != k for k in used):
        warn(
            f"the integers in {what} are ambiguous: they are taken as positions, but are {kind} names too; "
            f"list the {kind}s in the order of their names, or name them by text"
        )
    return preferred


def find_nodes(
    ends: Mapping[str, Any], node_names: Any = None, per_node: tuple[str, Any] | None = None
) -> Nodes:
    """The nodes that `ends` refer to, by name or position. The first two are the arcs' tails and heads.

    Without `node_names`, the nodes are those of `per_node`, an argument's (name, value) such as the supply,
    and then those that the arcs name, in order of appearance.
    """
    columns = {name: _column(name, value, "node") for name, value in _paired(ends).items()}
    if node_names is None:
        size, names = _implied_nodes(columns, *(per_node or ("", None)))
    else:
        node_names = node_names if hasattr(node_names, "__len__") else list(node_names)
        size, names = len(node_names), distinct_names("node_names", node_names, len(node_names), "node")
    return Nodes(size, names, locate(columns, size, "node", names, prefer_names=node_names is None))


def _paired(ends: Mapping[str, Any]) -> dict[str, Any]:
    """Each head in the row of its tail, and each target in that of its source, where both are Series."""
    paired, keys = dict(ends), list(ends)
    for first, second in zip(keys[::2], keys[1::2], strict=False):
        if is_series(ends[first]) and is_series(ends[second]) and len(ends[first]) == len(ends[second]):
            rows = row_labels(ends[first])
            paired[second] = in_order(second, ends[second], len(ends[first]), "row", rows=rows)
    return paired


def _implied_nodes(columns: dict[str, Any], name: str, value: Any) -> tuple[int, Names]:
    arrays = [np.asarray(c.at) if isinstance(c, Positions) else c for c in columns.values()]
    numbered = all(isinstance(column, np.ndarray) for column in arrays)
    keys = list(value) if isinstance(value, Mapping) else row_labels(value)
    if not is_labelled(value) and value is not None and (shape := real_array(name, value).shape):
        if not numbered:
            raise ValueError(
                f"the nodes have names, so {name} must be a mapping or a Series, or needs node_names"
            )
        return shape[0], None
    if numbered and keys is None:
        largest = max((column.max(initial=-1) for column in arrays), default=-1)
        if not _UNUSED_NUMBERS * (1 + len(arrays[0])) < largest < np.inf:
            return int(np.nan_to_num(largest, posinf=0)) + 1, None
    on_arcs = dict.fromkeys(chain.from_iterable(zip(*map(as_list, arrays[:2]), strict=False)))
    if blank := [node for node in on_arcs if node is None or str(node) in ("nan", "<NA>")]:
        raise ValueError(f"{' and '.join(list(columns)[:2])} must name a node for each arc, not {blank[0]}")
    rows = row_labels(value) if numbered else None
    if rows is not None and not on_arcs.keys() <= set(rows) and on_arcs.keys() <= set(range(len(rows))):
        return len(rows), own_names(value)
    entry = value.get if isinstance(value, Mapping) else lambda key: value.loc[key]
    apart = [key for key in keys or () if key not in on_arcs and np.any(entry(key))]
    if apart and rows is None:
        raise ValueError(f"{name} names {listed('node', apart)}, which no arc touches")
    names = list(dict.fromkeys(chain(keys or (), on_arcs)))
    if all(map(is_whole, names)):
        names.sort()
    return len(names), None if names == list(range(len(names))) else tuple(names)


def selections(
    given: Mapping[str, Any], size: int, kind: str, names: Names = None, *, prefer_names: bool = False
) -> list[Indices]:
    """The positions in several arguments, each a mask, a slice, or a sequence as for `locate`."""
    columns = {}
    for name, value in given.items():
        if isinstance(value, slice):
            value = Positions(np.arange(size)[value])
        elif isinstance(value, Mapping) or (is_series(value) and value.dtype.kind == "b"):
            value = np.asarray(in_order(name, value, size, kind, names, default=False))
            if value.dtype.kind != "b":
                raise TypeError(f"{name} must map each {kind} to True or False")
        column = _column(name, value, kind)
        if isinstance(column, np.ndarray) and column.dtype.kind == "b":
            if column.shape != (size,):
                raise ValueError(
                    f"{name} must have one flag for each {kind} ({size}), not shape {column.shape}"
                )
            column = Positions(np.flatnonzero(column))
        columns[name] = column
    return locate(columns, size, kind, names, prefer_names=prefer_names)


def selection(name: str, value: Any, size: int, kind: str, names: Names = None, **rule: bool) -> Indices:
    """The positions in one argument, as for `selections`."""
    return selections({name: value}, size, kind, names, **rule)[0]


def partition(name: str, chosen: Iterable[Any], size: int, kind: str, names: Names = None) -> list[Indices]:
    """The positions in each of several selections, which must cover every item once."""
    parts = selections({f"part {k} of {name}": value for k, value in enumerate(chosen)}, size, kind, names)
    times = np.bincount(np.concatenate([np.empty(0, np.int64), *parts]), minlength=size)
    if (times != 1).any():
        first = int(np.argmax(times != 1))
        where = "no part" if times[first] == 0 else "more than one part"
        raise ValueError(f"{name} must cover each {kind} once, but {label(kind, first, names)} is in {where}")
    return parts
