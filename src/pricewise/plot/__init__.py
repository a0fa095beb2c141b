"""Pictures of results, drawn with matplotlib.

Each function draws on the axes it is given, or on a new pyplot figure, and returns the axes.
"""

from ._charts import convergence, performance_profile, prices
from ._network import network

__all__ = ["convergence", "network", "performance_profile", "prices"]
