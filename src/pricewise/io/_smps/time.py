"""The time file: which rows and variables belong to the second stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.types import Mask
from .._model import Model
from .._text import InputError, PathLike, quoted
from .records import Record, read_sections


class Stages(NamedTuple):
    """Masks of the second stage."""

    late_rows: Mask
    late_columns: Mask


def positions_of(names: Sequence[str]) -> dict[str, int]:
    return {name: k for k, name in enumerate(names)}


def read_time(path: PathLike, model: Model, encoding: str | None) -> Stages:
    """The two stages, from either the first row and variable of each, or a list of them all."""
    parts: dict[str, list[Record]] = {"PERIODS": [], "ROWS": [], "COLUMNS": []}
    for section in read_sections(path, "TIME", parts, encoding):
        parts[section.keyword] += section.records
    periods = parts["PERIODS"]
    if len(periods) != 2:
        count = f"{len(periods)} stage{'s' * (len(periods) != 1)}"
        raise InputError(path, f"has {count}, and only two-stage programs are supported")
    if parts["ROWS"] or parts["COLUMNS"]:
        names = positions_of([record.fields[-1] for record in periods])
        stages = Stages(
            _listed(path, parts["ROWS"], names, model.rows, model.declared_rows, "row"),
            _listed(path, parts["COLUMNS"], names, model.variables, model.variables, "variable"),
        )
    else:
        stages = _in_order(periods, model)
    _check_staircase(path, model, stages)
    return stages


def _in_order(periods: list[Record], model: Model) -> Stages:
    rows, columns = positions_of(model.declared_rows), positions_of(model.variables)
    starts = []
    for record in periods:
        if len(record.fields) != 3:
            record.refuse("expected a stage's first variable, its first row and its name")
        column, row, _ = record.fields
        starts.append((record.find(column, columns, "variable"), record.find(row, rows, "row")))
    (first_column, _), (late_column, late_row) = starts
    if first_column != 0:
        periods[0].refuse(f"the first stage must start at the first variable, {quoted(model.variables[0])}")
    if late_column == 0:
        periods[1].refuse("the second stage starts at the first variable, which leaves none to the first")
    late_rows = np.array([rows[name] >= late_row for name in model.rows], bool)
    return Stages(late_rows, np.arange(len(columns)) >= late_column)


def _listed(
    path: PathLike,
    records: list[Record],
    periods: dict[str, int],
    needed: Sequence[str],
    declared: Sequence[str],
    kind: str,
) -> Mask:
    known, stage = positions_of(declared), dict[str, int]()
    for record in records:
        if len(record.fields) != 2:
            record.refuse(f"expected a {kind} and its stage")
        name, period = record.fields
        record.find(name, known, kind)
        if name in stage:
            record.refuse(f"{kind} {quoted(name)} is listed twice")
        stage[name] = record.find(period, periods, "stage", "PERIODS")
    if missing := [name for name in needed if name not in stage]:
        raise InputError(path, f"gives no stage for {kind} {quoted(missing[0])}")
    return np.array([stage[name] for name in needed], bool)


def _check_staircase(path: PathLike, model: Model, stages: Stages) -> None:
    if stages.late_columns.all() or not stages.late_columns.any():
        raise InputError(path, "leaves a stage with no variables")
    rows, columns = model.matrix.nonzero()
    if (ahead := stages.late_columns[columns] & ~stages.late_rows[rows]).any():
        row, column = model.rows[rows[ahead][0]], model.variables[columns[ahead][0]]
        cause = f"puts row {quoted(row)} in the first stage, but its variable {quoted(column)} in the second"
        raise InputError(path, cause)
