from .._core.types import Indices, Vector

class Trees:
    def __init__(
        self,
        starts: Indices,
        tail: Indices,
        head: Indices,
        link: Indices,
        inner: Indices,
        roots: Indices,
        kept: int,
        threads: int,
    ) -> None: ...
    def distances(self, length: Vector, first: Indices, targets: Indices, out: Vector) -> None: ...
    def paths(self, trees: Indices, targets: Indices) -> tuple[Indices, Indices]: ...
