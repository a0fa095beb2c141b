from .._core.types import Indices, Vector

def push_relabel(
    starts: Indices,
    moves: Indices,
    targets: Indices,
    lower: Vector,
    upper: Vector,
    flow: Vector,
    surplus: Vector,
    passes: int,
    work: Indices,
) -> bool: ...
def bellman_ford(
    starts: Indices,
    moves: Indices,
    targets: Indices,
    length: Vector,
    pad: float,
    distance: Vector,
    effort: int,
    cycle: Indices,
    work: Indices,
) -> int: ...
