from typing import Any

from .._core.types import Vector

class Components:
    patterns: Any
    ends: Any
    packs: Any
    slots: Any
    values: Vector
    borders: Any
    cliques: tuple[Any, Any, Any]
    def __init__(self, sets: list[Any], variables: int, nodes: int, master: int, lanes: int) -> None: ...
