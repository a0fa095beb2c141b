"""Large convex problems by decomposition: pieces answer prices, and a master moves the prices."""

import importlib
from typing import TYPE_CHECKING, Any

from . import costs, routing, steps, subsystems, utilities
from ._core.labels import LabelWarning
from ._core.result import Progress, Result, Status
from .decompose import Decomposition, DecompositionResult, Resources
from .flow import Cut, Cycle, FlowResult, NetworkFlow
from .rates import MaxMinResult, RateControl, RateResult
from .routing import Routing, RoutingResult, VehicleClass

if TYPE_CHECKING:
    from . import cluster, gallery, io, kernels, plot  # noqa: F401

__all__ = [
    "Cut",
    "Cycle",
    "Decomposition",
    "DecompositionResult",
    "FlowResult",
    "LabelWarning",
    "MaxMinResult",
    "NetworkFlow",
    "Progress",
    "RateControl",
    "RateResult",
    "Resources",
    "Result",
    "Routing",
    "RoutingResult",
    "Status",
    "VehicleClass",
    "costs",
    "routing",
    "steps",
    "subsystems",
    "utilities",
]

_ON_FIRST_USE = ("cluster", "gallery", "io", "kernels", "plot")


def __getattr__(name: str) -> Any:
    if name in _ON_FIRST_USE:
        return importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_ON_FIRST_USE, "__version__"])
