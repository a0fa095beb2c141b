"""A model as a file states it, on its way to arrays."""

import math
from typing import NoReturn

from .._text import File, InputError


class Draft:
    """Optimise ``x' hessian x / 2 + cost' x + offset``. Entries that repeat add up.

    Attributes
    ----------
    variables, rows : dict
        Each name's position.
    entries, hessian : three lists
        Rows, columns and values. The objective's row is -1.
    lower, upper : dict
        The bounds that differ from 0 and infinity.
    objective, declared_rows, rhs, set_names
        Of an MPS file, as in `Model`.
    """

    def __init__(self, path: File) -> None:
        self.path, self.maximize, self.offset = path, False, 0.0
        self.variables: dict[str, int] = {}
        self.rows: dict[str, int] = {}
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.entries: tuple[list[int], list[int], list[float]] = [], [], []
        self.hessian: tuple[list[int], list[int], list[float]] = [], [], []
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integer: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.notices: list[str] = []
        self.objective, self.rhs = "", dict[int, float]()
        self.declared_rows: list[str] = []
        self.set_names: dict[str, str] = {}

    def fail(self, line: int | None, cause: str) -> NoReturn:
        """Refuse the file."""
        raise InputError(self.path, cause, line)

    def add_row(self, name: str, lower: float = -math.inf, upper: float = math.inf) -> int:
        """A new row's position."""
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return self.rows.setdefault(name, len(self.rows))

    def add_product(self, one: int, other: int, value: float) -> None:
        """Add ``value * x[one] * x[other]`` to the objective."""
        for items, more in zip(self.hessian, ((one, other), (other, one), (value, value)), strict=True):
            items.extend(more)  # type: ignore[attr-defined]
