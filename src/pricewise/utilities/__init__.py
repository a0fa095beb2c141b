"""What a rate is worth to a flow.

Each parameter is one number for all flows, a sequence with one for each, or a mapping or Series
keyed by flow names.
"""

from ._families import AlphaFair, Custom, Linear, Log, Mixed, Quadratic

__all__ = ["AlphaFair", "Custom", "Linear", "Log", "Mixed", "Quadratic"]
