"""Users' names as text, for tables, pictures and the terminal."""

from typing import Any

import numpy as np


def is_edge(name: Any) -> bool:
    """Whether a name is ``(source, target)`` or ``(source, target, key)``."""
    return isinstance(name, tuple) and len(name) in (2, 3)


def as_list(column: Any) -> list[Any]:
    """A table's column as plain Python values."""
    return column.tolist() if isinstance(column, np.ndarray) else list(column)


def name_text(name: Any) -> str:
    """``Kiel -> Ulm`` for a pair of nodes, ``Kiel -> Ulm #1`` with a key, and otherwise the name itself."""
    if is_edge(name):
        return f"{name[0]} -> {name[1]}" if len(name) == 2 else f"{name[0]} -> {name[1]} #{name[2]}"
    return str(name)


def printable(text: str) -> str:
    """Text with its control characters spelled out: they would steer a terminal, and break an SVG file."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
