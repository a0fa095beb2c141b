from typing import Any

HUGE: float
ROUNDING: float

def read(
    P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any, public: Any, constant: Any
) -> tuple[bytearray, int, int] | None: ...
def write(*block: Any) -> bytearray: ...
def unpack(records: list[bytearray]) -> tuple[Any, ...]: ...
