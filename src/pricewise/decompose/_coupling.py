"""Nets and resources as one thing: ports.

A subsystem has a port for each public variable on a net (a pin), then one for each resource that it
uses. The ports' values are ``matrix @ y``. A net's pins must agree, and a resource's ports must sum to
its limit or less. On the dual side a resource's ports share a price, and a net's prices sum to zero; on
the primal side a net's pins share a value, and a resource's amounts sum to its limit.
"""

import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.checks import distinct_names, label, real_array, vector
from .._core.labels import in_order, is_frame, is_labelled, is_series, matrix_in_order, own_names
from .._core.sparse import Rows, finite_rows, zeros
from .._core.types import Indices, Mask, Names, Vector
from .._kernels import intake
from .._kernels import nets as kernels
from ..cuts.space import Space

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
                elif columns is not None:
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


def _read_nets(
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
        if is_labelled(own) and (variables := public_names(i)) is not None:
            own = in_order("nets", own, size, "variable", variables, default=None)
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


class Coupling:
    """The ports of a problem. The vector y holds all the subsystems' public variables, end to end."""

    def __init__(
        self,
        sizes: list[int],
        names: Names,
        nets: Any,
        resources: Resources | None,
        public_names: PublicNames = lambda _: None,
    ) -> None:
        self.offsets = np.cumsum([0, *sizes], dtype=np.int64)
        self.net_names: Names = None
        self.net_count = 0
        self.pinned = self.net_numbers = self.pin_net = np.empty(0, np.int64)
        if nets is not None:
            net_of, self.net_names, self.net_count = _read_nets(nets, sizes, names, public_names)
            self.pinned = np.flatnonzero(net_of >= 0)
            # Inside, nets are numbered without the gaps that the user's numbers may have.
            self.net_numbers = np.unique(net_of[self.pinned])
            self.pin_net = np.searchsorted(self.net_numbers, net_of[self.pinned]).astype(np.int64)
        self.limit, self.equal, self.resource_names = np.empty(0), np.empty(0, bool), None
        uses = []
        if resources is not None:
            if not isinstance(resources, Resources):
                raise TypeError(f"resources must be a Resources, not {type(resources).__name__}")
            self.limit, self.equal, self.resource_names = resources.limit, resources.equal, resources.names
            uses = resources._matrices(sizes, names, public_names)
        ports = intake.ports(uses, self.pinned, self.offsets)
        self.ports, (self.starts, self.is_pin, self.port_row) = Rows(*ports[:4]), ports[4:]

    @cached_property
    def matrix(self) -> Any:
        """`ports`, for SciPy."""
        return self.ports.csr()

    @cached_property
    def magnitudes(self) -> Any:
        return abs(self.matrix)

    @cached_property
    def _transposes(self) -> tuple[Any, Any]:
        return self.matrix.T, self.magnitudes.T

    @cached_property
    def port_equal(self) -> Mask:
        return np.append(self.equal, True)[self._index(len(self.equal), self.port_row)]

    @cached_property
    def uses(self) -> list[Any]:
        """Each subsystem's block of `matrix`."""
        (indptr, indices, data, _), uses = self.ports, []
        for (top, bottom), (left, right) in zip(pairwise(self.starts), pairwise(self.offsets), strict=True):
            own = slice(indptr[top], indptr[bottom])
            parts = data[own], indices[own] - int(left), indptr[top : bottom + 1] - indptr[top]
            uses.append(sp.csr_array(parts, shape=(bottom - top, right - left)))
        return uses

    def _index(self, pins: Indices | int, shares: Indices) -> Indices:
        index = np.empty(len(self.is_pin), np.int64)
        index[self.is_pin], index[~self.is_pin] = pins, shares
        return index

    @cached_property
    def dual(self) -> Space:
        """The prices: one for each resource, then one for each pin."""
        rows, pins = len(self.limit), len(self.pin_net)
        return Space(
            linear=np.r_[self.limit, np.zeros(pins)],
            lower=np.r_[np.where(self.equal, -math.inf, 0.0), np.full(pins, -math.inf)],
            group=np.r_[np.full(rows, -1, np.int64), self.pin_net],
            totals=np.zeros(len(self.net_numbers)),
            index=self._index(rows + np.arange(pins), self.port_row),
            starts=self.starts,
        )

    @cached_property
    def primal(self) -> Space:
        """The amounts: a value for each net, then a share for each port on a resource."""
        nets, shares = len(self.net_numbers), len(self.port_row)
        return Space(
            linear=np.zeros(nets + shares),
            lower=np.full(nets + shares, -math.inf),
            group=np.r_[np.full(nets, -1, np.int64), self.port_row],
            totals=self.limit,
            index=self._index(self.pin_net, nets + np.arange(shares)),
            starts=self.starts,
        )

    def per_port(self, vector: Vector) -> list[Vector]:
        """A vector over the ports, split by subsystem."""
        return [vector[a:b] for a, b in zip(self.starts[:-1].tolist(), self.starts[1:].tolist(), strict=True)]

    def per_public(self, vector: Vector) -> list[Vector]:
        """A vector over the public variables, split by subsystem."""
        return [
            vector[a:b] for a, b in zip(self.offsets[:-1].tolist(), self.offsets[1:].tolist(), strict=True)
        ]

    def public_prices(self, port_prices: Vector) -> tuple[Vector, Vector]:
        """The price of each public variable, and the size of the terms that it is the sum of."""
        return self._transposes[0] @ port_prices, self._transposes[1] @ np.abs(port_prices)

    def net_average(self, ports: Vector) -> Vector:
        """The mean of each net's pins."""
        out = np.empty(len(self.net_numbers))
        kernels.average(self.pin_net, self.dual.degree, ports[self.is_pin], out)
        return out

    def used(self, ports: Vector) -> Vector:
        """The sum of each resource's ports."""
        out = np.empty(len(self.limit))
        kernels.total(self.port_row, ports[~self.is_pin], out)
        return out

    def even_shares(self) -> Vector:
        """For each port, the size of an even share of its resource's limit; 0 for a pin."""
        return np.abs(self.primal.project(np.zeros(self.primal.size)))[self.primal.index]

    def nearest_amounts(self, ports: Vector) -> Vector:
        """The primal point nearest to the ports' values: nets averaged, and each excess shared evenly."""
        return self.primal.project(np.r_[self.net_average(ports), ports[~self.is_pin]])

    def nearest_prices(self, port_prices: Vector) -> Vector:
        """The dual point nearest to a price for each port."""
        shared = self.used(port_prices) / np.maximum(self.primal.degree, 1)
        return self.dual.project(np.r_[shared, port_prices[self.is_pin]])

    def excess(self, ports: Vector, limit: Vector) -> Vector:
        """By how much each resource and each pin breaks the coupling, in the order of the prices."""
        over = self.used(ports) - limit
        apart = ports[self.is_pin] - self.net_average(ports)[self.pin_net]
        return np.concatenate([np.where(self.equal, np.abs(over), np.maximum(over, 0)), np.abs(apart)])

    def spread(self, sizes: Vector) -> Vector:
        """From sizes of the ports, the size of each resource's sum and each pin's net."""
        return np.concatenate([self.used(sizes), self.net_average(sizes)[self.pin_net]])
