"""Linear, quadratic and piecewise-linear subsystems."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.checks import distinct_names, label, positions, real_array, real_number, reject, vector
from .._core.sparse import finite_csr
from .._core.types import Indices, Names, Vector
from ..masters.programs import stacked
from ._convex import ConvexSubsystem, as_program
from ._protocol import Infeasible, Reply

# Solvers and model files agree that a number this large means no bound.
_HUGE = 1e20


class QP(ConvexSubsystem):
    """Minimise ½ xᵀPx + q·x + constant subject to G x <= h, A x = b and lb <= x <= ub.

    Parameters
    ----------
    P : matrix or None
        Symmetric and positive semidefinite; None for a linear program. Any matrix may be sparse.
    q : array_like
    G, h, A, b : matrix and array_like, optional
    lb, ub : float or array_like, optional
        Without them the variables are free.
    public : sequence of int
        The positions in x of the public variables y.
    constant : float
    names : sequence, optional
        The variables' names, for messages and tables.

    Examples
    --------
    >>> import pricewise as pw
    >>> plant = pw.subsystems.QP([[2.0]], [0.0], lb=0, ub=5, public=[0])
    >>> plant.respond([-6.0]).x.round(9)
    array([3.])
    """

    def __init__(
        self,
        P: Any,
        q: ArrayLike,
        *,
        G: Any = None,
        h: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        public: ArrayLike,
        constant: float = 0.0,
        names: Iterable[Hashable] | None = None,
    ) -> None:
        cost = real_array("q", q)
        if cost.ndim != 1 or not cost.size:
            raise ValueError(f"q must be a vector with an entry for each variable, not shape {cost.shape}")
        n = len(cost)
        self.names = distinct_names("names", names, n, "variable")
        cost = vector("q", cost, n, "variable", self.names)
        program = as_program(_hessian(P, n), *_rows(G, h, A, b, n), *_bounds(lb, ub, n, self.names))
        constant = real_number("constant", constant, least=-math.inf)
        super().__init__(program, cost, constant, _public(public, n), slice(None))

    def evaluate(self, x: Vector, public: Vector) -> Reply | Infeasible:
        """The cost of `x` with its public variables set to `public`, if that is feasible."""
        return self._evaluate(np.array(x, np.float64), public)


class PiecewiseLinear(ConvexSubsystem):
    """Minimise max(slopes @ x + offsets) + ½ xᵀPx + q·x subject to G x <= h, A x = b, lb <= x <= ub.

    Parameters
    ----------
    slopes : matrix
        A row for each affine piece, and a column for each variable.
    offsets : array_like
    P, q, G, h, A, b, lb, ub, public, names
        As for `QP`; all but `public` are optional.

    Examples
    --------
    >>> import pricewise as pw
    >>> distance = pw.subsystems.PiecewiseLinear([[1.0], [-1.0]], [-2.0, 2.0], public=[0])  # |x - 2|
    >>> reply = distance.fix([5.0])
    >>> reply.cost, reply.slope
    (3.0, array([1.]))
    """

    def __init__(
        self,
        slopes: Any,
        offsets: ArrayLike,
        *,
        P: Any = None,
        q: ArrayLike = 0.0,
        G: Any = None,
        h: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        public: ArrayLike,
        names: Iterable[Hashable] | None = None,
    ) -> None:
        self._slopes = _matrix("slopes", slopes)
        pieces, n = self._slopes.shape
        if not pieces or not n:
            raise ValueError(f"slopes must have a piece and a variable, not shape {self._slopes.shape}")
        self._offsets = vector("offsets", offsets, pieces, "piece")
        self.names = distinct_names("names", names, n, "variable")
        rows, low, high = _rows(G, h, A, b, n)
        lower, upper = _bounds(lb, ub, n, self.names)
        # One more variable lies above every piece, in units that make it as large as the others.
        self._unit = float(abs(self._slopes).max()) or 1.0
        top = np.full((pieces, 1), -self._unit)
        rows = sp.block_array([[sp.csr_array(rows), None], [sp.csr_array(self._slopes), top]], format="csr")
        hessian = _hessian(P, n)
        program = as_program(
            None if hessian is None else sp.block_diag([sp.csr_array(hessian), sp.csr_array((1, 1))], "csr"),
            rows,
            np.r_[low, np.full(pieces, -math.inf)],
            np.r_[high, -self._offsets],
            np.r_[lower, -math.inf],
            np.r_[upper, math.inf],
        )
        cost = np.r_[vector("q", q, n, "variable", self.names), self._unit]
        super().__init__(program, cost, 0.0, _public(public, n), slice(n))

    def evaluate(self, x: Vector, public: Vector) -> Reply | Infeasible:
        """The cost of `x` with its public variables set to `public`, if that is feasible."""
        return self._evaluate(np.append(x, 0.0), public)

    def _tightened(self, x: Vector) -> Vector:
        return np.append(x[:-1], (self._slopes @ x[:-1] + self._offsets).max() / self._unit)


def _matrix(name: str, value: Any, columns: int | None = None) -> Any:
    matrix = finite_csr(name, value) if sp.issparse(value) else real_array(name, value)
    if columns is not None and matrix.shape == (0,):
        matrix = matrix.reshape(0, columns)
    if not sp.issparse(matrix) and (matrix.ndim != 2 or not np.isfinite(matrix).all()):
        finite_csr(name, matrix)  # raises, naming the fault
    if columns is not None and matrix.shape[1] != columns:
        raise ValueError(f"{name} must have a column for each variable ({columns}), not shape {matrix.shape}")
    return matrix


def _hessian(P: Any, n: int) -> Any:
    if P is None:
        return None
    P = _matrix("P", P, n)
    if P.shape[0] != n:
        raise ValueError(f"P must be {n} × {n}, not shape {P.shape}")
    if abs(P - P.T).max() > 1e-9 * abs(P).max():
        raise ValueError("P must be symmetric: give the whole matrix, not one triangle")
    return (P + P.T) / 2


def _rows(G: Any, h: Any, A: Any, b: Any, n: int) -> tuple[Any, Vector, Vector]:
    for matrix, ends, pair in ((G, h, "G and h"), (A, b, "A and b")):
        if (matrix is None) != (ends is None):
            raise ValueError(f"{pair} must be given together")
    G = np.zeros((0, n)) if G is None else _matrix("G", G, n)
    A = np.zeros((0, n)) if A is None else _matrix("A", A, n)
    h = vector("h", 0 if h is None else h, G.shape[0], "row", least=-math.inf, strict=True, finite=False)
    b = vector("b", 0 if b is None else b, A.shape[0], "row")
    if (h >= _HUGE).any():
        G, h = G[h < _HUGE], h[h < _HUGE]
    rows = stacked(sp.csr_array(G) if sp.issparse(A) else G, A)
    return rows, np.concatenate([np.full(len(h), -math.inf), b]), np.concatenate([h, b])


def _bounds(lb: Any, ub: Any, n: int, names: Names) -> tuple[Vector, Vector]:
    lower = vector(
        "lb", -math.inf if lb is None else lb, n, "variable", names, finite=False, default=-math.inf
    )
    upper = vector("ub", math.inf if ub is None else ub, n, "variable", names, finite=False, default=math.inf)
    if (lower == math.inf).any():
        reject("lb", lower, lower == math.inf, "below inf", "variable", names)
    if (upper == -math.inf).any():
        reject("ub", upper, upper == -math.inf, "above -inf", "variable", names)
    if (lower > upper).any():
        first = int(np.argmax(lower > upper))
        where = label("variable", first, names)
        raise ValueError(f"lb must not exceed ub, but {lower[first]} > {upper[first]} for {where}")
    return np.where(lower <= -_HUGE, -math.inf, lower), np.where(upper >= _HUGE, math.inf, upper)


def _public(public: Any, n: int) -> Indices:
    return positions("public", public, n, "variable")
