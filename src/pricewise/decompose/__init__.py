"""Decomposition of coupled subsystems."""

from ._arguments import Resources
from ._problem import Decomposition
from ._result import DecompositionResult

__all__ = ["Decomposition", "DecompositionResult", "Resources"]
