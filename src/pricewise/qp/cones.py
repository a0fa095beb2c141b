"""What the certificate and the scaling need to know of each kind of cone.

Neighbouring cones of one kind are handled together, as an array with a line for each.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Mask, Vector
from .program import Cone


class _SecondOrder:
    """s[0] >= ‖s[1:]‖."""

    def __init__(self, cone: Cone) -> None:
        self.inward = np.eye(1, cone.size)[0]

    def holds(self, s: Vector, give: Vector) -> Mask:
        return s[:, 0] + give.max(axis=1) >= np.linalg.norm(s[:, 1:], axis=1)

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        return self.holds(z, give)

    def balance(self, rows: Indices, sizes: Any) -> list[tuple[Any, ...]]:
        """A product of s[0] + s[1] and s[0] - s[1] is written so, and each factor may have its own unit."""
        own = sizes(rows)
        if rows.shape[1] < 3:
            return [(rows, rows, 1 / own.max(axis=1, keepdims=True))]
        head, second, rest = rows[:, 0], rows[:, 1], rows[:, 2:]
        plus, minus = 1 / sizes(head, second, 1), 1 / sizes(head, second, -1)
        mean = np.sqrt(plus * minus)
        shrink = 1 / np.maximum(mean * own[:, 2:].max(axis=1), 1)
        same, other = shrink * (plus + minus) / 2, shrink * (plus - minus) / 2
        turned = [(head, head, same), (second, second, same), (head, second, other), (second, head, other)]
        return [*turned, (rest, rest, (shrink * mean)[:, None])]


class _Semidefinite:
    """The upper triangle by columns, with √2 on the entries off the diagonal."""

    def __init__(self, cone: Cone) -> None:
        self._i, self._j = np.tril_indices(cone.arguments[0])
        self._diagonal = self._i == self._j
        self.inward = self._diagonal.astype(np.float64)

    def holds(self, s: Vector, give: Vector) -> Mask:
        matrices = np.zeros((len(s), self._i[-1] + 1, self._i[-1] + 1))
        matrices[:, self._i, self._j] = np.where(self._diagonal, s, s / math.sqrt(2))
        return np.linalg.eigvalsh(matrices)[:, 0] + give.max(axis=1) >= 0

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        return self.holds(z, give)

    def balance(self, rows: Indices, sizes: Any) -> list[tuple[Any, ...]]:
        roots = np.sqrt(sizes(rows[:, self._diagonal]))
        return [(rows, rows, 1 / (roots[:, self._i] * roots[:, self._j]))]


class _Exponential:
    """b exp(a / b) <= c."""

    def __init__(self, cone: Cone) -> None:
        self.inward = np.array([-1.0, 1.0, 1.0])

    def holds(self, s: Vector, give: Vector) -> Mask:
        a, b, c = (s + give * self.inward).T
        return (b >= 0) & (c >= 0) & (a <= np.where(b > 0, b * np.log(c / b), 0) + give[:, 1])

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        turned = np.c_[z[:, 0] - z[:, 1], -z[:, 0], z[:, 2]]
        return self.holds(turned, np.c_[give[:, 0] + give[:, 1], give[:, 0], give[:, 2]])

    def balance(self, rows: Indices, sizes: Any) -> list[tuple[Any, ...]]:
        a, b, c = rows.T
        B, C = sizes(b), sizes(c)
        return [(a, a, 1 / B), (a, b, np.log(B / C) / B), (b, b, 1 / B), (c, c, 1 / C)]


class _Power:
    """Π s[k] ** powers[k] >= |s[-1]|."""

    def __init__(self, cone: Cone) -> None:
        first = cone.arguments[0]
        self._powers = np.array(first if np.ndim(first) else [first, 1 - first])
        self.inward = np.r_[np.ones(len(self._powers)), 0.0]

    def holds(self, s: Vector, give: Vector) -> Mask:
        return ((s + give)[:, :-1] ** self._powers).prod(axis=1) + give[:, -1] >= np.abs(s[:, -1])

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        return self.holds(z / np.r_[self._powers, 1], give / np.r_[self._powers, 1])

    def balance(self, rows: Indices, sizes: Any) -> list[tuple[Any, ...]]:
        factors = 1 / sizes(rows[:, :-1])
        return [(rows, rows, np.c_[factors, (factors**self._powers).prod(axis=1)])]


_KINDS: dict[str, Any] = {
    "SecondOrderConeT": _SecondOrder,
    "PSDTriangleConeT": _Semidefinite,
    "ExponentialConeT": _Exponential,
    "PowerConeT": _Power,
    "GenPowerConeT": _Power,
}


class Cones:
    """A program's cones, over its first rows."""

    def __init__(self, cones: tuple[Cone, ...]) -> None:
        self._groups = list(_grouped(cones))

    def broken(self, values: Vector, give: Vector, dual: bool = False) -> Indices:
        """The rows of the cones, or their duals, that `values` misses though each may move by `give`."""
        with np.errstate(all="ignore"):
            found = [
                rows[~(kind.holds_dual if dual else kind.holds)(values[rows], give[rows])]
                for kind, rows in self._groups
            ]
        return np.concatenate(found, axis=None)

    def inward(self) -> Vector:
        """A direction into the interior of every cone."""
        return np.concatenate([np.tile(kind.inward, len(rows)) for kind, rows in self._groups])

    def balance(self, matrix: Any, ends: Vector) -> Any:
        """A matrix that maps each cone onto itself, and brings its rows and ends near 1."""
        whole = sp.hstack([matrix, ends[:, None]], format="csr")

        def sizes(rows: Indices, others: Indices | None = None, sign: int = 0) -> Vector:
            chosen = whole[rows.ravel()] if others is None else whole[rows] + sign * whole[others]
            found = abs(chosen).max(axis=1).toarray().reshape(rows.shape)
            return np.where(found > 0, found, 1.0)

        parts = [
            np.broadcast_arrays(*part) for kind, rows in self._groups for part in kind.balance(rows, sizes)
        ]
        i, j, entries = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
        return sp.csr_array((entries, (i, j)), shape=(len(ends), len(ends)))


def _grouped(cones: tuple[Cone, ...]) -> Iterator[tuple[Any, Indices]]:
    start = 0
    for cone, same in itertools.groupby(cones):
        rows = start + np.arange(len(list(same)) * cone.size).reshape(-1, cone.size)
        yield _KINDS[cone.name](cone), rows
        start += rows.size
