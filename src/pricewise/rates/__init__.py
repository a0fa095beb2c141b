"""Rate control."""

from ._max_min import MaxMinResult
from ._problem import RateControl
from ._result import RateResult

__all__ = ["MaxMinResult", "RateControl", "RateResult"]
