"""The validation gate: users' arguments become plain arrays here, or raise with the cause."""

import math
import numbers
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from .labels import column_names, in_order, is_labelled, refuse_repeats, row_labels
from .names import as_list, listed
from .types import Indices, Mask, Names, Vector


def label(kind: str, position: int, names: Names = None) -> str:
    """An item as the user knows it: ``link 3`` or ``link 'Kiel-Ulm'``."""
    return listed(kind, [position if names is None else names[position]])


def labels(kind: str, positions: Collection[int] | Indices, names: Names = None, most: int = 5) -> str:
    """Several items as the user knows them, with a count of those left out."""
    return listed(kind, positions if names is None else [names[int(k)] for k in positions], most)


def reject(name: str, values: Any, bad: Mask, rule: str, kind: str, names: Names = None) -> NoReturn:
    """Raise for the first item that `bad` marks. `rule` completes "`name` must be ..."."""
    if np.ndim(values) == 0:
        raise ValueError(f"{name} must be {rule}, not {values}")
    first = int(np.argmax(bad))
    raise ValueError(f"{name} must be {rule}, but is {values[first]} for {label(kind, first, names)}")


def real_array(name: str, value: Any) -> Vector:
    """A new C-ordered float64 array of any shape."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from None
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    if array.dtype.kind == "O":
        for item in array.flat:
            if not isinstance(item, numbers.Number) or isinstance(item, complex):
                raise TypeError(f"{name} must hold real numbers, not {type(item).__name__}")
    elif array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype.type.__name__.rstrip('_')}")
    return np.array(array, dtype=np.float64, order="C")


def check_range(
    name: str,
    values: Vector,
    kind: str,
    names: Names = None,
    *,
    least: float = -math.inf,
    strict: bool = False,
    finite: bool = True,
) -> None:
    """Refuse NaN, values below `least` (or at it, if `strict`) and, if `finite`, infinities."""
    if values.size == 0:
        return
    low = float(values) if values.ndim == 0 else values.min()
    if math.isnan(low):
        reject(name, values, np.isnan(values), "a number", kind, names)
    if low < least or (strict and low == least):
        bad = values <= least if strict else values < least
        reject(name, values, bad, f"{'above' if strict else 'at least'} {least:g}", kind, names)
    if finite and (low == -math.inf or (low if values.ndim == 0 else values.max()) == math.inf):
        reject(name, values, np.isinf(values), "finite", kind, names)


def compact_vector(
    name: str,
    value: Any,
    size: int,
    kind: str,
    names: Names = None,
    *,
    least: float = -math.inf,
    strict: bool = False,
    finite: bool = True,
    default: float | Vector | None = None,
    rows: list[Hashable] | None = None,
) -> Vector:
    """A new vector with an entry for each of `size` items, or a single entry that holds for them all.

    Mappings and Series are matched to the items by `in_order`, which explains `default` and `rows`.
    """
    if is_labelled(value):
        rest = {} if default is None else {"default": default}
        value = in_order(name, value, size, kind, names, rows=rows, **rest)
    array = real_array(name, value)
    if array.ndim and array.shape != (size,):
        raise ValueError(
            f"{name} must be one number or one for each {kind} ({size}), not shape {array.shape}"
        )
    check_range(name, array, kind, names, least=least, strict=strict, finite=finite)
    return array if array.ndim else array.reshape(1)


def vector(name: str, value: Any, size: int, kind: str, names: Names = None, **rules: Any) -> Vector:
    """A new vector with an entry for each of `size` items, under the `rules` of `compact_vector`."""
    return spread(compact_vector(name, value, size, kind, names, **rules), size)


def spread(compact: Vector, size: int) -> Vector:
    """A compact vector with an entry for each item: itself, if it has them already."""
    return compact if len(compact) == size else np.full(size, compact[0])


def kept(name: str, value: Any) -> Any:
    """A copy of an argument that meets its items later: labelled as it is, or else a `real_array`."""
    if not is_labelled(value):
        return real_array(name, value)
    return dict(value) if isinstance(value, Mapping) else value.copy()


def positions(name: str, value: Any, count: int, kind: str) -> Indices:
    """A new one-dimensional int64 array of positions among `count` items of a kind."""
    array = np.asarray(value)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a sequence of {kind} indices, not shape {array.shape}")
    if array.size == 0:
        return np.empty(0, np.int64)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold {kind} indices, not {array.dtype.type.__name__.rstrip('_')}")
    if array.dtype.kind == "f" and (array != np.floor(array)).any():
        reject(name, array, array != np.floor(array), "a whole number", "entry")
    if array.min() < 0 or array.max() >= count:
        rule = f"an index among the {count} {kind}s"
        reject(name, array, (array < 0) | (array >= count), rule, "entry")
    return array.astype(np.int64)


def distinct_names(name: str, value: Iterable[Hashable] | None, size: int, kind: str) -> Names:
    """One distinct name for each of `size` items, as a tuple; None stays None."""
    if value is None:
        return None
    names = column_names(as_list(value), row_labels(value))
    if len(names) != size:
        raise ValueError(f"{name} must have one name for each {kind} ({size}), not {len(names)}")
    refuse_repeats(name, names, kind)
    return names


def whole_number(name: str, value: Any, *, least: int) -> int:
    """An integer option."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def real_number(name: str, value: Any, *, least: float, strict: bool = False, finite: bool = True) -> float:
    """A real option."""
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    check_range(name, np.array(float(value)), "entry", least=least, strict=strict, finite=finite)
    return float(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """One of a few strings."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value
