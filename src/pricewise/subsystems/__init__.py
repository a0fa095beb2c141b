"""The pieces of a `pricewise.Decomposition`: built-in subsystems, and the protocol for your own."""

from ._cvxpy import from_cvxpy
from ._function import Function
from ._protocol import Infeasible, Reply, Subsystem, SubsystemError, Unbounded
from ._quadratic import QP, PiecewiseLinear

__all__ = [
    "QP",
    "Function",
    "Infeasible",
    "PiecewiseLinear",
    "Reply",
    "Subsystem",
    "SubsystemError",
    "Unbounded",
    "from_cvxpy",
]
