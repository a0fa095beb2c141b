from .._core.types import Indices, Vector
from .swaps import Swaps

class SwapSystem:
    def __init__(
        self, swaps: Swaps, chosen: Indices, bends: Vector, damping: Vector, threads: int
    ) -> None: ...
    def solve(
        self, savings: Vector, movable: Vector, runs: int, iterations: int, accuracy: float
    ) -> Vector: ...
