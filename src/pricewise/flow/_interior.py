"""Primal-dual interior-point steps (Mehrotra, 1992), each a pair of solves in one weighted Laplacian.

Each arc carries a marginal cost of its own beside its flow, and the step's curvature is that of the
chord between the two on the arc's characteristic. A tangent would overshoot near a queue's capacity and
vanish at an idle pipe; the chord does for any cost what z / s does for a bound.
"""

import math

import numpy as np

from .._core.types import Mask, Vector
from .._kernels import flow_interior as kernels
from ..costs._curves import QUADRATIC
from ..linalg.cg import dot
from ..linalg.laplacian import Laplacian
from ._network import Network

# The rows of the state, as the kernels name them.
X, V, SL, SU, ZL, ZU, SLOPE, RISE, W, PULL, DX, DZL, DZU = range(13)
_NO_BOUND = 1e100
# How far each linear solve cuts its error. Curvature forgives a rough step; linear costs and the
# quadratic convergence of a problem without bounds repay a better one.
_ROUGH, _FINE, _EXACT = 0.25, 2e-2, 1e-9
_TO_BOUNDARY = 0.99
# The most of the way from one bound to the other that a start may lie.
_INSET = 0.3
# Among a million arcs a few always block a long step. This share of them may be overruled, for a step
# of up to _REACH times the length, and each then keeps _KEEP of its slack or multiplier.
_SPARED, _REACH, _KEEP = 3e-4, 3.0, 0.3
_LEAST_CURVATURE = 1e-2


class InteriorPoint:
    """An iterate, for a network without self-loops that has a flow strictly within its bounds."""

    def __init__(self, network: Network, feasible: Vector) -> None:
        self._network, graph = network, network.graph
        self._laplacian = Laplacian(graph.tail, graph.head, graph.nodes)
        self._lower = np.where(network.lower > -_NO_BOUND, network.lower, -np.inf)
        self._upper = np.where(network.upper < _NO_BOUND, network.upper, np.inf)
        self._bounds = int(np.isfinite(self._lower).sum() + np.isfinite(self._upper).sum())
        self._all_linear = bool(network.linear.all())
        self.one_step = not self._bounds and bool((network.curves.kind == QUADRATIC).all())
        self._rtol = (
            _EXACT if self.one_step else _ROUGH if self._bounds and not network.linear.any() else _FINE
        )
        self._state = np.zeros((13, graph.arcs))
        used = np.count_nonzero(feasible)
        self._typical = float(np.abs(feasible).sum()) / used if used else network.smallest_flow or 1.0
        self._largest = max(self._typical, float(np.abs(feasible).max()))
        self.potentials = np.zeros(graph.nodes)
        self.slackness = self.error = math.inf
        self.stake = 0.0  # Σ |flow × slope|, a rough size of the objective
        self._boldness, self._spared = 1.0, int(_SPARED * graph.arcs)

    @property
    def flow(self) -> Vector:
        return self._state[X]

    @property
    def weight(self) -> Vector:
        """How readily each arc takes more flow."""
        return self._state[W]

    def lost(self) -> bool:
        """Whether the start was too small: steps jam before the flow conserves, or flows far outgrow it."""
        return self._short_steps >= 2 or (not self.one_step and 1e3 * self._largest < self._peak < _NO_BOUND)

    def start_bolder(self) -> None:
        """Start again, at the scale of flows and potentials that the last attempt came upon."""
        if self._peak > 10 * self._largest:
            self._typical = self._largest = min(100 * self._peak, _NO_BOUND)
        else:
            self._boldness *= 1e3
        self.start_cold()

    def _place(self, flow: Vector, inset: Vector) -> None:
        state = self._state
        inset = np.maximum(inset, 1e-9 * np.abs(flow))
        inset = np.minimum(inset, _INSET * (self._upper - self._lower))
        state[X] = np.clip(flow, self._lower + inset, self._upper - inset)
        state[SL] = np.maximum(state[X] - self._lower, inset)
        state[SU] = np.maximum(self._upper - state[X], inset)
        state[V] = self._network.curves.derivative(1, state[X])

    def _centre(self, level: float) -> None:
        state = self._state
        state[ZL], state[ZU] = level / state[SL], level / state[SU]
        self._level, self.slackness = level, level * self._bounds
        self._short_steps, self._peak = 0, 0.0
        self.unmet = 1.0  # the share of the first surplus that is left

    def start_cold(self) -> None:
        """Start a typical flow away from the bounds, or less on an arc where that would cost far more."""
        network, state = self._network, self._state
        curves, rest = network.curves, network.clip(0.0)
        self.potentials = np.zeros(network.graph.nodes)
        inset = np.full(len(rest), self._typical)
        self._place_cold(rest, inset)
        sample = np.sort(np.abs(state[V, :: 1 + len(rest) // 500]))
        steep = 100 * self._boldness * float(sample[len(sample) // 2])
        if 0 < steep < np.abs(state[V] - curves.price).max():
            slope = np.nan_to_num(curves.derivative(1, rest), posinf=0.0, neginf=0.0)
            low, high = (curves.respond(slope + y, self._lower, self._upper)[0] for y in (-steep, steep))
            inset = np.where(high > low, np.minimum(inset, high - low), inset)
            self._place_cold(rest, inset)
        level = dot(np.abs(state[V]), np.minimum(np.minimum(state[SL], state[SU]), inset)) / len(rest)
        self._centre(self._boldness * (level or self._typical))

    def _place_cold(self, rest: Vector, inset: Vector) -> None:
        state = self._state
        self._place(rest, inset)
        # An arc far from its bounds starts with the chord up to a typical flow.
        if (far := np.minimum(state[SL], state[SU]) > 2 * inset).any():
            state[V] = self._network.curves.derivative(1, state[X] + inset * far)

    def start_warm(self, flow: Vector, potentials: Vector) -> None:
        """Start near `potentials` and a `flow`, as far inside the bounds as their faults call for."""
        network, state = self._network, self._state
        curves, drop = network.curves, network.graph.drops(potentials)
        best, _ = curves.respond(drop, network.lower, network.upper)
        best = np.clip(best, network.clip(-10 * self._largest), network.clip(10 * self._largest))
        with np.errstate(all="ignore"):
            flow = np.where(np.isfinite(curves.derivative(1, flow)), flow, best)
            reduced = np.nan_to_num(np.abs(curves.derivative(1, flow) - drop), posinf=0.0)
            # A surplus costs in proportion on a linear arc, and by its square on a curved one.
            stake = dot(np.abs(flow), np.abs(drop))
            surplus = np.abs(network.graph.surplus(flow, network.supply)).sum()
            share = min(1.0, surplus / (np.abs(flow).sum() or 1.0))
            fault = dot(reduced, np.minimum(np.abs(flow - best), self._typical))
            fault += stake * (1e-10 + share ** (1 if network.linear.any() else 2))
            if not 0 < fault < math.inf:
                return self.start_cold()
            level = fault / len(flow)
            firmness = np.fmax(
                reduced, np.nan_to_num(np.sqrt(level * curves.derivative(2, flow)), posinf=0.0)
            )
        typical_drop = stake / len(flow) / self._typical
        least = max(math.sqrt(level * typical_drop / self._typical), level / self._typical)
        self.potentials = potentials.copy()
        self._place(flow, level / np.maximum(firmness, least))
        self._centre(level)
        state[V] = np.where(network.linear, state[V], drop + state[ZL] - state[ZU])

    def step(self) -> dict[str, float] | None:
        """Take one step; None if the numbers have broken down."""
        network, state = self._network, self._state
        ends = network.graph.tail, network.graph.head
        network.curves.chords(state[X], state[V], state[SLOPE], state[RISE])
        # Without some curvature, flow round a cycle that costs nothing would grow without end.
        least = (
            0.0
            if self.one_step
            else _LEAST_CURVATURE * self._level / max(self._typical, self._peak / 100) ** 2
        )
        kernels.weigh(*ends, self.potentials, least, state)
        self._laplacian.update(state[W])
        change, count, _ = self._laplacian.solve(network.graph.surplus(state[DX], network.supply), self._rtol)
        a, b, by_slack, by_price, by_both, bend = self._direction(change)
        if self._bounds:
            left = (self.slackness + a * by_slack + b * by_price + a * b * by_both) / self.slackness
            kernels.aim(
                self._level * min(max(left, 0.05), 1.0) ** 3, 1.0 if min(a, b) > 0.1 else a * b, state
            )
            rhs = network.graph.surplus(state[DX], network.supply)
            change, more, _ = self._laplacian.solve(rhs, self._rtol, change)
            a, b, *_, bend = self._direction(change)
            a, b, count = _TO_BOUNDARY * a, _TO_BOUNDARY * b, count + more
        if not (math.isfinite(bend) and np.isfinite(change).all()):
            return None
        self.slackness, self.stake, self._peak = kernels.advance(self._lower, self._upper, a, b, _KEEP, state)
        self.potentials = network.anchored(self.potentials + b * change)
        self.error, self.unmet = self.slackness + bend, self.unmet * (1 - a)
        self._short_steps = self._short_steps + 1 if a < 0.02 and self.unmet > 1e-9 else 0
        if self._bounds:
            self._level = self.slackness / self._bounds
        else:
            self._level = min(max(bend, 1e-3 * self._level), 0.1 * self._level)
        return {"step": min(a, b), "cg_iterations": count} if 1e-290 < self._level < math.inf else None

    def _direction(self, change: Vector) -> tuple[float, ...]:
        graph = self._network.graph
        return kernels.direction(graph.tail, graph.head, change, self._spared, _REACH, self._state)

    def held(self) -> tuple[Mask, Mask]:
        """The arcs bound for their lower and upper bounds: those whose slack the last step shrank by
        a greater share than its multiplier (El-Bakry, Tapia and Zhang, 1994)."""
        state = self._state
        with np.errstate(invalid="ignore", over="ignore"):
            low = state[DX] * state[ZL] < state[DZL] * state[SL]
            high = -state[DX] * state[ZU] < state[DZU] * state[SU]
        return low & (state[SL] <= state[SU]), high & (state[SU] < state[SL])
