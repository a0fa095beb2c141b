"""What the blocks are solved for: the optimum, or one of the programs that show why there is none."""

import enum
import math
from typing import NamedTuple

import numpy as np

from ..._core.sparse import Rows, stack, zeros
from ..._core.types import Indices, Mask, Vector
from ..._kernels.intake import kept_rows, opposite_rows, split_diagonal
from ...subsystems._packed import Packed


class Goal(enum.Enum):
    OPTIMUM = enum.auto()
    # The least squares of the rows' excess, whose multipliers are Farkas's if it is not zero.
    EXCESS_ALONE = enum.auto()
    EXCESS = enum.auto()
    POINT = enum.auto()  # any that is feasible
    RAY = enum.auto()  # the steepest, within a unit box

    @property
    def soft(self) -> bool:
        """Whether rows may be broken."""
        return self in (Goal.EXCESS_ALONE, Goal.EXCESS)


class Share(NamedTuple):
    """Some of the blocks, and their ports."""

    packed: Packed
    ports: Rows
    is_pin: Mask
    port_node: Indices  # the master's node for each port's net or resource
    master_size: int


class Program(NamedTuple):
    """Minimise ½ xᵀPx + ½ |root @ x|² + q·x within the rows' and variables' bounds."""

    diagonal: Vector | None  # of P
    below: Rows
    root: Rows
    q: Vector
    rows: Rows
    low: Vector
    high: Vector
    lb: Vector
    ub: Vector


def program(packed: Packed, goal: Goal) -> Program:
    """The blocks' own part of a goal. It may have more rows than they do, after theirs."""
    n, bounds = len(packed.q), (packed.low, packed.high, packed.lb, packed.ub)
    P, root, none = packed.P, packed.root, zeros(0, len(packed.q))
    if goal is Goal.OPTIMUM and P is not None:
        diagonal, below = split_diagonal(*P[:3], root.indices)
        return Program(diagonal, Rows(*below), root, packed.q, packed.rows, *bounds)
    if goal is not Goal.RAY:
        return Program(
            None, none, none, packed.q if goal is Goal.OPTIMUM else np.zeros(n), packed.rows, *bounds
        )
    level = np.zeros(0 if P is None else n)
    low, high = (np.append(np.where(np.isinf(end), end, 0), level) for end in bounds[:2])
    box = -1.0 * np.isinf(packed.lb), 1.0 * np.isinf(packed.ub)
    return Program(None, none, none, packed.q, stack([packed.rows, P or none]), low, high, *box)


class Ranges:
    """Joins each pair a·x <= u and -a·x <= -l, as people write ramps and ratings, into one row."""

    def __init__(self, given: Program) -> None:
        self._first, self._second = opposite_rows(*given.rows[:3], given.low, given.high)
        self.program, self._kept = given, np.ones(len(given.low), bool)
        if len(self._first):
            low, kept = given.low.copy(), self._kept
            low[self._first], kept[self._second] = -given.high[self._second], False
            rows = Rows(*kept_rows(*given.rows[:3], len(given.q), kept.view(np.uint8)))
            self.program = given._replace(rows=rows, low=low[kept], high=given.high[kept])

    def multipliers(self, joined: Vector) -> Vector:
        """Those of the rows as they were given."""
        if not len(self._first):
            return joined
        each = np.empty(len(self._kept))
        each[self._kept] = joined
        both = each[self._first]
        each[self._first], each[self._second] = np.maximum(both, 0), np.maximum(-both, 0)
        return each


def resource_bounds(limit: Vector, equal: Mask, goal: Goal) -> tuple[Vector, Vector]:
    """The least and the most of each resource that may be used."""
    if goal in (Goal.RAY, Goal.EXCESS_ALONE):
        limit = np.zeros(len(limit))
    return np.where(equal, limit, -math.inf), limit
