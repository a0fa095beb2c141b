"""The cuts themselves: one for each piece and round, kept for as long as they matter."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.sparse import Rows
from .._core.types import Indices, Mask, Vector
from ..qp.program import largest, scaled
from .space import Space

# Cuts are forgotten only beyond this many, and this many more for each coordinate and piece.
_ROOM, _ROOM_EACH = 500, 8
# An unused cut then goes after this many rounds; a feasibility cut, which costs a round to find, later.
_MEMORY, _FEASIBILITY_MEMORY = 15, 100
# A steep cut is divided down to this slope, or the solvers' tolerances could not be met.
_STEEPEST = 1e3
# A point breaks a feasibility cut if it does so by this share of the cut's terms.
_BROKEN = 1e-10


class _Round(NamedTuple):
    constants: Vector
    slopes: Vector
    feasibility: Mask
    note: Callable[[int], Any]


class Cuts:
    """Optimality cuts ``constant + slope·u <= F_i(u)``, and feasibility cuts ``constant + slope·u <= 0``.

    `unit` is a rough length for each coordinate, equal within a group, and `scale` a rough size of one
    piece. The solvers work in those units. Each cut keeps a note for whoever made it.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.unit, self.scale = np.ones(space.size), 1.0
        self.slopes = sp.csr_array((0, space.size))
        self.constants: Vector = np.empty(0)
        self.piece: Indices = np.empty(0, np.int64)
        self.feasibility: Mask = np.empty(0, bool)
        self.notes: list[Any] = []
        self._rounds = 0
        self._used: Indices = np.empty(0, np.int64)  # the last round in which each cut mattered
        self._places: dict[bytes, int] = {}
        self._room = _ROOM + _ROOM_EACH * (space.size + space.pieces)
        # Cuts wait here until the model is read, which the smooth methods seldom do.
        self._waiting: deque[_Round] = deque(maxlen=max(50, 4 * self._room // space.pieces))

    def add(self, constants: Vector, slopes: Vector, feasibility: Mask, note: Callable[[int], Any]) -> None:
        """A cut for each piece whose constant is finite. `slopes` has an entry for each port."""
        self._rounds += 1
        self._waiting.append(_Round(constants, slopes, feasibility, note))

    def update(self) -> int:
        """Take in the waiting cuts, and return how many were new. Weights refer to the cuts after this."""
        if not self._waiting:
            return 0
        if len(self.notes) > self._room:
            self._forget(self._recent())
        space, before = self.space, len(self.notes)
        parts: list[tuple[Any, ...]] = [(self.slopes, self.constants, self.piece, self.feasibility)]
        repeated: list[int] = []
        while self._waiting:
            cuts = self._waiting.popleft()
            new = self._register(cuts, repeated)
            every = sp.csr_array((cuts.slopes, space.index, space.starts), shape=(space.pieces, space.size))
            parts.append((every[new], cuts.constants[new], new, cuts.feasibility[new]))
        slopes, *rest = zip(*parts, strict=True)
        self.slopes = sp.vstack(slopes, format="csr")
        self.slopes.sum_duplicates()
        self.slopes.eliminate_zeros()
        self.constants, self.piece, self.feasibility = map(np.concatenate, rest)
        self._used = np.r_[self._used, np.full(len(self.notes) - before, self._rounds)]
        self.mark_used(repeated)
        return len(self.notes) - before

    def mark_used(self, cuts: Any) -> None:
        """Keep these cuts from being forgotten soon."""
        self._used[cuts] = self._rounds

    def _register(self, cuts: _Round, repeated: list[int]) -> Indices:
        """The pieces whose cuts are new. The places of the others go into `repeated`."""
        starts, new = self.space.starts.tolist(), []
        heads = np.c_[np.arange(len(cuts.constants)), cuts.feasibility, cuts.constants]
        for i in np.flatnonzero(np.isfinite(cuts.constants)).tolist():
            key = heads[i].tobytes() + cuts.slopes[starts[i] : starts[i + 1]].tobytes()
            if (place := self._places.setdefault(key, len(self.notes))) < len(self.notes):
                repeated.append(place)
            else:
                new.append(i)
                self.notes.append(cuts.note(i))
        return np.array(new, np.int64)

    def _recent(self) -> Mask:
        newest = np.zeros(self.space.pieces, np.int64)
        np.maximum.at(newest, self.piece[~self.feasibility], self._used[~self.feasibility])
        return self._used >= newest[self.piece] - np.where(self.feasibility, _FEASIBILITY_MEMORY, _MEMORY)

    def _forget(self, keep: Mask) -> None:
        kept, keys = np.flatnonzero(keep), list(self._places)
        self._places = {keys[old]: new for new, old in enumerate(kept.tolist())}
        self.notes = [self.notes[old] for old in kept.tolist()]
        self.slopes, self.constants = self.slopes[kept], self.constants[kept]
        self.piece, self.feasibility, self._used = self.piece[kept], self.feasibility[kept], self._used[kept]
        self._room = max(self._room, len(kept) * 5 // 4)

    def pieces_at(self, point: Vector) -> Vector:
        """The model of each piece at a point."""
        self.update()
        values, optimality = np.full(self.space.pieces, -math.inf), ~self.feasibility
        np.maximum.at(values, self.piece[optimality], (self.constants + self.slopes @ point)[optimality])
        return values

    def value_at(self, point: Vector) -> float:
        """The model of the whole at a point."""
        return float(self.space.linear @ point + self.pieces_at(point).sum())

    def has_feasibility_cuts(self) -> bool:
        """Whether any point has been found outside the domain."""
        return bool(self.feasibility.any()) or any(cuts.feasibility.any() for cuts in self._waiting)

    def excludes(self, point: Vector) -> bool:
        """Whether a point is known to be outside the domain."""
        if not self.has_feasibility_cuts():
            return False
        self.update()
        terms = np.abs(self.constants) + abs(self.slopes) @ np.abs(point)
        return bool((self.constants + self.slopes @ point > _BROKEN * terms)[self.feasibility].any())

    def rows(self, which: Any, heights: bool = True) -> tuple[Rows, Vector]:
        """Some cuts over u / unit, and the pieces / scale if `heights`; and what each was divided by."""
        slopes, feasibility = self.slopes[which], self.feasibility[which]
        count, n = slopes.shape
        rows = Rows(slopes.indptr, slopes.indices, slopes.data * self.unit[slopes.indices], (count, n))
        tops = largest(rows)
        divisors = np.where(feasibility, tops, np.maximum(self.scale, tops / _STEEPEST))
        divisors = np.where(divisors > 0, divisors, np.abs(self.constants[which]))
        divisors[divisors == 0] = 1
        if heights:
            ends = rows.indptr[1:][~feasibility]
            rows = Rows(
                rows.indptr + np.r_[0, np.cumsum(~feasibility)],
                np.insert(rows.indices, ends, n + self.piece[which][~feasibility]),
                np.insert(rows.data, ends, -self.scale),
                (count, n + self.space.pieces),
            )
        rows = rows._replace(indptr=rows.indptr.astype(np.int32), indices=rows.indices.astype(np.int32))
        return scaled(rows, 1 / divisors, np.ones(rows.shape[1])), divisors

    def group_rows(self, width: int) -> tuple[Rows, Vector]:
        """The groups' sums over u / unit, with `width` columns, and their totals."""
        sums = self.space.sums
        units = sums @ self.unit / np.maximum(self.space.degree, 1)
        totals = np.divide(self.space.totals, units, out=np.zeros(len(units)), where=units > 0)
        return Rows(
            sums.indptr.astype(np.int32), sums.indices.astype(np.int32), sums.data, (len(units), width)
        ), totals

    def costs(self) -> Vector:
        """The model as a linear cost of u / unit and the pieces / scale."""
        return np.r_[self.space.linear * self.unit / self.scale, np.ones(self.space.pieces)]
