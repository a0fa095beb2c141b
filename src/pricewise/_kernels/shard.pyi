from typing import Any

from .._core.types import Vector

BUILDS: list[str]
WIDTH: int
LAYOUT: dict[str, int]

class Shard:
    state: Vector
    work: float
    def __init__(
        self,
        patterns: Any,
        ends: Any,
        packs: Any,
        values: Vector,
        borders: Any,
        plans: Any,
        plan_starts: Any,
        schur: tuple[Any, Any] | None,
        master: int,
        threads: int,
    ) -> None: ...
    def weigh(self, given: Vector, rows: bool) -> Vector: ...
    def rescale(self, given: Vector) -> None: ...
    def find_sides(self) -> int: ...
    def move(self, primal: float, dual: float, kept: float) -> None: ...
    def factor(
        self, given: Vector, primal: float, dual: float, kept: float, regularisation: float, noise: float
    ) -> Vector: ...
    def aim(self, given: Vector, target: float, correction: float, refine: bool) -> Vector: ...
    def solve(self, given: Vector) -> Vector: ...
