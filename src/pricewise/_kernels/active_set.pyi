from .._core.types import Indices, Vector

class Pivots:
    def __init__(
        self, to_v: Vector, proximal: Vector | None, bounded: Indices, lb: Vector, ub: Vector
    ) -> None: ...
    def set_rows(self, rows: Vector, lengths: Vector) -> None: ...
    def solve(self, q: Vector, low: Vector, high: Vector, x: Vector, multipliers: Vector) -> int: ...
    def free_directions(self) -> Vector: ...

def solve_all(
    solvers: list[Pivots | None], starts: Indices, row_starts: Indices, q: Vector, low: Vector, high: Vector,
    x: Vector, multipliers: Vector,
) -> None: ...  # fmt: skip
