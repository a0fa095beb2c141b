from .._core.types import Indices, Vector
from .rows import Rows

class Filling:
    level: float
    def __init__(
        self,
        by_link: Rows,
        by_flow: Rows,
        capacity: Vector,
        weight: Vector,
        low: Vector,
        high: Vector,
        by_start: Indices,
        by_end: Indices,
        rates: Vector,
        bottleneck: Indices,
    ) -> None: ...
    def advance(self, events: int) -> bool: ...
