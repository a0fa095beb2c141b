"""The coupling as users state it: resources, and the net of each public variable."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.checks import distinct_names, label, real_array, vector
from .._core.labels import in_order, is_frame, is_labelled, is_series, matrix_in_order, own_names
from .._core.sparse import Rows, finite_rows, zeros
from .._core.types import Indices, Mask, Names

PublicNames: TypeAlias = Callable[[int], Names]
"""The names of a subsystem's public variables, from its position."""

_NOTHING = object()


class Resources:
    """Shared resources: Σ use[i] @ y_i <= limit, where y_i is subsystem i's public variables.

    Parameters
    ----------
    use : sequence or mapping of matrices
        For each subsystem, a dense or sparse matrix of resources × public variables, or None if it uses
        nothing. A vector is one resource's row. A mapping is keyed as the subsystems are, and may leave
        some out.
    limit : float or array_like
    equal : bool or sequence of bool
        Whether all the rows, or which of them, must hold with equality.
    names : sequence, optional
        The resources' names, for messages and tables.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.Resources([[[1, 0], [0, 1]], [[2], [1]]], limit=[4, 3], names=["steel", "hours"])
    <Resources: 2 rows>
    """

    def __init__(
        self,
        use: Sequence[Any] | Mapping[Hashable, Any],
        limit: ArrayLike,
        equal: bool | ArrayLike = False,
        *,
        names: Iterable[Hashable] | None = None,
    ) -> None:
        if sp.issparse(use) or not isinstance(use, Iterable):
            raise TypeError(f"use must hold a matrix for each subsystem, not be a {type(use).__name__}")
        if is_frame(use):
            raise TypeError("use must hold a matrix for each subsystem, not be one DataFrame")
        given = dict(use.items() if isinstance(use, Mapping) else enumerate(use))
        # The subsystems' names are not known yet, so labels are kept, with the keys of `_use` as entries.
        self._keys: Any = {key: key for key in given} if isinstance(use, Mapping) else range(len(given))
        if is_series(use):
            self._keys = type(use)(self._keys, index=use.index)  # type: ignore[call-arg, union-attr]
        self._frames = {key: each.copy() for key, each in given.items() if _is_table(each)}
        self._use = {key: _use_matrix(key, each) for key, each in given.items() if each is not None}
        heights = {key: matrix.shape[0] for key, matrix in self._use.items()}
        count = next(iter(heights.values()), len(limit) if isinstance(limit, Mapping) else np.size(limit))
        for key, height in heights.items():
            if height != count:
                raise ValueError(f"use[{key!r}] must have a row for each resource ({count}), not {height}")
        if names is None:
            names = own_names(limit, *filter(is_frame, self._frames.values()))
        self.names = distinct_names("names", names, count, "resource")
        self.limit = vector("limit", limit, count, "resource", self.names)
        flags = vector("equal", equal, count, "resource", self.names, default=False)
        if ((flags != 0) & (flags != 1)).any():
            raise ValueError("equal must be True or False, or one of them for each resource")
        self.equal: Mask = flags == 1
        self.limit.flags.writeable = self.equal.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Resources: {len(self.limit)} rows>"

    def _matrices(self, sizes: list[int], names: Names, public_names: PublicNames) -> list[Rows]:
        """Each subsystem's use, in their order."""
        count, keys = len(self.limit), self._keys
        if is_labelled(keys):
            keys = in_order("use", keys, len(sizes), "subsystem", names, default=_NOTHING)
        if len(keys) != len(sizes):
            raise ValueError(f"use must have a matrix for each subsystem ({len(sizes)}), not {len(keys)}")
        uses = []
        for i, (key, size) in enumerate(zip(keys, sizes, strict=True)):
            use = self._use.get(key) or zeros(count, size)
            if key in self._frames:
                table, name, columns = self._frames[key], f"use[{key!r}]", public_names(i)
                if is_frame(table):
                    table = matrix_in_order(name, table, ("resource", self.names), ("variable", columns))
                else:
                    table = in_order(name, table, size, "variable", columns)
                use = _use_matrix(key, table)
            if use.shape[1] != size:
                who = label("subsystem", i, names)
                raise ValueError(
                    f"use must have a column for each public variable of {who} ({size}), not {use.shape[1]}"
                )
            uses.append(use)
        return uses


def _is_table(value: Any) -> bool:
    return type(value) is not sp.csr_array and (is_frame(value) or is_series(value))


def _use_matrix(key: Hashable, value: Any) -> Rows:
    name = f"use[{key!r}]"
    if type(value) is not sp.csr_array and not sp.issparse(value):
        value = np.atleast_2d(value if type(value) is np.ndarray else real_array(name, value))
    return finite_rows(name, value)


def _plain_nets(nets: list[Any], sizes: list[int]) -> Indices | None:
    """The nets end to end, if they are all arrays of valid indices."""
    if not all(type(own) is np.ndarray and own.ndim == 1 and own.dtype.kind == "i" for own in nets):
        return None
    flat = np.concatenate(nets, dtype=np.int64)
    sound = list(map(len, nets)) == sizes and flat.min(initial=0) >= -1 and flat.max(initial=0) < 2**31
    return flat if sound else None


def read_nets(
    nets: Any, sizes: list[int], names: Names, public_names: PublicNames
) -> tuple[Indices, Names, int]:
    """The net of each public variable (-1 for none), the nets' names if they have any, and their count."""
    if isinstance(nets, Mapping) or is_series(nets):
        nets = in_order("nets", nets, len(sizes), "subsystem", names, default=None)
    elif is_frame(nets):
        nets = matrix_in_order("nets", nets, ("subsystem", names), ("variable", None))
    elif not isinstance(nets, Iterable) or isinstance(nets, str):
        raise TypeError(f"nets must hold a sequence for each subsystem, not be a {type(nets).__name__}")
    nets = list(nets)
    if len(nets) != len(sizes):
        raise ValueError(f"nets must have an entry for each subsystem ({len(sizes)}), not {len(nets)}")
    if (plain := _plain_nets(nets, sizes)) is not None:
        return plain, None, int(plain.max(initial=-1)) + 1
    flat: list[Any] = []
    for i, (own, size) in enumerate(zip(nets, sizes, strict=True)):
        if is_labelled(own):
            own = in_order("nets", own, size, "variable", public_names(i), default=None)
        own = [None] * size if own is None else own.tolist() if isinstance(own, np.ndarray) else own
        own = list(own) if isinstance(own, Iterable) and not isinstance(own, str) else [own]
        if len(own) != size:
            who = label("subsystem", i, names)
            raise ValueError(
                f"nets must have an entry for each public variable of {who} ({size}), not {len(own)}"
            )
        for net in own:
            if type(net) is int and 0 <= net < 2**31:
                flat.append(net)
                continue
            number, hashable = isinstance(net, numbers.Real), isinstance(net, Hashable)
            if not hashable or (number and not (-1 <= net < 2**31 and net == int(net))):
                who = label("subsystem", i, names)
                raise ValueError(f"nets must hold indices, names or None, but has {net!r} for {who}")
            flat.append(net if not number else None if net == -1 else int(net))
    used = list(dict.fromkeys(net for net in flat if net is not None))
    if all(isinstance(net, int) for net in used):
        return (
            np.array([-1 if net is None else net for net in flat], np.int64),
            None,
            max(used, default=-1) + 1,
        )
    place = {net: k for k, net in enumerate(used)}
    return np.array([place.get(net, -1) for net in flat], np.int64), tuple(used), len(used)
