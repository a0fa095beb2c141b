from typing import Any

from .._core.types import Vector

class Simplex:
    pivots: int
    def __init__(
        self,
        graph: Any,
        cost: Vector,
        lower: Vector,
        upper: Vector,
        flow: Vector,
        potential: Vector,
        pad: float,
    ) -> None: ...
    def improve(self, effort: int) -> bool: ...
