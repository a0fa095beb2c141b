"""CVXPY's expressions and constraints at a point, each judged against its own terms."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._core.types import Vector
from ..qp.certificate import OWN_ROWS


def indicated(cp: Any, expressions: Sequence[Any]) -> Iterator[Any]:
    """The constraints of the indicators within some expressions."""
    for each in expressions:
        if isinstance(each, cp.transforms.indicator):
            yield from each.args
        yield from indicated(cp, each.args)


def without_indicators(cp: Any, expression: Any) -> Any:
    """The expression with zero for each indicator."""
    if isinstance(expression, cp.transforms.indicator):
        return cp.Constant(0.0)
    if next(indicated(cp, expression.args), None) is None:
        return expression
    return expression.copy([without_indicators(cp, each) for each in expression.args])


def assign(variables: list[Any], x: Vector) -> None:
    """Give the variables their values from a flat x."""
    start = 0
    for variable in variables:
        variable.save_value(x[start : start + variable.size].reshape(variable.shape))
        start += variable.size


def _is_affine_atom(expression: Any) -> bool:
    return bool(expression.args) and hasattr(expression, "is_atom_affine") and expression.is_atom_affine()


def _terms(expression: Any) -> Any:
    """The sum of the magnitudes of an expression's terms, entry by entry."""
    if _is_affine_atom(expression):
        return abs(expression.numeric([_terms(each) for each in expression.args]))
    return abs(expression.value)


def cost_and_scale(cost: Any) -> tuple[float, float]:
    """The cost, and the size of its terms; if they all vanish, as a fit's do, of the terms within them."""
    with np.errstate(all="ignore"):
        return float(cost.value), float(_terms(cost) / (_uncancelled(cost) or 1.0))


def _uncancelled(expression: Any) -> float:
    """The largest share that a term has of what it would be if nothing within it cancelled."""
    if _is_affine_atom(expression):
        added = type(expression).__name__ == "AddExpression"
        return max((_uncancelled(each) for each in expression.args if added or each.variables()), default=1.0)
    value = np.abs(expression.value)
    if not (expression.args and hasattr(expression, "numeric") and value.any()):
        return float(value.any())
    whole = np.abs(expression.numeric([_terms(each) for each in expression.args]))
    return float(np.where(value < whole, value / whole, value > 0).max())


def holds(rule: Any) -> bool:
    """Whether a constraint holds to the rows' tolerance: entry by entry if it has entries."""
    excess = np.asarray(rule.residual)
    if not excess.any():
        return True
    terms = [_terms(each) for each in rule.args]
    entrywise = all(np.shape(each) in ((), excess.shape) for each in terms)
    return bool(np.all(excess <= OWN_ROWS * sum(each if entrywise else each.max() for each in terms)))


def has_attributes(variable: Any) -> bool:
    """Whether a value is what its variable is declared to be, such as semidefinite."""
    value = variable.value
    return bool(np.abs(variable.project(value) - value).max() <= OWN_ROWS * np.abs(value).max())


def public_values(parts: list[Any], wanted: Vector) -> Vector | None:
    """What the public expressions come to, if that is what is `wanted`; a convex one may come to less."""
    values, start = wanted.copy(), 0
    for part in parts:
        own, start = values[start : start + part.size], start + part.size
        actual = np.ravel(part.value) if part.is_affine() else np.maximum(np.ravel(part.value), own)
        if not (np.abs(actual - own) <= OWN_ROWS * np.abs(np.r_[np.ravel(_terms(part)), own]).max()).all():
            return None
        own[:] = actual
    return values
