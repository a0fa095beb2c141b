"""Decompositions: the notes' examples, two random families, and three applications.

"The notes" are Boyd, Xiao, Mutapcic and Mattingley, Notes on Decomposition Methods (2015). They do not
give their random data, so these problems have the same shapes and other optimal values.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import costs
from .._core.checks import whole_number
from ..decompose import Decomposition, Resources
from ..flow import NetworkFlow
from ..subsystems import QP, PiecewiseLinear

__all__ = [
    "control_chain",
    "five_subsystems",
    "multicommodity_flow",
    "shared_nets",
    "shared_resources",
    "two_piecewise_linear",
    "two_quadratic",
    "two_stage_program",
]


def _sizes(**given: int) -> None:
    for name, value in given.items():
        whole_number(name, value, least=2 if name in ("nets", "side") else 1)


def _curvature(rng: np.random.Generator, size: int) -> Any:
    root = rng.normal(size=(size, size)) / np.sqrt(size)
    return root @ root.T + 0.1 * np.eye(size)


def two_piecewise_linear(seed: int = 0) -> Decomposition:
    """The notes' §1.1 and §2.1: two maxima of 100 affine functions, of 20 private variables and one shared.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.gallery.two_piecewise_linear().solve("bisection", side="primal").success
    True
    """
    rng = np.random.default_rng(seed)
    halves = [
        PiecewiseLinear(rng.normal(size=(100, 21)), rng.normal(size=100), public=[20]) for _ in range(2)
    ]
    return Decomposition(halves, nets=[[0], [0]])


def two_quadratic(seed: int = 0) -> Decomposition:
    """The notes' §3.3: two strictly convex QPs of 20 variables and 100 inequalities share two resources."""
    rng = np.random.default_rng(seed)
    halves, use = [], []
    for _ in range(2):
        q, G, h = rng.normal(size=20), rng.normal(size=(100, 20)), rng.uniform(1, 3, 100)
        halves.append(QP(_curvature(rng, 20), q / 2, G=G, h=h, public=range(20)))
        use.append((rng.normal(size=(2, 20)) - q) / 2)
    return Decomposition(halves, resources=Resources(use, 0.0))


def five_subsystems(seed: int = 0) -> Decomposition:
    """The notes' §4.5: five subsystems with 10 private variables each, and 9 public ones on four nets.

    Each cost is a convex quadratic plus a piecewise-linear function.
    """
    rng = np.random.default_rng(seed)
    nets = [[0], [0, 1], [0, 2], [1, 2, 3], [3]]
    subsystems = []
    for own in nets:
        n = 10 + len(own)
        slopes, offsets, P = rng.normal(size=(20, n)), rng.normal(size=20), _curvature(rng, n) + np.eye(n)
        subsystems.append(PiecewiseLinear(slopes, offsets, P=P, q=rng.normal(size=n), public=range(10, n)))
    return Decomposition(subsystems, nets=nets)


def _block(rng: np.random.Generator, size: int, public: int, linear: bool) -> tuple[QP, Any]:
    P, q = _curvature(rng, size), rng.normal(size=size)
    G, h = rng.normal(size=(2 * size, size)), rng.uniform(0.5, 2, 2 * size)
    return QP(None if linear else P, q, G=G, h=h, lb=-3, ub=3, public=range(public)), q


def shared_resources(
    count: int = 20, size: int = 15, resources: int = 5, *, linear: bool = False, seed: int = 0
) -> Decomposition:
    """`count` dense QPs (LPs if `linear`) of `size` variables, with 2 × `size` inequalities and a box.

    Every variable uses every resource, and tends to use more of it the more it lowers the cost.
    """
    _sizes(count=count, size=size, resources=resources)
    rng = np.random.default_rng(seed)
    blocks = [_block(rng, size, size, linear) for _ in range(count)]
    use = [rng.normal(size=(resources, size)) - q / 2 for _, q in blocks]
    limit = rng.uniform(0.1, 0.5, resources) * count
    return Decomposition([block for block, _ in blocks], resources=Resources(use, limit))


def shared_nets(
    count: int = 20, size: int = 10, nets: int = 8, *, linear: bool = False, seed: int = 0
) -> Decomposition:
    """The blocks of `shared_resources`, each with its first two variables on two of the `nets`."""
    _sizes(count=count, nets=nets)
    whole_number("size", size, least=2)
    rng = np.random.default_rng(seed)
    net_of = [[i % nets, (i + rng.integers(1, nets)) % nets] for i in range(count)]
    return Decomposition([_block(rng, size, 2, linear)[0] for _ in range(count)], nets=net_of)


def control_chain(
    segments: int = 8, steps: int = 10, states: int = 4, inputs: int = 2, *, seed: int = 0
) -> Decomposition:
    """Steer x⁺ = A x + B u to rest, at a cost of ½ Σ ‖x‖² + ‖u‖², with every input within ±1.

    Each subsystem has `steps` periods: its x is ``steps + 1`` states, then `steps` inputs. Nets join its
    last state to the next one's first. A is a rotation, so nothing settles without control.
    """
    _sizes(segments=segments, steps=steps, states=states, inputs=inputs)
    rng = np.random.default_rng(seed)
    A, B = np.linalg.qr(rng.normal(size=(states, states)))[0], rng.normal(size=(states, inputs)) / 4
    start = 8 * rng.normal(size=states)
    now, following = sp.eye_array(steps, steps + 1), sp.eye_array(steps, steps + 1, k=1)
    dynamics = sp.hstack(
        [sp.kron(now, A) - sp.kron(following, np.eye(states)), sp.kron(sp.eye_array(steps), B)]
    )
    last = steps * states
    subsystems, nets = [], []
    for k in range(segments):
        # The state at a joint is in two subsystems, which bear half of its cost each.
        weights = np.ones(dynamics.shape[1])
        weights[:states], weights[last : last + states] = 0.5 if k else 1, 0.5 if k < segments - 1 else 1
        upper = np.r_[np.full(last + states, np.inf), np.ones(steps * inputs)]
        lower = -upper
        if k == 0:
            lower[:states] = upper[:states] = start
        ends = np.r_[:states, last : last + states]
        P = sp.diags_array(weights)
        subsystems.append(QP(P, 0 * weights, A=dynamics, b=0, lb=lower, ub=upper, public=ends))
        joints = np.arange((k - 1) * states, (k + 1) * states)
        nets.append(np.where((joints >= 0) & (joints < (segments - 1) * states), joints, -1))
    return Decomposition(subsystems, nets=nets)


def two_stage_program(
    scenarios: int = 20, plants: int = 4, markets: int = 6, *, seed: int = 0
) -> Decomposition:
    """Build plants before demand is known, then ship to meet it, at the least expected cost.

    Each scenario is an LP in the plants' capacities, which are on nets, and its own plants × markets
    shipments. All demand must be met, so too little capacity is infeasible. The primal side is the
    L-shaped method, and ``admm`` is progressive hedging.
    """
    _sizes(scenarios=scenarios, plants=plants, markets=markets)
    rng = np.random.default_rng(seed)
    q = np.r_[rng.uniform(2, 4, plants), rng.uniform(1, 6, plants * markets)] / scenarios
    G = np.hstack([-np.eye(plants), np.kron(np.eye(plants), np.ones(markets))])
    A = np.hstack([np.zeros((markets, plants)), np.tile(np.eye(markets), plants)])
    demands = rng.uniform(5, 15, markets) * rng.lognormal(0, 0.3, (scenarios, markets))
    subsystems = [QP(None, q, G=G, h=0, A=A, b=demand, lb=0, public=range(plants)) for demand in demands]
    return Decomposition(subsystems, nets=[range(plants)] * scenarios)


def multicommodity_flow(commodities: int = 4, side: int = 4, *, seed: int = 0) -> Decomposition:
    """Each commodity is a `NetworkFlow` across a `side` × `side` grid, and they share the arcs' capacities.

    An arc costs each commodity a linear and a quadratic term. The capacities leave little to spare.
    """
    _sizes(commodities=commodities, side=side)
    rng = np.random.default_rng(seed)
    node = np.arange(side * side).reshape(side, side)
    a, b = np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    tail, head = np.r_[a, b], np.r_[b, a]
    cost = costs.Quadratic(1.0) + costs.Linear(rng.uniform(1, 3, len(tail)))
    networks, capacity = [], np.full(len(tail), 0.1)
    for _ in range(commodities):
        supply = np.zeros(side * side)
        supply[rng.choice(side * side, 2, replace=False)] = np.array([1, -1]) * rng.uniform(1, 3)
        networks.append(NetworkFlow(tail, head, supply, cost, lower=0))
        # Room for one way of routing the commodity, which is not the cheapest.
        capacity += NetworkFlow(tail, head, supply, costs.Quadratic(1.0), lower=0).solve().x
    identity = sp.eye_array(len(tail))
    return Decomposition(networks, resources=Resources([identity] * commodities, capacity))
