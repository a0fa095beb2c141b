"""Users' names as text, for tables, pictures and the terminal."""

from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np


def is_edge(name: Any) -> bool:
    """Whether a name is ``(source, target)`` or ``(source, target, key)``."""
    return isinstance(name, tuple) and len(name) in (2, 3)


def as_list(column: Any) -> list[Any]:
    """A table's column as plain Python values."""
    return column.tolist() if hasattr(column, "tolist") else list(column)


def listed(kind: str, names: Collection[Any], most: int = 5) -> str:
    """``link 'a', link 'b' and 3 more``."""
    plain = (name.item() if isinstance(name, np.generic) else name for name in islice(names, most))
    shown = ", ".join(f"{kind} {name!r}" for name in plain)
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def name_text(name: Any) -> str:
    """``Kiel -> Ulm`` for a pair of nodes, ``Kiel -> Ulm #1`` with a key, and otherwise the name itself."""
    if is_edge(name):
        return f"{name[0]} -> {name[1]}" if len(name) == 2 else f"{name[0]} -> {name[1]} #{name[2]}"
    return str(name)


def printable(text: str) -> str:
    """Text with its control characters spelled out: they would steer a terminal, and break an SVG file."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
