"""Large convex problems by decomposition: pieces answer prices, and a master moves the prices."""

import importlib
from typing import Any

from . import steps
from ._result import Progress, Result, Status
from .decompose import *  # noqa: F403
from .flow import *  # noqa: F403
from .rates import *  # noqa: F403

__all__ = ["Progress", "Result", "Status", "steps"]

_ON_FIRST_USE = ("cluster", "costs", "gallery", "io", "kernels", "plot", "subsystems", "utilities")


def __getattr__(name: str) -> Any:
    if name in _ON_FIRST_USE:
        return importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
