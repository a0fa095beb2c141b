"""Seeded families of problems, for examples, tests and benchmarks."""

from ._decompose import (
    control_chain,
    five_subsystems,
    multicommodity_flow,
    shared_nets,
    shared_resources,
    two_piecewise_linear,
    two_quadratic,
    two_stage_program,
)
from ._flow import FlowNetwork, expander_network, five_node_network, grid_network
from ._rates import RateData, backbone, bernoulli, fat_tree, parking_lot, random_routes
from ._roads import City, city

__all__ = [
    "City",
    "FlowNetwork",
    "RateData",
    "backbone",
    "bernoulli",
    "city",
    "control_chain",
    "expander_network",
    "fat_tree",
    "five_node_network",
    "five_subsystems",
    "grid_network",
    "multicommodity_flow",
    "parking_lot",
    "random_routes",
    "shared_nets",
    "shared_resources",
    "two_piecewise_linear",
    "two_quadratic",
    "two_stage_program",
]
