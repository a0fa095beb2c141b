from typing import Any

from .._core.types import Indices, Vector

def balance(
    starts: Any, columns: Any, entries: Vector, row_logs: Vector, column_logs: Vector, part: Indices
) -> None: ...
