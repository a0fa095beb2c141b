"""Linear and quadratic programs as plain arrays: one block, and all of a decomposition's end to end."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.sparse import Rows, diagonal, zeros
from .._core.types import Indices, Vector


class Block(NamedTuple):
    """Minimise ½ xᵀPx + q·x + constant subject to low <= rows @ x <= high and lb <= x <= ub."""

    P: Rows | None
    q: Vector
    rows: Rows
    low: Vector
    high: Vector
    lb: Vector
    ub: Vector
    constant: float
    public: Indices
    shown: int  # the user's x is x[:shown]
    root: Rows | None = None  # R with RᵀR = P to rounding error, if that is much smaller than P


class Packed(NamedTuple):
    """Blocks end to end, in the user's units. `P` (both triangles) and `rows` are block-diagonal CSR."""

    P: Any
    q: Vector
    rows: Any
    low: Vector
    high: Vector
    lb: Vector
    ub: Vector
    constants: Vector
    starts: Indices  # block i has the columns from starts[i] to starts[i + 1]
    row_starts: Indices
    public: Indices  # where each public variable is in x
    shown: Indices
    blocks: Sequence[Block]


def pack(subsystems: Sequence[Any]) -> Packed | None:
    """The subsystems' blocks end to end; None unless every one has a block."""
    blocks: list[Any] = [getattr(subsystem, "_block", None) for subsystem in subsystems]
    return pack_blocks(blocks) if all(type(block) is Block for block in blocks) else None


def pack_blocks(blocks: Sequence[Block]) -> Packed:
    """Blocks end to end."""
    P, q, rows, low, high, lb, ub, constants, public, shown, _ = zip(*blocks, strict=True)
    starts = _starts(q)
    return Packed(
        hessians(P, q).csr() if any(P) else None,
        np.concatenate(q),
        diagonal(list(rows)).csr(),
        np.concatenate(low),
        np.concatenate(high),
        np.concatenate(lb),
        np.concatenate(ub),
        np.array(constants),
        starts,
        _starts(low),
        np.concatenate(public) + np.repeat(starts[:-1], list(map(len, public))),
        np.array(shown, np.int64),
        blocks,
    )


def hessians(P: Sequence[Rows | None], q: Sequence[Vector]) -> Rows:
    """The block-diagonal matrix of the blocks' P, with zeros for None."""
    return diagonal([each or zeros(len(cost), len(cost)) for each, cost in zip(P, q, strict=True)])


def _starts(vectors: Sequence[Vector]) -> Indices:
    return np.cumsum([0, *map(len, vectors)], dtype=np.int64)
