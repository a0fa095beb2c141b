from typing import Any

from .._core.types import Indices

def k_shortest(
    arrays: tuple[Any, ...], source: Indices, target: Indices, k: int, found: Indices, threads: int
) -> tuple[Indices, Indices]: ...
