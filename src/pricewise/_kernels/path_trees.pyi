from .._core.types import Indices, Vector

class Trees:
    def __init__(
        self,
        tail: Indices,
        head: Indices,
        nodes: int,
        inner: Indices,
        roots: Indices,
        kept: int,
        threads: int,
    ) -> None: ...
    def distances(self, length: Vector, first: Indices, targets: Indices, out: Vector) -> None: ...
    def paths(self, trees: Indices, targets: Indices) -> tuple[Indices, Indices]: ...
