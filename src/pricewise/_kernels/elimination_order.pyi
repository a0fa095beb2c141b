from .._core.types import Indices

def order_domains(
    starts: Indices,
    columns: Indices,
    bounds: Indices,
    rank: Indices,
    node_at: Indices,
    out: Indices,
    threads: int,
) -> None: ...
