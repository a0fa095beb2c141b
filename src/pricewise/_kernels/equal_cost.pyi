from typing import Any

from .._core.types import Indices, Vector

def split_evenly(
    arrays: tuple[Any, ...], source: Indices, target: Indices, counts: Indices, links: Indices, shares: Vector
) -> int: ...
