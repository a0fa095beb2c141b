"""Numbers and small tables for a person to read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.names import name_text
from .._core.types import Indices, Vector


def count(amount: int, noun: str) -> str:
    """``1 link`` or ``1,200 links``."""
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def number(value: float) -> str:
    """Four significant digits, or the whole number."""
    return f"{value:,.0f}" if 9999 < abs(value) < 1e12 else f"{value + 0.0:.4g}"


def rate(value: float, unit: str | None) -> str:
    """A rate, with a prefix to its unit if it has one."""
    if unit is None or not math.isfinite(value):
        return number(value)
    power = min(int(math.log10(max(value * 1.00005, 1))) // 3, 5)
    return f"{number(value / 1000**power)} {' kMGTP'[power].strip()}{unit}"


def top(values: Vector, most: int = 5) -> Indices:
    """The positions of the largest positive values. Values that differ only by rounding keep their order."""
    digits, exponents = np.frexp(values)
    order = np.argsort(-np.ldexp(digits.round(7), exponents), kind="stable")[:most]
    return order[values[order] > 0]


def columns(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """Lines with names to the left and figures to the right; none if there are no rows."""
    cells = [headings, *([name_text(name), *figures] for name, *figures in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
    return [f"  {line}" for line in lines] if rows else []
