"""A result on standard output: a summary for a person, or JSON for a program."""

import json
import math
from typing import Any, TextIO

import numpy as np

from .._core.result import Result, Status
from ..io._tables import plain_table
from ._command import Job
from ._text import count

_JSON_FIELDS = (
    "status", "objective", "bound", "gap", "message", "method", "feasible", "violation",
    "iterations", "seconds",
)  # fmt: skip
_ROWS_AT_ONCE = 20_000


def summary(job: Job, result: Result) -> list[str]:
    """The lines of the report."""
    rows = result._summary()
    if result.success:
        del rows["message"]
    work = f"{count(result.iterations, 'iteration')} of " * bool(result.history) + result.method
    rows["time"] = f"{result.seconds:.3g} s ({work})"
    del rows["work"]
    lines = [job.describe(result), "", *(f"{name:<10} {text}" for name, text in rows.items())]
    if result.feasible and result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        lines += job.highlights(result)
    return lines


def print_json(result: Result, stream: TextIO) -> None:
    """One object: the result's figures, then each table as a list of rows. What is not finite is null."""
    figures = {name: getattr(result, name) for name in _JSON_FIELDS}
    if getattr(result, "throughput", None) is not None:
        figures["throughput"] = float(vars(result)["throughput"])
    figures["feasible"] = bool(result.feasible)
    stream.write(json.dumps(dict(zip(figures, _finite(figures.values()), strict=True)))[:-1])
    for name, table in result.tables().items():
        plain = plain_table(table)
        for heading, column in table.items():
            if not (
                isinstance(column, np.ndarray) and column.dtype.kind in "if" and np.isfinite(column).all()
            ):
                plain[heading] = _finite(plain[heading])
        stream.write(f", {json.dumps(name)}: [")
        # In parts, so that a million rows are never all dictionaries at once.
        for start in range(0, len(next(iter(plain.values()))), _ROWS_AT_ONCE):
            parts = (cells[start : start + _ROWS_AT_ONCE] for cells in plain.values())
            rows = [dict(zip(plain, row, strict=True)) for row in zip(*parts, strict=True)]
            stream.write(", " * (start > 0) + json.dumps(rows)[1:-1])
        stream.write("]")
    stream.write("}\n")


def _finite(cells: Any) -> list[Any]:
    return [None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in cells]
