"""The pieces of a `pricewise.Decomposition`: built-in subsystems, and the protocol for your own."""

from ._protocol import Infeasible, Reply, Subsystem, SubsystemError, Unbounded
from ._quadratic import QP, PiecewiseLinear

__all__ = ["QP", "Infeasible", "PiecewiseLinear", "Reply", "Subsystem", "SubsystemError", "Unbounded"]
