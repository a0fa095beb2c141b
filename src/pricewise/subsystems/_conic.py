"""A CVXPY model's conic form as a `Block`, with the user's variables first."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Mask, Vector
from ..qp.program import Cone, as_rows
from ._packed import Block


def conic_block(
    cp: Any, cost: Any, rules: list[Any], parts: list[Any], variables: list[Any]
) -> tuple[Block, tuple[Cone, ...]]:
    """The block that minimises `cost` under the `rules`, with `parts` public, and its cones."""
    shown = sum(variable.size for variable in variables)
    ends = np.cumsum([shown, *(part.size for part in parts)]).tolist()
    # CVXPY may split, merge or drop variables, but one plain vector tied to them keeps its columns.
    kept = cp.Variable(ends[-1])
    ties = [kept[:shown] == cp.hstack([cp.vec(v, order="C") for v in variables])]
    for part, start, end in zip(parts, ends[:-1], ends[1:], strict=True):
        flat = cp.vec(part, order="C")
        ties.append(kept[start:end] == flat if part.is_affine() else kept[start:end] >= flat)
    whole = cp.Problem(cp.Minimize(cost), [*rules, *ties])
    data, _, inverse = whole.get_problem_data(cp.CLARABEL, ignore_dpp=not whole.is_dpp())
    form = data[cp.settings.PARAM_PROB]
    if form.is_mixed_integer():
        raise ValueError("problem must have real continuous variables, but CVXPY gives it integer ones")
    A, b, q, dims = (
        sp.csr_array(data["A"]),
        np.array(data["b"], float),
        np.array(data["c"], float),
        data["dims"],
    )
    P = sp.csr_array(data["P"] if data.get("P") is not None else (len(q), len(q)))
    constant = float(np.sum(inverse[-1][cp.settings.OFFSET]))
    if not (np.isfinite(np.r_[q, A.data, P.data, constant]).all() and (b > -math.inf).all()):
        raise ValueError("problem must have finite data")
    turn = _rotation(dims, len(b))
    A, b = sp.csr_array(turn @ A), np.where(b < math.inf, turn @ b, b)
    A.eliminate_zeros()
    columns, copies = form.var_id_to_col[kept.id] + np.arange(ends[-1]), np.zeros(len(b), bool)
    dropped = _untie(A, b, dims.zero, columns, shown, copies)
    order = np.r_[columns[:shown], np.setdiff1d(np.arange(len(q)), np.r_[dropped, columns[:shown]])]
    place = np.empty(len(q), np.int64)
    place[order] = np.arange(len(order))
    # CVXPY's rows come as equalities, inequalities, then cones; a program has its cones first.
    linear = dims.zero + dims.nonneg
    A, low = A[:, order], np.where(np.arange(len(b)) < dims.zero, b, -math.inf)
    plain = np.flatnonzero((np.isfinite(b) & ~copies)[:linear])
    lb, ub, bounds = _bounds(A[plain], low[plain], b[plain])
    rows = np.r_[linear : len(b), plain[~bounds]]
    P = as_rows(sp.csr_array(sp.triu(P) + sp.triu(P, 1).T)[order][:, order])
    constraints = as_rows(A[rows]), low[rows], b[rows], lb, ub
    block = Block(P if len(P.data) else None, q[order], *constraints, constant, place[columns[shown:]], shown)
    return block, _cones(dims)


def _untie(A: Any, b: Vector, equalities: int, columns: Indices, shown: int, copies: Mask) -> Indices:
    """Point `columns` that only copy a variable at it, mark those ties in `copies`, and return the copies."""
    by_column = sp.csc_array(A)
    rows = by_column.indices[by_column.indptr[columns]]
    first = A.indptr[rows]
    second = np.minimum(first + 1, A.nnz - 1)
    plain = (rows < equalities) & (A.indptr[rows + 1] == first + 2) & (b[rows] == 0)
    plain &= A.data[first] == -A.data[second]
    originals = A.indices[first] + A.indices[second] - columns
    # Two entries of a symmetric matrix are one variable, but x has a place for each.
    repeated = np.ones(shown, bool)
    repeated[np.unique(np.where(plain, originals, -1)[:shown], return_index=True)[1]] = False
    plain[:shown] &= ~repeated
    dropped = columns[plain]
    copies[rows[plain]], columns[plain] = True, originals[plain]
    return dropped


def _bounds(A: Any, low: Vector, high: Vector) -> tuple[Vector, Vector, Mask]:
    """The bounds that rows of one entry amount to, which then hold exactly, and those rows."""
    single = np.diff(A.indptr) == 1
    columns, entries = A.indices[A.indptr[:-1][single]], A.data[A.indptr[:-1][single]]
    ends = np.sort([low[single] / entries, high[single] / entries], axis=0) + 0.0
    lb, ub = np.full(A.shape[1], -math.inf), np.full(A.shape[1], math.inf)
    np.maximum.at(lb, columns, ends[0])
    np.minimum.at(ub, columns, ends[1])
    crossed = lb > ub
    single[single] = ~crossed[columns]
    return np.where(crossed, -math.inf, lb), np.where(crossed, math.inf, ub), single


def _rotation(dims: Any, count: int) -> Any:
    """The matrix that turns the first two rows of each second-order cone into their sum and difference."""
    sizes = np.array(dims.soc, np.int64)
    heads = dims.zero + dims.nonneg + np.cumsum(sizes) - sizes
    entries = np.repeat([1.0, 1.0, -2.0], len(heads))
    places = np.r_[heads, heads + 1, heads + 1], np.r_[heads + 1, heads, heads + 1]
    return sp.eye_array(count, format="csr") + sp.csr_array((entries, places), shape=(count, count))


def _cones(dims: Any) -> tuple[Cone, ...]:
    return (
        *(Cone("SecondOrderConeT", (size,), size) for size in dims.soc),
        *(Cone("PSDTriangleConeT", (size,), size * (size + 1) // 2) for size in dims.psd),
        *[Cone("ExponentialConeT", (), 3)] * dims.exp,
        *(Cone("PowerConeT", (power,), 3) for power in dims.p3d),
        *(Cone("GenPowerConeT", (list(powers), 1), len(powers) + 1) for powers in getattr(dims, "pnd", ())),
    )
