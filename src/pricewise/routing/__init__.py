"""Demands that may split over many paths: traffic engineering and traffic assignment."""

from ._classes import VehicleClass
from ._failures import FailureResult
from ._problem import Routing
from ._result import RoutingResult, Unlimited, Unreachable

__all__ = ["FailureResult", "Routing", "RoutingResult", "Unlimited", "Unreachable", "VehicleClass"]
