"""LP and MPS models, read by HiGHS."""

import bisect
import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Vector
from ._mps import outline
from ._text import InputError, PathLike, notice, quoted, read_text

_MPS_ROWS = re.compile(r"^ROWS\s*$", re.MULTILINE | re.IGNORECASE)
_DROPPED = re.compile(r"not defined|constant .* is ignored|duplicate .*ignored")
_LP_SENSE = re.compile(r"\s*(?:\\[^\n]*\n\s*)*(?:min|max)", re.IGNORECASE)


class Model(NamedTuple):
    """Optimise ``x' hessian x / 2 + cost' x + offset`` within bounds on ``matrix @ x`` and on ``x``."""

    maximize: bool
    cost: Vector
    hessian: Any
    offset: float
    matrix: Any
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    rows: list[str]
    variables: list[str]
    # Of an MPS file only: the stated right-hand sides, the objective's row, all rows, each section's set.
    rhs: Vector = np.empty(0)
    objective: str = ""
    declared_rows: list[str] = []  # noqa: RUF012
    set_names: dict[str, str] = {}  # noqa: RUF012


def read_model(path: PathLike, encoding: str | None) -> Model:
    """The continuous relaxation of the model in a file."""
    import highspy

    text = read_text(path, encoding)
    is_mps = _MPS_ROWS.search(text) is not None
    if not is_mps and not _LP_SENSE.match(text):
        raise InputError(path, "is neither an LP file, which starts with Minimize or Maximize, nor MPS")
    last = "ENDATA" if is_mps else "End"
    if not re.search(rf"(?:^|\s){last}\s*(?:\\.*)?$", text, re.MULTILINE | re.IGNORECASE):
        raise InputError(path, f"has no {last} line; is it cut short?", text.rstrip().count("\n") + 1)

    # HiGHS goes by a file's ending and knows no encodings, so it gets a clean copy.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.mps" if is_mps else "model.lp")
        highs, fault, remarks = _parse(highspy, copy, text)
        if fault:
            cause, _, place = fault.partition(" --> ")
            line = int(found[1]) if (found := re.match(r"the file:(\d+)", place)) else None
            if line is None and is_mps:
                lines = text.split("\n")

                def shows(count: int) -> bool:
                    return _parse(highspy, copy, "\n".join([*lines[:count], last]))[1] == fault

                # Any first part of an MPS file is a model too, so halving finds the line at fault.
                line = bisect.bisect_left(range(len(lines)), True, key=shows)
            raise InputError(
                path, f"HiGHS cannot read it as {'MPS' if is_mps else 'LP'}: {cause[:300]}", line
            )
    for remark in remarks[:3]:
        notice(path, f"HiGHS says: {remark.partition(' --> ')[0]}")
    model = _relaxed(path, highs.getModel(), highspy)
    if not is_mps:
        return model
    objective, declared, stated, set_names = outline(text)
    rhs = np.array([stated.get(row, 0.0) for row in model.rows])
    return model._replace(rhs=rhs, objective=objective, declared_rows=declared, set_names=set_names)


def _parse(highspy: Any, copy: Path, text: str) -> tuple[Any, str, list[str]]:
    """HiGHS with the model in it, the first fault ("" for none), and its warnings."""
    highs = highspy.Highs()
    log: list[str] = []
    highs.setOptionValue("log_to_console", False)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    copy.write_text(text + "\n", "utf-8")
    failed = highs.readModel(os.fspath(copy)) == highspy.HighsStatus.kError
    said = [" ".join(line.replace(os.fspath(copy), "the file").split()) for line in log]
    errors, remarks = (
        [line.partition(": ")[2] for line in said if line.startswith(kind)] for kind in ("ERROR", "WARNING")
    )
    if failed:
        return highs, (errors + remarks + ["a syntax error"])[0], remarks
    # HiGHS goes on without what it does not understand, which would solve some other model.
    dropped = next((remark for remark in remarks if _DROPPED.search(remark)), "")
    return highs, dropped.replace(": ignored", "").replace("is ignored", "is not supported"), remarks


def _relaxed(path: PathLike, model: Any, highspy: Any) -> Model:
    lp, count = model.lp_, model.lp_.num_col_
    if not count:
        raise InputError(path, "has no variables")
    rows, variables = list(lp.row_names_), list(lp.col_names_)
    if len(set(rows)) != lp.num_row_ or len(set(variables)) != count:
        raise InputError(path, "two rows or two variables share a name")
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    kinds = np.array([int(kind) for kind in lp.integrality_], int)
    if discrete := np.count_nonzero(kinds):
        notice(path, f"relaxed the integrality of {discrete:,} variables; the answer is the relaxation's")
        # A semi-continuous variable may also be zero.
        semi = np.isin(
            kinds, [int(highspy.HighsVarType.kSemiContinuous), int(highspy.HighsVarType.kSemiInteger)]
        )
        lower[semi], upper[semi] = np.minimum(lower[semi], 0), np.maximum(upper[semi], 0)
    row_lower, row_upper = np.array(lp.row_lower_, float), np.array(lp.row_upper_, float)
    for kind, names, low, high in (
        ("variable", variables, lower, upper),
        ("row", rows, row_lower, row_upper),
    ):
        if (low > high).any():
            name = quoted(names[int(np.argmax(low > high))])
            raise InputError(path, f"{kind} {name} has its lower bound above its upper bound")

    def columns(stored: Any, height: int) -> Any:
        parts = (np.array(stored.value_, float), np.array(stored.index_, int), np.array(stored.start_, int))
        return sp.csc_array(parts, shape=(height, count))

    hessian = None
    if model.hessian_.dim_:
        triangle = sp.tril(columns(model.hessian_, count))
        hessian = sp.csr_array(triangle + sp.tril(triangle, -1).T)
    maximize = lp.sense_ == highspy.ObjSense.kMaximize
    matrix = columns(lp.a_matrix_, lp.num_row_).tocsr()
    cost = np.array(lp.col_cost_)
    return Model(
        maximize, cost, hessian, lp.offset_, matrix, row_lower, row_upper, lower, upper, rows, variables
    )


def one_sided(model: Model, rows: Indices) -> tuple[Indices, Vector, Vector, Any]:
    """These rows as ``sign * row <= limit``, or ``==`` where equal. A range gives two, a free row none."""
    low, high = model.row_lower[rows], model.row_upper[rows]
    above, below = np.isfinite(high), np.isfinite(low) & (low != high)
    sides = np.concatenate([rows[above], rows[below]])
    signs = np.repeat([1.0, -1.0], [above.sum(), below.sum()])
    return (
        sides,
        signs,
        np.concatenate([high[above], -low[below]]),
        model.row_lower[sides] == model.row_upper[sides],
    )
