from .._core.types import Indices, Vector

class Swaps:
    first_member: Indices
    one: Indices
    other: Indices
    first_entry: Indices
    entries: Indices
    sizes: Vector | None
    offsets: Vector
    def __init__(
        self,
        starts: Indices,
        links: Indices,
        shares: Vector | None,
        first: Indices,
        x: Vector,
        prices: Vector,
        charges: Vector | None,
        link_count: int,
        elastic: bool,
        threads: int,
    ) -> None: ...
