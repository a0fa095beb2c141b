"""Rate control."""

from ._problem import RateControl
from ._result import RateResult

__all__ = ["RateControl", "RateResult"]
