from .._core.types import Indices, Vector

def resume(
    rows: Vector,
    low: Vector,
    high: Vector,
    c: Vector,
    basis: Vector,
    triangle: Vector,
    active: Indices,
    side: Indices,
    count: int,
    v: Vector,
    multipliers: Vector,
    work: Vector,
    budget: int,
) -> tuple[int, int]: ...
