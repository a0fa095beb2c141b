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
    def sweep(self, share: float) -> float: ...
    def revisit(self, times: int) -> None: ...
    def split_groups(self) -> tuple[Indices, Vector, Vector]: ...
    def move(self, chosen: Indices, amounts: Vector) -> None: ...
    def state(self) -> Vector: ...
