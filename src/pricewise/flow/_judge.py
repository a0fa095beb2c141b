"""The best flow and the best bound so far, and the proof that all methods share."""

import math
from functools import cached_property

import numpy as np

from .._core.checks import labels
from .._core.result import Status
from .._core.types import Vector
from ..linalg.cg import dot
from ._graph import EPS, Pause
from ._network import ROUNDING, Network
from ._result import Cut, Cycle, Labels


class FlowJudge:
    """Checks every flow and every set of potentials against the problem's own data."""

    def __init__(self, network: Network, names: Labels, tol: float) -> None:
        self.network, self._names, self.tol = network, names, tol
        self.flow: Vector | None = None
        self.objective, self.bound = math.inf, -math.inf
        self.potentials = self.latest_potentials = np.zeros(network.graph.nodes)
        self.latest_flow = network.clip(0.0)
        self.certificate: Cut | Cycle | None = None
        self._size = self._stake = 0.0
        # A method that expects an exact answer soon may hold back the verdict on a close one.
        self.await_exact = False

    def offer_flow(self, flow: Vector, *, preferred: bool = False) -> bool:
        """Whether `flow` is feasible. It is kept if it is the cheapest, or `preferred` and as cheap."""
        network, graph = self.network, self.network.graph
        if not ((flow >= network.lower).all() and (flow <= network.upper).all()):
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            cost = network.curves.derivative(0, flow)
            size = float(np.abs(cost).sum())
        if not (size < math.inf and self._conserves(flow, np.abs(graph.surplus(flow, network.supply)))):
            return False
        objective = float(cost.sum())
        # A cost below the bound is owed to rounding, and is no better for being lower.
        best = max(self.objective, 2 * self.bound - self.objective) if self.flow is not None else math.inf
        if max(objective, 2 * self.bound - objective) < best + preferred * 0.1 * self.tol * size:
            self.flow, self.objective, self._size = flow, objective, size
        return True

    def _conserves(self, flow: Vector, error: Vector) -> bool:
        """Whether each component's surpluses are rounding beside its supplies and flows."""
        graph = self.network.graph
        allowed = 2 * ROUNDING * np.abs(self.network.supply)
        if (np.bincount(graph.component, error - allowed) <= 0).all():
            return True
        allowed += np.bincount(graph.tail, 16 * EPS * np.abs(flow) * (graph.tail != graph.head), graph.nodes)
        return bool((np.bincount(graph.component, error - allowed) <= 0).all())

    def offer_potentials(self, potentials: Vector, pause: Pause) -> None:
        """Keep them if their bound is the best.

        A linear arc of huge capacity turns the least excess drop into a useless bound, so they are also
        tried after the smallest changes that leave no such excess.
        """
        network, graph = self.network, self.network.graph
        self.latest_potentials, potentials = potentials, self._grounded(potentials)
        finite = self._try(potentials)
        for length in (network.wide, None if finite else network.endless):
            if length is None or self._closed or not np.isfinite(potentials).all():
                continue
            settled, cycle = graph.settle(potentials, length, pause)
            if len(cycle):
                continue
            # Grounding rounds them again, by much less the second time.
            settled, _ = graph.settle(self._grounded(settled), length, pause)
            if not self._try(self._grounded(settled)) or length is network.wide:
                self._try(settled)

    def _grounded(self, potentials: Vector) -> Vector:
        """Shifted to zero at each component's last node, unless a prohibitive cost puts that node so far
        from the supplies that their potentials would lose their digits."""
        grounded, size = potentials - potentials.take(self.network.graph.ground), np.abs(self.network.supply)
        return (
            potentials if dot(np.abs(grounded), size) > 1e5 * dot(np.abs(potentials), size) > 0 else grounded
        )

    def _try(self, potentials: Vector) -> bool:
        """Whether their bound is finite."""
        bound, _, stake = self.network.dual(potentials)
        # Huge potentials leave the bound few digits, and it must not claim more.
        if EPS * stake > 1e-12 * abs(bound):
            bound -= 2 * EPS * stake
        if bound > self.bound:
            self.potentials, self.bound, self._stake = potentials, bound, stake
        return bound > -math.inf

    @cached_property
    def _least_size(self) -> float:
        """What stands in for the size of a cost that is zero at the optimum: a millionth of what the
        smallest flow costs on the cheapest arc that is not free."""
        network, amount = self.network, self.network.smallest_flow
        with np.errstate(over="ignore", invalid="ignore"):
            rest = network.curves.derivative(0, network.clip(0.0))
            costs = np.abs(network.curves.derivative(0, network.clip(amount)) - rest)
        costs = costs[(costs > 0) & (costs < np.inf)]
        return 1e-6 * float(costs.min()) if len(costs) else 0.0

    def size(self, of: float) -> float:
        """What a gap is relative to, when the arcs' costs come to `of` without their signs."""
        return max(of, self._least_size)

    @property
    def gap(self) -> float:
        if self.flow is None or self.bound == -math.inf:
            return math.inf
        distance = abs(self.objective - self.bound) + EPS * self._stake
        size = self.size(self._size) if self._size else max(self._stake, self._least_size)
        return distance / size if size else math.inf if distance else 0.0

    def verdict(self) -> tuple[Status, str] | None:
        if isinstance(self.certificate, Cut):
            return Status.INFEASIBLE, self._describe_cut(self.certificate)
        if self.certificate:
            arcs = labels("arc", self.certificate.arcs, self._names.arcs)
            gain = -self.certificate.cost
            return (
                Status.UNBOUNDED,
                f"Each unit sent round the cycle of {arcs} saves {gain:g}, without limit.",
            )
        return (Status.OPTIMAL, "") if self._closed else None

    @property
    def _closed(self) -> bool:
        return self.gap <= (min(self.tol, 1e-13) if self.await_exact else self.tol)

    def _describe_cut(self, cut: Cut) -> str:
        nodes, arcs = labels("node", cut.nodes, self._names.nodes), labels("arc", cut.arcs, self._names.arcs)
        if not len(cut.arcs):
            more, less = ("Supply", "demand") if cut.supply > 0 else ("Demand", "supply")
            return f"{more} exceeds {less} by {cut.shortfall:g} in the component of {nodes}."
        if cut.supply - cut.most >= cut.least - cut.supply:
            need = f"A net flow of {cut.supply:g} must leave {nodes}, but at most {cut.most:g} can"
        else:
            need = f"A net flow of {0 - cut.supply:g} must enter {nodes}, but at most {0 - cut.least:g} can"
        if not cut.shortfall:
            return f"{need}, and filling {arcs} has an infinite cost."
        return f"{need}, through {arcs}: a shortfall of {cut.shortfall:g}."

    def figures(self) -> dict[str, float]:
        return {"objective": self.objective, "bound": self.bound, "gap": self.gap}

    def current_prices(self) -> Vector:
        return self.latest_potentials - self.latest_potentials[self.network.graph.ground]
