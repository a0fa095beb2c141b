"""Linear and quadratic programs as plain arrays: one block, and all of a decomposition's end to end."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._core.sparse import Rows
from .._core.types import Indices, Vector
from .._kernels import records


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


class Packed(NamedTuple):
    """Blocks end to end, in the user's units. The matrices are block-diagonal, and P has both triangles."""

    P: Rows | None
    root: Rows  # R with RᵀR = P to rounding error, in those blocks where that is much smaller than P
    rows: Rows
    q: Vector
    lb: Vector
    ub: Vector
    low: Vector
    high: Vector
    constants: Vector
    starts: Indices  # block i has the columns from starts[i] to starts[i + 1]
    row_starts: Indices
    public: Indices  # where each public variable is in x
    shown: Indices
    records: list[bytearray]  # each block in compact form


def pack(subsystems: Sequence[Any]) -> Packed | None:
    """The subsystems' blocks end to end; None unless every one has a block."""
    found = []
    for subsystem in subsystems:
        if type(record := getattr(subsystem, "_record", None)) is not bytearray:
            if type(block := getattr(subsystem, "_block", None)) is not Block:
                return None
            record = records.write(*block)
        found.append(record)
    return pack_records(found)


def pack_records(found: list[bytearray]) -> Packed:
    """Blocks end to end, from their compact form."""
    *matrices, q = (fields := records.unpack(found))[:4]
    P, root, rows = (Rows._make((*parts, (len(parts[0]) - 1, len(q)))) for parts in matrices)
    return Packed._make([P if len(P.data) else None, root, rows, *fields[3:], found])


def as_block(record: bytearray) -> Block:
    """One block, from its compact form."""
    P, _, rows, q, lb, ub, low, high, constants, _, _, public, shown, _ = pack_records([record])
    return Block(P, q, rows, low, high, lb, ub, float(constants[0]), public, int(shown[0]))
