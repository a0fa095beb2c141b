"""A problem's validated data, and its dual function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.types import Indices, Mask, Vector
from ..costs._curves import LINEAR, Curves
from ..linalg.cg import dot
from ._graph import EPS, Graph, by_move

# Fractional numbers balance if their sum is within this share of the sum of their sizes.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Network:
    """Minimise the sum of the `curves` subject to A x + `supply` = 0 and `lower` ≤ x ≤ `upper`."""

    graph: Graph
    supply: Vector
    curves: Curves
    lower: Vector
    upper: Vector

    def only(self, keep: Mask, flow: Vector) -> "Network":
        """The problem left for the arcs that `keep` marks, when the others carry `flow`."""
        if keep.all():
            return self
        supply = self.graph.surplus(np.where(keep, 0.0, flow), self.supply)
        return Network(
            self.graph.only(keep), supply, self.curves.only(keep), self.lower[keep], self.upper[keep]
        )

    def clip(self, flow: Vector | float) -> Vector:
        return np.minimum(np.maximum(flow, self.lower), self.upper)

    def check_costs(self, answer: Vector | None = None) -> None:
        """Refuse a custom cost that is wrong at the scale of the supplies, or around an `answer`."""
        if not self.curves.custom:
            return
        span, size = float(np.abs(self.supply).max()) or self.smallest_flow or 1.0, 0.0
        if answer is not None:
            span = max(span, float(np.abs(answer).max()))
            size = float(np.abs(self.curves.derivative(0, answer)).sum())
        self.curves.check(self.lower, self.upper, span, answer, size)

    @cached_property
    def linear(self) -> Mask:
        return self.curves.kind == LINEAR

    def anchored(self, potentials: Vector) -> Vector:
        """Potentials shifted to zero at each component's largest supply, where digits matter most."""
        return potentials - potentials.take(self._anchor)

    @cached_property
    def _anchor(self) -> Indices:
        component, size = self.graph.component, np.abs(self.supply)
        most, anchor = np.zeros(len(size)), np.empty(len(size), np.intp)
        np.maximum.at(most, component, size)
        largest = np.flatnonzero(size == most[component])
        anchor[component[largest]] = largest
        return anchor[component]

    @cached_property
    def smallest_flow(self) -> float:
        """The least amount that the data name: a supply, or else a bound or a cheapest flow; or 0."""
        sizes = np.abs(self.supply)
        if not sizes.any():
            wanted, _ = self.curves.respond(np.zeros(self.graph.arcs), self.lower, self.upper)
            sizes = np.abs(np.concatenate([wanted, self.lower, self.upper]))
        sizes = sizes[(sizes > 1e-100) & (sizes < 1e100)]
        return float(sizes.min()) if len(sizes) else 0.0

    @cached_property
    def endless(self) -> Vector | None:
        """For each move, the cost of a unit far along it; None if bounds or costs stop every move."""
        return self._lengths_beyond(np.inf)

    @cached_property
    def wide(self) -> Vector | None:
        """As `endless`, but a bound that dwarfs the supplies also counts as none."""
        if not self.linear.any():
            return None
        scale = max(np.abs(self.supply).max(), np.abs(self.clip(0.0)).max(), self.smallest_flow)
        length = self._lengths_beyond(1e4 * scale or np.inf)
        return (
            None
            if length is None or (self.endless is not None and (length == self.endless).all())
            else length
        )

    def _lengths_beyond(self, far: float) -> Vector | None:
        if not (self.linear.any() or self.curves.custom):
            return None
        raising = np.where(self.upper >= far, self.curves.far_slope(1), np.inf)
        length = by_move(raising, np.where(self.lower <= -far, self.curves.far_slope(-1), np.inf))
        return length if (length < np.inf).any() else None

    def dual(self, potentials: Vector) -> tuple[float, Vector, float]:
        """The dual function ν·s - Σ φ*(drop), the arcs' responses, and the sum of its terms' sizes.

        A linear arc whose drop equals its cost to the last digits of the potentials counts as level:
        otherwise rounding, times a huge capacity, would ruin every bound.
        """
        graph, blur = self.graph, None
        if self.linear.any():
            size = 8 * EPS * np.abs(potentials)
            blur = size.take(graph.tail) + size.take(graph.head)
        drop = graph.drops(potentials, self.curves.threads)
        flow, conjugate = self.curves.respond(drop, self.lower, self.upper, blur)
        with np.errstate(over="ignore", invalid="ignore"):
            value = dot(potentials, self.supply) - float(conjugate.sum())
            stake = dot(np.abs(potentials), np.abs(self.supply)) + float(np.abs(conjugate).sum())
        return (value, flow, stake) if stake < np.inf else (-np.inf, flow, 0.0)
