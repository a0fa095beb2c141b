from typing import Any

from .._core.types import Vector

def column_units(
    starts: Any, columns: Any, entries: Vector, low: Vector, high: Vector, lb: Vector, ub: Vector,
    huge_end: float, huge_bound: float,
) -> Vector: ...  # fmt: skip
def row_factors(starts: Any, columns: Any, entries: Vector, units: Vector) -> Vector: ...
