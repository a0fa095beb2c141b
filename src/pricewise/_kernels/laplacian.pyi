from .._core.types import Indices, Mask, Vector

def multiply(low: Indices, high: Indices, weight: Vector, x: Vector, out: Vector) -> None: ...
def merge_edges(
    tail: Indices,
    head: Indices,
    starts: Indices,
    low: Indices,
    high: Indices,
    edge_of: Indices,
    order: Indices,
    seen: Indices,
) -> int: ...
def gather_weights(edge_of: Indices, weight: Vector, out: Vector) -> None: ...
def degrees(low: Indices, high: Indices, weight: Vector, out: Vector) -> None: ...
def breadth_first(starts: Indices, targets: Indices, rank: Indices, queue: Indices) -> int: ...
def elimination_order(low: Indices, high: Indices, rank: Indices, ends: Indices, work: Indices) -> None: ...
def eliminate(
    starts: Indices,
    high: Indices,
    weight: Vector,
    exact: int,
    owners: Indices,
    rows: Indices,
    shares: Vector,
    inverse: Vector,
    links: Vector,
    work: Indices,
    heavier: Vector,
) -> int: ...
def substitute(
    owners: Indices, rows: Indices, shares: Vector, inverse: Vector, rhs: Vector, x: Vector
) -> None: ...
def factor_forest(
    low: Indices,
    high: Indices,
    weight: Vector,
    chosen: Mask,
    children: Indices,
    parents: Indices,
    shares: Vector,
    inverse: Vector,
    work: Indices,
) -> int: ...
def substitute_forest(
    children: Indices, parents: Indices, shares: Vector, inverse: Vector, rhs: Vector, x: Vector
) -> None: ...
