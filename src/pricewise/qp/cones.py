"""What the certificate and the scaling need to know of each kind of cone.

Neighbouring cones of one kind are handled together, as an array with a line for each. A kind has an
`inward` direction, and a `law`: weights under which the logarithms of its rows' sizes sum to about zero.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Mask, Vector
from .program import Cone, largest


class _SecondOrder:
    """The rotated form, s[0] s[1] >= ‖s[2:]‖², in which each factor keeps its digits and its own unit."""

    def __init__(self, cone: Cone) -> None:
        self.inward = (np.arange(cone.size) < 2).astype(np.float64)
        self.law = np.where(self.inward, 0.5, -1 / max(cone.size - 2, 1)) * (cone.size > 2)

    def holds(self, s: Vector, give: Vector) -> Mask:
        rest = np.maximum(np.abs(s) - give, 0)[:, 2:]
        return np.sqrt((s + give)[:, :2]).prod(axis=1) >= np.linalg.norm(rest, axis=1)

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        return self.holds(z * (1 + self.inward), give * (1 + self.inward))

    def balance(self, rows: Indices, sizes: Vector) -> list[tuple[Any, ...]]:
        """Also turns it into Clarabel's form, which starts with the factors' mean and difference."""
        own, (head, second) = sizes[rows], rows.T[:2]
        mean = np.sqrt(own[:, 0] * own[:, 1])
        top = np.maximum(mean, own[:, 2:].max(axis=1, initial=0.0))
        one, two = mean / top / own[:, 0] / 2, mean / top / own[:, 1] / 2
        turned = [(head, head, one), (head, second, two), (second, head, one), (second, second, -two)]
        return [*turned, (rows[:, 2:], rows[:, 2:], 1 / top[:, None])]


class _Semidefinite:
    """The upper triangle by columns, with √2 on the entries off the diagonal."""

    def __init__(self, cone: Cone) -> None:
        self._i, self._j = np.tril_indices(cone.arguments[0])
        self._diagonal = self._i == self._j
        self.inward, self.law = self._diagonal.astype(np.float64), np.zeros(cone.size)

    def holds(self, s: Vector, give: Vector) -> Mask:
        matrices = np.zeros((len(s), self._i[-1] + 1, self._i[-1] + 1))
        diagonal = s[:, self._diagonal] + give[:, self._diagonal] * len(matrices[0])
        roots = np.sqrt(np.maximum(diagonal, np.finfo(float).tiny))
        entries = np.where(self._diagonal, diagonal[:, self._i], s / math.sqrt(2))
        matrices[:, self._i, self._j] = np.clip(entries / roots[:, self._i] / roots[:, self._j], -2, 2)
        return np.linalg.eigvalsh(matrices)[:, 0] >= 0

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        return self.holds(z, give)

    def balance(self, rows: Indices, sizes: Vector) -> list[tuple[Any, ...]]:
        roots = np.sqrt(sizes[rows[:, self._diagonal]])
        return [(rows, rows, 1 / (roots[:, self._i] * roots[:, self._j]))]


class _Exponential:
    """b exp(a / b) <= c."""

    def __init__(self, cone: Cone) -> None:
        self.inward, self.law = np.array([-1.0, 1.0, 1.0]), np.array([1.0, -1.0, 0.0])

    def holds(self, s: Vector, give: Vector) -> Mask:
        a, b, c = (s + give * self.inward).T
        return (b >= 0) & (c >= 0) & (a <= np.where(b > 0, b * np.log(c / b), 0) + give[:, 1])

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        turned = np.c_[z[:, 0] - z[:, 1], -z[:, 0], z[:, 2]]
        return self.holds(turned, np.c_[give[:, 0] + give[:, 1], give[:, 0], give[:, 2]])

    def balance(self, rows: Indices, sizes: Vector) -> list[tuple[Any, ...]]:
        a, b, c = rows.T
        B, C = sizes[b], sizes[c]
        return [(a, a, 1 / B), (a, b, np.log(B / C) / B), (b, b, 1 / B), (c, c, 1 / C)]


class _Power:
    """Π s[k] ** powers[k] >= |s[-1]|."""

    def __init__(self, cone: Cone) -> None:
        first = cone.arguments[0]
        self._powers = np.array(first if np.ndim(first) else [first, 1 - first])
        self.inward, self.law = np.r_[np.ones(len(self._powers)), 0.0], np.r_[self._powers, -1.0]

    def holds(self, s: Vector, give: Vector) -> Mask:
        return ((s + give)[:, :-1] ** self._powers).prod(axis=1) + give[:, -1] >= np.abs(s[:, -1])

    def holds_dual(self, z: Vector, give: Vector) -> Mask:
        return self.holds(z / np.r_[self._powers, 1], give / np.r_[self._powers, 1])

    def balance(self, rows: Indices, sizes: Vector) -> list[tuple[Any, ...]]:
        factors = 1 / sizes[rows[:, :-1]]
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

    def laws(self, height: int) -> Any:
        """Each cone's law, as a row over a program's rows."""
        matrix = sp.block_diag(
            [sp.kron(sp.eye_array(len(rows)), kind.law[None]) for kind, rows in self._groups]
        )
        matrix.resize(matrix.shape[0], height)
        return matrix

    def balance(self, matrix: Any, ends: Vector) -> Any:
        """A matrix that maps each cone onto Clarabel's, and brings its rows and ends near 1."""
        sizes = np.maximum(largest(matrix), np.abs(ends))
        sizes[sizes == 0] = 1
        parts = [
            np.broadcast_arrays(*each) for kind, rows in self._groups for each in kind.balance(rows, sizes)
        ]
        i, j, entries = (np.concatenate(each, axis=None) for each in zip(*parts, strict=True))
        return sp.csr_array((entries, (i, j)), shape=(len(ends), len(ends)))


def _grouped(cones: tuple[Cone, ...]) -> Iterator[tuple[Any, Indices]]:
    start = 0
    for cone, same in itertools.groupby(cones):
        rows = start + np.arange(len(list(same)) * cone.size).reshape(-1, cone.size)
        yield _KINDS[cone.name](cone), rows
        start += rows.size
