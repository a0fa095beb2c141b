"""CVXPY models as subsystems. CVXPY compiles a model once; its conic form then goes to the solvers."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.checks import label
from .._core.optional import require
from .._core.types import Indices, Names, Vector
from ._conic import conic_block
from ._convex import ConvexSubsystem
from ._expressions import (
    assign,
    cost_and_scale,
    has_attributes,
    holds,
    indicated,
    public_values,
    without_indicators,
)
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
    for rule in (*problem.constraints, *indicated(cp, [problem.objective, *problem.constraints, *parts])):
        if isinstance(rule, cp.FiniteSet):
            raise ValueError(f"problem must be convex, but has a FiniteSet constraint on {rule.args[0]}")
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
    """What `from_cvxpy` returns. Without cones it is a block, with CVXPY's own variables hidden."""

    def __init__(self, problem: Any, parts: list[Any], variables: list[Any]) -> None:
        cp = require("cvxpy", "cvxpy")
        self.variables, self._problem = variables, problem
        self.names = tuple(
            v.name() + (str(list(place)) if place else "") for v in variables for place in np.ndindex(v.shape)
        )
        cost = problem.objective.expr * (1 if isinstance(problem.objective, cp.Minimize) else -1)
        stated = [*problem.constraints, *indicated(cp, [cost])]
        cost = cp.sum(without_indicators(cp, cost)) if cost.shape else without_indicators(cp, cost)
        domain = [rule for each in (cost, *parts) for rule in each.domain]
        # The cones imply the domain, but where that is a variable's sign it then holds exactly.
        bounds = [
            rule
            for rule in domain
            if type(rule).__name__ == "Inequality" and not any(each.args for each in rule.args)
        ]
        # A private copy, so that costing a point never touches the user's variables.
        self._pickled = pickle.dumps((cost, stated + domain, parts, variables))
        self._affine = all(part.is_affine() for part in parts)
        super().__init__(*conic_block(cp, cost, stated + bounds, parts, variables))
        self._plain = self._data.shown == len(self._data.q) and not self._cones

    def __getstate__(self) -> dict[str, Any]:
        return {key: each for key, each in super().__getstate__().items() if key != "_model"} | {
            "_problem": None
        }

    @cached_property
    def _model(self) -> Any:
        return pickle.loads(self._pickled)

    def unpack(self, x: Vector) -> None:
        """Set the `value` of each of the problem's variables from this subsystem's x."""
        if np.shape(x) != (len(self.names),):
            raise ValueError(f"x must have shape ({len(self.names)},), not {np.shape(x)}")
        assign(self.variables, np.array(x, np.float64))

    def respond(self, prices: Vector) -> Answer:
        """Minimise f(x) + prices·y."""
        answer = super().respond(prices)
        if self._affine or not isinstance(answer, Reply):
            return answer
        # At no price, y may lie anywhere above h(x), and h(x) is what the master should hear.
        with np.errstate(all="ignore"):
            used = np.concatenate([np.ravel(part.value) for part in self._model[2]])
        public = np.where((np.asarray(prices) >= 0) & (used < answer.public), used, answer.public)
        return replace(answer, public=public)

    def evaluate(self, x: Vector, public: Vector) -> Reply | Infeasible:
        """The cost of `x` with its public variables set to `public`, if that is feasible.

        Only a public variable that is one of the problem's variables can be set; any other must fit already.
        """
        data, x, public = self._data, np.array(x, np.float64), np.array(public, np.float64)
        if self._plain:
            return self._evaluate(x, public)
        cost, rules, parts, variables = self._model
        own = data.public < data.shown
        x[data.public[own]] = public[own]
        x = np.clip(x, data.lb[: data.shown], data.ub[: data.shown])
        assign(variables, x)
        with np.errstate(all="ignore"):
            if not all(map(holds, rules)) or not all(map(has_attributes, variables)):
                return Infeasible()
            (value, scale), actual = cost_and_scale(cost), public_values(parts, public)
        return (
            Reply(x, actual, value, scale=scale)
            if actual is not None and math.isfinite(value)
            else Infeasible()
        )

    def _reply(self, x: Vector, bound: float | None = None, slope: Vector | None = None) -> Reply:
        """Hidden variables only bound the cost, so the model is asked what it is."""
        reply = super()._reply(x, bound, slope)
        if self._plain:
            return reply
        cost, _, _, variables = self._model
        assign(variables, reply.x)
        value, scale = cost_and_scale(cost)
        # Just outside the cost's domain, but within the rows' tolerance, the hidden variables still say.
        return replace(reply, cost=value, scale=scale) if math.isfinite(value) else reply


def refuse_shared_variables(subsystems: Sequence[Any], net_of: Sequence[Any], names: Names) -> None:
    """A variable in two models means one value, so nets must tie it. `net_of[i]` has each public's net."""
    first: dict[int, tuple[int, Indices]] = {}
    for i, subsystem in enumerate(subsystems):
        if not isinstance(subsystem, CvxpySubsystem):
            continue
        nets, pins, start = np.full(len(subsystem._data.q), -1), net_of[i], 0
        nets[subsystem._data.public[pins >= 0]] = pins[pins >= 0]
        for variable in subsystem.variables:
            own, start = nets[start : start + variable.size], start + variable.size
            other, theirs = first.setdefault(variable.id, (i, own))
            # One problem that is used twice, perhaps with other parameters, stands for two copies.
            if subsystems[other]._problem is not subsystem._problem and not _tied(variable, own, theirs):
                raise ValueError(
                    f"variable {variable.name()} is in both {label('subsystem', other, names)} and "
                    f"{label('subsystem', i, names)}: make it public and put it on the same nets in both, "
                    "or give each a variable of its own"
                )


def _tied(variable: Any, own: Indices, theirs: Indices) -> bool:
    if variable.ndim == 2 and variable.is_symmetric():
        own, theirs = (np.maximum(nets := each.reshape(variable.shape), nets.T) for each in (own, theirs))
    return bool(((own >= 0) & (own == theirs)).all())
