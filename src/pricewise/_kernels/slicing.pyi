from .._core.types import Indices
from .rows import Layout, Rows

def sliced(matrix: Rows, rows: Indices, threads: int, whole: Layout | None = ...) -> Layout: ...
