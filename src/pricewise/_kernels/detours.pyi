from typing import Any

from .._core.types import Indices, Vector

class Detours:
    starts: Indices
    links: Indices
    choice: Indices
    demand: Indices
    rates: Vector
    def __init__(
        self,
        paths: Any,
        first: Indices,
        x: Vector,
        new: Any,
        extra: Indices,
        head: Indices,
        nodes: int,
        threads: int,
    ) -> None: ...
    def join(self, rates: Vector) -> tuple[Indices, Indices, Indices, Vector]: ...
