"""Convex costs of the flow x on an arc, for `NetworkFlow`.

A parameter is one number, one for each arc, or a mapping keyed by arc name. In
`NetworkFlow.from_graph` it may also be the name of an edge attribute. ``cost + Linear(price)`` adds a
price to any cost.
"""

from ._base import Cost
from ._families import BPR, Custom, Linear, Mixed, Power, Quadratic, Queueing

__all__ = ["BPR", "Cost", "Custom", "Linear", "Mixed", "Power", "Quadratic", "Queueing"]
