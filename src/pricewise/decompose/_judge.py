"""The certificate of a decomposition, which every method shares."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import label, labels
from .._core.result import Status
from .._core.types import Names, Vector
from ._coupling import Coupling
from ._result import DescentRay, InfeasibleCoupling, InfeasibleSubsystem

# A row of the coupling holds if it is met to this share of the size of its terms.
FEASIBLE = 1e-9


class Point(NamedTuple):
    """A point for each subsystem that meets its own constraints, with `public` end to end."""

    x: list[Vector]
    public: Vector
    costs: Vector


class Judge:
    """Keeps the best feasible point, the best bound, and any proof that there is no optimum."""

    def __init__(self, coupling: Coupling, names: Names, tol: float) -> None:
        self._coupling, self._names, self.tol = coupling, names, tol
        self.best: Point | None = None
        self.last: Point | None = None
        self.objective, self.bound = math.inf, -math.inf
        self.prices: Vector = np.zeros(coupling.dual.size)
        self.latest_prices = self.prices
        self.certificate: Any = None
        self.ray: DescentRay | None = None
        self.notes: dict[str, float] = {}
        self._excess = np.zeros(coupling.dual.size)
        self._first_reach = self._first_costs = 0.0
        self.resolution = 0.0  # the sum of the replies' scales, near the optimum

    def excess(self, point: Point) -> Vector:
        """By how much a point breaks each row of the coupling."""
        return self._coupling.excess(self._coupling.matrix @ point.public, self._coupling.limit)

    def meets_coupling(self, point: Point, excess: Vector) -> bool:
        """Whether the excess is within the tolerance of each row's terms, or is rounding error."""
        coupling = self._coupling
        reach = float(np.abs(np.concatenate(point.x, axis=None)).max(initial=0.0))
        self._first_reach = self._first_reach or reach
        # If every variable vanishes, only the first replies say what rounding error is.
        blur = 1e-3 * (reach if reach > 1e-13 * self._first_reach else self._first_reach)
        terms = coupling.spread(coupling.magnitudes @ (np.abs(point.public) + blur))
        return bool((excess <= FEASIBLE * (terms + np.abs(coupling.dual.linear))).all())

    def see_point(self, point: Point, source: str | None = None) -> bool:
        """Keep a point if it is the best feasible one, and return whether it is feasible."""
        self._first_costs = self._first_costs or float(np.abs(point.costs).sum())
        excess = self.excess(point)
        feasible = self.meets_coupling(point, excess)
        value = float(point.costs.sum())
        if source is None:
            self.last = point
            self.notes["violation"] = float(excess.max(initial=0.0))
        elif feasible:
            self.notes[source] = value
        if feasible and (
            self.best is None or value + self._owed(excess) < self.objective + self._owed(self._excess)
        ):
            self.best, self.objective, self._excess = point, value, excess
        return feasible

    def _owed(self, excess: Vector) -> float:
        """Twice what a point may have gained from the tolerance, so that gaining from it never pays."""
        return 2 * float(np.abs(self.prices) @ excess)

    def see_bound(self, value: float, prices: Vector) -> None:
        """Keep a bound if it is the best, with the prices that prove it."""
        if value > self.bound:
            self.bound, self.prices = value, prices

    def scale(self) -> float:
        """What the gap is relative to: the objective, unless that is lost among the terms that make it."""
        if self.best is None:
            return abs(self.bound)
        coupling = self._coupling
        paid = np.abs(self.prices[coupling.dual.index]) @ np.abs(coupling.matrix @ self.best.public)
        resolution = max(self.resolution, 1e-4 * self._first_costs)
        if max(abs(self.objective), abs(self.bound)) <= 1e-10 * resolution:
            return resolution  # both are zero, as nearly as the subsystems can tell
        return max(abs(self.objective), 1e-3 * float(np.abs(self.best.costs).sum() + paid))

    def gap(self) -> float:
        """The relative distance from the best point's cost to the best bound."""
        if self.best is None or self.bound == -math.inf:
            return math.inf
        distance = abs(self.objective - self.bound)
        return distance / (self.scale() or abs(self.bound)) if distance else 0.0

    def verdict(self) -> tuple[Status, str] | None:
        proof = self.certificate
        if isinstance(proof, InfeasibleSubsystem):
            who = label("subsystem", proof.subsystem, self._names)
            return Status.INFEASIBLE, f"The constraints of {who} cannot be met, whatever the others do."
        if isinstance(proof, InfeasibleCoupling):
            return Status.INFEASIBLE, f"The subsystems cannot together satisfy {self._rows(proof.prices)}."
        if self.ray is not None and self.best is not None:
            self.certificate = ray = self.ray
            moving = np.unique(np.searchsorted(ray.starts, np.flatnonzero(ray.direction), "right") - 1)
            who = labels("subsystem", moving, self._names)
            return Status.UNBOUNDED, f"The cost falls without end along a feasible ray of {who}."
        return (Status.OPTIMAL, "") if self.gap() <= self.tol else None

    def _rows(self, prices: Vector) -> str:
        coupling = self._coupling
        count = len(coupling.limit)
        involved = np.abs(prices) > 1e-9 * np.abs(prices).max()
        nets = coupling.net_numbers[np.unique(coupling.pin_net[involved[count:]])]
        parts = [
            labels("resource", np.flatnonzero(involved[:count]), coupling.resource_names),
            labels("net", nets, coupling.net_names),
        ]
        return " and ".join(filter(None, parts))

    def figures(self) -> dict[str, float]:
        notes, self.notes = self.notes, {}
        return {"objective": self.objective, "bound": self.bound, "gap": self.gap(), **notes}

    def current_prices(self) -> Vector:
        return self.latest_prices.copy()
