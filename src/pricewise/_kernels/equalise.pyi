from .._core.types import Indices, Vector
from .swaps import Swaps

class Equaliser:
    def __init__(
        self,
        swaps: Swaps,
        x: Vector,
        traffic: Vector,
        kind: Indices,
        shape: Vector,
        top: Vector,
        knee: Vector,
        stiffness: Vector,
    ) -> None: ...
    def sweep(self, stride: float, share: float) -> float: ...
    def revisit(self, times: int, stride: float) -> None: ...
    def traffic(self) -> Vector: ...
