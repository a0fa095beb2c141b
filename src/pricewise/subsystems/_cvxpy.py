"""CVXPY models as subsystems. CVXPY compiles a model once; its conic form then goes to the solvers."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.optional import require
from .._core.types import Vector
from ..masters.programs import Program
from ._convex import ConvexSubsystem, as_program
from ._protocol import Answer, Infeasible, Reply


def from_cvxpy(problem: Any, public: Any) -> "CvxpySubsystem":
    """A subsystem from a CVXPY problem. It needs the ``cvxpy`` extra.

    Parameters
    ----------
    problem : cvxpy.Problem
        Convex, with real continuous variables. A maximisation counts as minimising its negative.
        Parameters keep the values that they have now.
    public : cvxpy.Expression, or a sequence of them
        The public variables, flattened in C order. An affine expression is taken as it is. A convex one,
        h(x), makes a public variable y >= h(x), for a nonlinear use of a resource.

    Returns
    -------
    subsystem
        Its x is the problem's variables, flattened, in the order of its ``variables`` attribute.
        ``subsystem.unpack(x)`` puts an x into their ``value``.

    Examples
    --------
    >>> import cvxpy as cp, pricewise as pw
    >>> rate = cp.Variable()
    >>> user = pw.subsystems.from_cvxpy(cp.Problem(cp.Maximize(cp.log(rate))), public=cp.square(rate))
    >>> user.respond([0.125]).x.round(3)
    array([2.])
    """
    cp = require("cvxpy", "cvxpy")
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"problem must be a cvxpy.Problem, not {type(problem).__name__}")
    parts = list(public) if isinstance(public, Sequence) else [public]
    for part in parts:
        if not isinstance(part, cp.Expression):
            raise TypeError(f"public must hold CVXPY expressions, not {type(part).__name__}")
        if not part.is_convex() or part.is_complex():
            raise ValueError(f"public must be real, and affine or convex, but {part} is not")
    if not problem.is_dcp():
        raise ValueError("problem must be convex by CVXPY's rules (DCP)")
    variables = list({v.id: v for each in (problem, *parts) for v in each.variables()}.values())
    if not variables:
        raise ValueError("problem must have a variable")
    for variable in variables:
        if variable.attributes["boolean"] or variable.attributes["integer"] or variable.is_complex():
            raise ValueError(f"problem must have real continuous variables, but has {variable.name()}")
    for parameter in (p for each in (problem, *parts) for p in each.parameters()):
        if parameter.value is None:
            raise ValueError(f"parameter {parameter.name()} has no value")
    return CvxpySubsystem(problem, parts, variables)


class CvxpySubsystem(ConvexSubsystem):
    """What `from_cvxpy` returns."""

    def __init__(self, problem: Any, parts: list[Any], variables: list[Any]) -> None:
        cp = require("cvxpy", "cvxpy")
        self.variables = variables
        self.names = tuple(
            v.name() + (str(list(place)) if place else "") for v in variables for place in np.ndindex(v.shape)
        )
        cost = problem.objective.expr * (1 if isinstance(problem.objective, cp.Minimize) else -1)
        # A private copy, so that costing a point never touches the user's variables.
        self._pickled = pickle.dumps((cost, problem.constraints, parts, variables))
        self._model: Any = None
        n, ends = len(self.names), np.cumsum([len(self.names), *(part.size for part in parts)]).tolist()
        # CVXPY may split, merge or drop variables, but one plain vector tied to them keeps its columns.
        kept = cp.Variable(ends[-1])
        ties = [kept[:n] == cp.hstack([cp.vec(v, order="C") for v in variables])]
        for part, start, end in zip(parts, ends[:-1], ends[1:], strict=True):
            flat = cp.vec(part, order="C")
            ties.append(kept[start:end] == flat if part.is_affine() else kept[start:end] >= flat)
        whole = cp.Problem(cp.Minimize(cost), [*problem.constraints, *ties])
        data, _, inverse = whole.get_problem_data(cp.CLARABEL, ignore_dpp=not whole.is_dpp())
        columns = data[cp.settings.PARAM_PROB].var_id_to_col[kept.id] + np.arange(ends[-1])
        q, constant = np.array(data["c"], np.float64), float(inverse[-1][cp.settings.OFFSET])
        if not (np.isfinite(q).all() and np.isfinite(data["A"].data).all() and (data["b"] > -math.inf).all()):
            raise ValueError("problem must have finite data")
        super().__init__(_program(data), q, constant, columns[n:], columns[:n])

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_model": None}

    def unpack(self, x: Vector) -> None:
        """Set the `value` of each of the problem's variables from this subsystem's x."""
        if np.shape(x) != (len(self.names),):
            raise ValueError(f"x must have shape ({len(self.names)},), not {np.shape(x)}")
        _assign(self.variables, np.array(x, np.float64))

    def evaluate(self, x: Vector, public: Vector) -> Reply | Infeasible:
        """The cost of `x` with its public variables set to `public`, if that is feasible.

        Only a public variable that is a whole CVXPY variable can be set; any other must fit already.
        """
        if self._model is None:
            self._model = pickle.loads(self._pickled)
        cost, constraints, parts, variables = self._model
        _assign(variables, np.array(x, np.float64))
        wanted = (
            np.split(np.array(public, np.float64), np.cumsum([part.size for part in parts])[:-1])
            if parts
            else []
        )
        for part, values in zip(parts, wanted, strict=True):
            if any(part is variable for variable in variables):
                _assign([part], values)
        x = np.concatenate([np.ravel(variable.value) for variable in variables])
        allowed = 1e-8 * (np.abs(x).max() + self._program.size)
        with np.errstate(all="ignore"):
            broken = [np.max(np.abs(v.project(v.value) - v.value)) for v in variables]
            for part, values in zip(parts, wanted, strict=True):
                over = np.ravel(part.value) - values
                broken.append(
                    np.max(np.abs(over) if part.is_affine() else over)
                    / (1 + np.abs(values).max() / allowed * 1e-8)
                )
            domain = [rule for each in (cost, *parts) for rule in each.domain]
            broken += [np.max(rule.violation(), initial=0.0) for rule in (*constraints, *domain)]
            value = float(cost.value)
        if not (np.max(broken) <= allowed and math.isfinite(value)):
            return Infeasible()
        return Reply(x, np.array(public, np.float64), value)

    def respond(self, prices: Vector) -> Answer:
        """Minimise f(x) + prices·y."""
        answer = super().respond(prices)
        if self._model is None:
            self._model = pickle.loads(self._pickled)
        _, _, parts, variables = self._model
        if not isinstance(answer, Reply) or all(part.is_affine() for part in parts):
            return answer
        # At no price, y may lie anywhere above h(x), and h(x) is what the master should hear.
        _assign(variables, answer.x)
        with np.errstate(all="ignore"):
            used = np.concatenate([np.ravel(part.value) for part in parts])
        public = np.where((np.asarray(prices) >= 0) & (used < answer.public), used, answer.public)
        return replace(answer, public=public)


def _assign(variables: list[Any], x: Vector) -> None:
    start = 0
    for variable in variables:
        variable.save_value(x[start : start + variable.size].reshape(variable.shape))
        start += variable.size


def _program(data: Any) -> Program:
    """CVXPY's rows come as equalities, inequalities, then cones; a program has its cones first."""
    dims, A, b = data["dims"], sp.csr_array(data["A"]), np.array(data["b"], np.float64)
    m, n = A.shape
    linear = dims.zero + dims.nonneg
    order = np.r_[linear:m, np.flatnonzero(np.isfinite(b[:linear]))]
    low = np.where(np.arange(m) < dims.zero, b, -math.inf)[order]
    P = sp.csr_array(data["P"]) if data.get("P") is not None else None
    P = None if P is None or not P.count_nonzero() else sp.csr_array(sp.triu(P) + sp.triu(P, 1).T)
    free = np.full(n, math.inf)
    if m == linear:
        return as_program(P, A[order], low, b[order], -free, free)
    cones: list[tuple[str, tuple[Any, ...]]] = [("SecondOrderConeT", (size,)) for size in dims.soc]
    cones += [("PSDTriangleConeT", (size,)) for size in dims.psd]
    cones += [("ExponentialConeT", ())] * dims.exp
    cones += [("PowerConeT", (power,)) for power in dims.p3d]
    cones += [("GenPowerConeT", (list(powers), 1)) for powers in getattr(dims, "pnd", ())]
    return Program(P, A[order], low, b[order], -free, free, tuple(cones), m - linear)
