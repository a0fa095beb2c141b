from .._core.types import Indices, Mask, Vector

class Rows:
    starts: Indices
    columns: Indices
    weights: Vector
    degrees: Vector
    def __init__(self, lists: tuple[Indices, Indices, Indices], threads: int) -> None: ...
    def update(self, weight: Vector) -> None: ...
    def multiply(self, x: Vector, out: Vector) -> Vector: ...

def breadth_first(starts: Indices, columns: Indices, queue: Indices, frontier: Indices) -> int: ...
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
