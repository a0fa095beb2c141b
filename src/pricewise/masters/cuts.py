"""The cutting-plane model that the masters and the certificate share: a cut for each piece and round."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Mask, Vector
from .programs import Program, largest, scaled_rows
from .solvers import Clarabel, Piqp, new_highs, run_highs
from .space import Space


class Lowest(NamedTuple):
    """The model's minimum, and the weights of the cuts that prove it."""

    point: Vector
    value: float
    weights: Vector


class CutModel:
    """Cuts ``constant + slope·u <= F_i(u)``, and walls ``constant + slope·u <= 0`` around the domain.

    `unit` is a rough length for each coordinate, equal within a group, and `scale` a rough size of one
    piece. The solvers work in those units. Each cut keeps a note for whoever made it.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.unit, self.scale = np.ones(space.size), 1.0
        self.slopes = sp.csr_array((0, space.size))
        self.constants: Vector = np.empty(0)
        self.piece: Indices = np.empty(0, np.int64)
        self.wall: Mask = np.empty(0, bool)
        self.notes: list[Any] = []
        self.rounds = 0
        self.seconds_left: Callable[[], float] = lambda: math.inf
        self._used: Indices = np.empty(0, np.int64)  # the last round in which each cut mattered
        self._places: dict[bytes, int] = {}
        self._room = 500 + 8 * (space.size + space.pieces)
        # Cuts wait here until the model is read, which the smooth methods seldom do.
        self._waiting: deque[tuple[Any, ...]] = deque(maxlen=max(50, 4 * self._room // space.pieces))
        self._highs: Any = None
        self._row_scales: Vector = np.empty(0)

    def rescale(self, unit: Vector, scale: float) -> None:
        """Change the solvers' units."""
        self.unit, self.scale, self._highs = unit, scale, None

    def add(self, constants: Vector, slopes: Vector, walls: Mask, notes: Sequence[Any]) -> None:
        """A cut for each piece whose constant is finite; `slopes` has an entry for each port."""
        self.rounds += 1
        self._waiting.append((constants, slopes, walls, notes))

    def update(self) -> int:
        """Take in the waiting cuts, and return how many were new. Weights refer to the cuts after this."""
        if not self._waiting:
            return 0
        self._forget()
        space, before = self.space, len(self.notes)
        parts: list[tuple[Any, ...]] = [(self.slopes, self.constants, self.piece, self.wall)]
        seen_again = []
        while self._waiting:
            constants, slopes, walls, notes = self._waiting.popleft()
            new = []
            for i in np.flatnonzero(np.isfinite(constants)).tolist():
                own = slopes[space.starts[i] : space.starts[i + 1]]
                key = b"%d %d %a " % (i, walls[i], float(constants[i])) + own.tobytes()
                place = self._places.setdefault(key, len(self.notes))
                if place == len(self.notes):
                    new.append(i)
                    self.notes.append(notes[i])
                else:
                    seen_again.append(place)
            every = sp.csr_array((slopes, space.index, space.starts), shape=(space.pieces, space.size))
            chosen = np.array(new, np.int64)
            parts.append((every[chosen], constants[chosen], chosen, walls[chosen]))
        self.slopes = sp.vstack([part[0] for part in parts], format="csr")
        self.slopes.sum_duplicates()
        self.slopes.eliminate_zeros()
        self.constants, self.piece, self.wall = (
            np.concatenate([part[k] for part in parts]) for k in (1, 2, 3)
        )
        self._used = np.r_[self._used, np.full(len(self.notes) - before, self.rounds)]
        self._used[seen_again] = self.rounds
        return len(self.notes) - before

    def _forget(self) -> None:
        if len(self.notes) <= self._room:
            return
        newest = np.zeros(self.space.pieces, np.int64)
        np.maximum.at(newest, self.piece[~self.wall], self._used[~self.wall])
        keep = self._used >= newest[self.piece] - np.where(self.wall, 100, 15)
        if self._highs is not None:
            gone = np.flatnonzero(~keep[: len(self._row_scales)]) + len(self.space.totals)
            self._highs.deleteRows(len(gone), gone.astype(np.int32))
            self._row_scales = self._row_scales[keep[: len(self._row_scales)]]
        kept = np.flatnonzero(keep)
        keys = list(self._places)
        self._places = {keys[old]: new for new, old in enumerate(kept.tolist())}
        self.notes = [self.notes[old] for old in kept.tolist()]
        self.slopes, self.constants = self.slopes[kept], self.constants[kept]
        self.piece, self.wall, self._used = self.piece[kept], self.wall[kept], self._used[kept]
        self._room = max(self._room, len(kept) * 5 // 4)

    def pieces_at(self, point: Vector) -> Vector:
        """The model of each piece at a point."""
        self.update()
        values = np.full(self.space.pieces, -math.inf)
        np.maximum.at(values, self.piece[~self.wall], (self.constants + self.slopes @ point)[~self.wall])
        return values

    def value_at(self, point: Vector) -> float:
        """The model of the whole at a point."""
        return float(self.space.linear @ point + self.pieces_at(point).sum())

    def _rows(self, which: Any) -> tuple[Any, Vector]:
        """Some cuts as rows over u / unit and the pieces / scale, and what each was divided by."""
        slopes = self.slopes[which]
        slopes.data = slopes.data * self.unit[slopes.indices]
        wall = self.wall[which]
        tops = largest(slopes)
        # Steep cuts are flattened part of the way, or the solvers' tolerances could not be met.
        divisors = np.where(wall, tops, np.maximum(self.scale, 1e-3 * tops))
        divisors = np.where(divisors > 0, divisors, np.abs(self.constants[which]) + 1e-300)
        cuts = np.flatnonzero(~wall)
        entries = np.full(len(cuts), -self.scale), (cuts, self.piece[which][cuts])
        heights = sp.csr_array(entries, shape=(len(wall), self.space.pieces))
        return scaled_rows(sp.hstack([slopes, heights], format="csr"), 1 / divisors), divisors

    def _group_rows(self, width: int) -> tuple[Any, Vector]:
        """The groups' sums over u / unit, with `width` columns, and their totals."""
        sums = self.space.sums
        units = sums @ self.unit / np.maximum(self.space.degree, 1)
        totals = np.divide(self.space.totals, units, out=np.zeros(len(units)), where=units > 0)
        return sp.csr_array((sums.data, sums.indices, sums.indptr), shape=(len(units), width)), totals

    def lowest(self, centre: Vector | None = None, radius: float = math.inf) -> Lowest | None:
        """The minimum within `radius` units of `centre`; None if there is none."""
        self.update()
        space, n = self.space, self.space.size
        if np.bincount(self.piece[~self.wall], minlength=space.pieces).min() == 0:
            return None
        if self._highs is None:
            self._highs, self._row_scales = new_highs(), np.empty(0)
            width = n + space.pieces
            self._highs.addVars(width, np.full(width, -math.inf), np.full(width, math.inf))
            cost = np.r_[space.linear * self.unit / self.scale, np.ones(space.pieces)]
            self._highs.changeColsCost(width, np.arange(width, dtype=np.int32), cost)
            sums, totals = self._group_rows(width)
            self._add_rows(sums, totals, totals)
        if len(self._row_scales) < len(self.notes):
            fresh = slice(len(self._row_scales), None)
            rows, divisors = self._rows(fresh)
            self._add_rows(rows, np.full(len(divisors), -math.inf), -self.constants[fresh] / divisors)
            self._row_scales = np.r_[self._row_scales, divisors]
        middle = np.zeros(n) if centre is None else centre / self.unit
        lower = np.maximum(middle - radius, space.lower / self.unit)
        self._highs.changeColsBounds(n, np.arange(n, dtype=np.int32), lower, middle + radius)
        # HiGHS's clock runs on from one solve to the next.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(self.seconds_left(), 0.0))
        status = run_highs(self._highs)
        if status != "optimal":
            if status == "failed":
                self._highs = None
            return None
        solution = self._highs.getSolution()
        weights = (
            np.maximum(-np.array(solution.row_dual)[len(space.totals) :], 0) * self.scale / self._row_scales
        )
        self._used[weights > 0] = self.rounds
        point = space.project(np.array(solution.col_value)[:n] * self.unit)
        return Lowest(point, self.value_at(point), weights)

    def _add_rows(self, rows: Any, low: Vector, high: Vector) -> None:
        self._highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)

    def proximal(self, centre: Vector, step: float) -> Vector | None:
        """The minimiser of the model / scale + ‖(u - centre) / unit‖² / (2 step)."""
        n, pieces = self.space.size, self.space.pieces
        self.update()
        heights = np.where(self.wall, 0.0, self.pieces_at(centre)[self.piece])
        rows, divisors = self._rows(slice(None))
        room = (heights - self.constants - self.slopes @ centre) / divisors
        hessian = sp.diags_array(np.r_[np.full(n, 1 / step), np.zeros(pieces)], format="csr")
        cost = np.r_[self.space.linear * self.unit / self.scale, np.ones(pieces)]
        found = self._move(centre, hessian, cost, rows, room)
        if found is None:
            return None
        self._used[found[1] > 1e-6] = self.rounds
        return found[0]

    def quadratic_step(
        self, centre: Vector, hessian: Any, cost: Vector, margin: float = 0.0
    ) -> Vector | None:
        """The minimiser of a quadratic in (u - centre) / unit, `margin` units inside the walls."""
        self.update()
        walls = np.flatnonzero(self.wall)
        rows, divisors = self._rows(walls)
        room = -(self.constants[walls] + self.slopes[walls] @ centre) / divisors - margin
        found = self._move(centre, hessian, cost, rows[:, : self.space.size], room)
        return None if found is None else found[0]

    def has_walls(self) -> bool:
        """Whether any point has been found outside the domain."""
        return bool(self.wall.any()) or any(batch[2].any() for batch in self._waiting)

    def beyond_walls(self, point: Vector) -> bool:
        """Whether a point is known to be outside the domain."""
        if not self.has_walls():
            return False
        self.update()
        terms = np.abs(self.constants) + abs(self.slopes) @ np.abs(point)
        return bool((self.constants + self.slopes @ point > 1e-9 * terms)[self.wall].any())

    def nearest(self, point: Vector) -> Vector | None:
        """A point near this one within the walls, and well within them if they leave room.

        Walls only touch a curved domain, so points on them would stay outside it for ever.
        """
        n = self.space.size
        identity = sp.eye_array(n, format="csr")
        edge = self.quadratic_step(point, identity, np.zeros(n)) if n and self.conflict() is None else None
        if edge is None:
            return None
        distance = float(np.abs((edge - point) / self.unit).max())
        # A point that is outside though on a wall shows that the domain is open.
        distance = distance if self.beyond_walls(point) else 1.0
        deep = self.quadratic_step(point, identity, np.zeros(n), 0.1 * distance)
        return edge if deep is None or np.abs((deep - edge) / self.unit).max() > 10 * distance else deep

    def _move(
        self, centre: Vector, hessian: Any, cost: Vector, rows: Any, room: Vector
    ) -> tuple[Vector, Vector] | None:
        space, width = self.space, len(cost)
        sums, totals = self._group_rows(width)
        level = np.zeros(len(totals))
        lb = np.r_[(space.lower - centre) / self.unit, np.full(width - space.size, -math.inf)]
        low, high = np.r_[np.full(len(room), -math.inf), level], np.r_[room, level]
        rows = sp.vstack([rows, sums], format="csr")
        if width <= 30 or rows.nnz > 0.15 * width * len(low) > 0:
            hessian, rows = hessian.toarray(), rows.toarray()
        program = Program(hessian, rows, low, high, lb, np.full(width, math.inf))
        for solver in (Piqp, Clarabel):
            answer = solver(program, 1.0).solve(cost, low, high, 1.0)
            if isinstance(answer, str):
                continue
            move, multipliers = answer
            if program.violation(move, 1 + np.abs(move).max()) <= 1e-7:
                return space.project(centre + move[: space.size] * self.unit), multipliers[: len(room)]
        return None

    def conflict(self) -> Vector | None:
        """Weights of walls that together leave no point; None if there is room between them."""
        self.update()
        walls, n = np.flatnonzero(self.wall), self.space.size
        if not len(walls):
            return None
        rows, divisors = self._rows(walls)
        rows = sp.hstack([rows[:, :n], -np.ones((len(walls), 1))], format="csr")
        sums, totals = self._group_rows(n + 1)
        low = np.r_[np.full(len(walls), -math.inf), totals]
        high = np.r_[-self.constants[walls] / divisors, totals]
        # The lower bounds are 0 or -inf, so the walls' own distances can set the tolerance.
        size = min(np.abs(high).max(), 1.0) or 1.0
        highs, rows = new_highs(), sp.vstack([rows, sums], format="csr")
        highs.addVars(n + 1, np.r_[self.space.lower, 0.0], np.full(n + 1, math.inf))
        highs.changeColCost(n, 1.0)
        highs.addRows(len(low), low / size, high / size, rows.nnz, rows.indptr, rows.indices, rows.data)
        if run_highs(highs) != "optimal" or highs.getSolution().col_value[n] <= max(1e-9, 1e-13 / size):
            return None
        weights = np.zeros(len(self.notes))
        weights[walls] = np.maximum(-np.array(highs.getSolution().row_dual)[: len(walls)], 0) / divisors
        return weights
