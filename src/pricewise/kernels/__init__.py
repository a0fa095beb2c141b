"""The compiled kernels behind checked arguments, for people who write their own masters."""

from ._decompose import net_average, net_project, net_scatter, net_sum
from ._flow import arc_responses, node_surplus, potential_differences, weighted_laplacian
from ._rates import Routes, rate_responses

__all__ = [
    "Routes",
    "arc_responses",
    "net_average",
    "net_project",
    "net_scatter",
    "net_sum",
    "node_surplus",
    "potential_differences",
    "rate_responses",
    "weighted_laplacian",
]
