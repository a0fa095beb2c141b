"""Demands that may split over many paths: traffic engineering and traffic assignment."""

from ._classes import VehicleClass
from ._failures import FailureResult
from ._least_load import Overload
from ._max_min import FairRoutingResult
from ._problem import Routing
from ._result import RoutingResult, Unlimited, Unreachable

__all__ = [
    "FailureResult",
    "FairRoutingResult",
    "Overload",
    "Routing",
    "RoutingResult",
    "Unlimited",
    "Unreachable",
    "VehicleClass",
]
