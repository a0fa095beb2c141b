"""What the blocks are solved for: the optimum, or one of the programs that show why there is none."""

import enum
import math
from typing import NamedTuple

import numpy as np

from ..._core.sparse import Rows, diagonal, stack, zeros
from ..._core.types import Indices, Mask, Vector
from ...subsystems._packed import Packed, hessians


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

    P: Rows | None
    root: Rows
    q: Vector
    rows: Rows
    low: Vector
    high: Vector
    lb: Vector
    ub: Vector


def program(packed: Packed, goal: Goal) -> Program:
    """The blocks' own part of a goal. It may have more rows than they do, after theirs."""
    n, rows = len(packed.q), packed.rows
    rows = Rows(rows.indptr, rows.indices, rows.data, rows.shape)
    if goal not in (Goal.OPTIMUM, Goal.RAY):
        return Program(None, zeros(0, n), np.zeros(n), rows, packed.low, packed.high, packed.lb, packed.ub)
    P, root = _curvature(packed)
    if goal is Goal.OPTIMUM:
        return Program(P, root, packed.q, rows, packed.low, packed.high, packed.lb, packed.ub)
    rows = stack([rows, root, P or zeros(0, n)])
    level = np.zeros(rows.shape[0] - len(packed.low))
    low, high = (np.append(np.where(np.isinf(end), end, 0), level) for end in (packed.low, packed.high))
    return Program(
        None, zeros(0, n), packed.q, rows, low, high, -1.0 * np.isinf(packed.lb), 1.0 * np.isinf(packed.ub)
    )


def resource_bounds(limit: Vector, equal: Mask, goal: Goal) -> tuple[Vector, Vector]:
    """The least and the most of each resource that may be used."""
    if goal in (Goal.RAY, Goal.EXCESS_ALONE):
        limit = np.zeros(len(limit))
    return np.where(equal, limit, -math.inf), limit


def _curvature(packed: Packed) -> tuple[Rows | None, Rows]:
    """The blocks' P, less those that are better given by a square root, and those roots."""
    P, blocks = packed.P, packed.blocks
    if P is None or not any(block.root for block in blocks):
        return None if P is None else Rows(P.indptr, P.indices, P.data, P.shape), zeros(0, len(packed.q))
    rest = hessians([None if block.root else block.P for block in blocks], [block.q for block in blocks])
    return rest, diagonal([block.root or zeros(0, len(block.q)) for block in blocks])
