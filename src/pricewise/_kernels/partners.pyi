from .._core.types import Indices, Vector
from .rows import Rows

def find_partners(
    by_link: Rows,
    rows: Indices,
    flow_at: Indices,
    starts: Indices,
    links: Indices,
    slopes: Vector,
    curvature: Vector,
    partner: Indices,
    threads: int,
) -> None: ...
def couplings(
    matrix: Rows, rows: Indices, partner: Indices, slopes: Vector, out: Vector, threads: int
) -> None: ...
