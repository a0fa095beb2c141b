"""Convex-cost network flow."""

from ._problem import NetworkFlow
from ._result import Cut, Cycle, FlowResult

__all__ = ["Cut", "Cycle", "FlowResult", "NetworkFlow"]
