"""The interior-point method for linear and quadratic blocks."""

from ._method import interior_steps, pays

__all__ = ["interior_steps", "pays"]
