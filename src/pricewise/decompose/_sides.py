"""The two sides as oracles for the masters. Each shows the judge what its rounds prove."""

import math
from typing import Any

import numpy as np

from .._core.types import Mask, Vector
from ..masters.cuts import CutModel
from ..masters.space import Evaluation, Space
from ..subsystems._protocol import Infeasible, Reply, Unbounded
from ._judge import FEASIBLE, Point
from ._result import DescentRay, InfeasibleCoupling
from ._rounds import Answers, Halt, Rounds


class Side:
    """What both sides share: a model of cuts, its units, and the best evaluation so far."""

    sign: float

    def __init__(self, rounds: Rounds, space: Space) -> None:
        self.rounds, self.space = rounds, space
        self.coupling, self.judge = rounds.coupling, rounds.judge
        self.model = CutModel(space)
        self.best: Evaluation | None = None
        self.last: Evaluation | None = None
        self.other: Any = None  # the opposite side, if it should learn from this one's rounds
        self.next_prices: Vector | None = None  # where a round of prices is likely to give a good bound
        self.row_units: Vector | None = None  # the size of a port, for each price
        self.scaled, self._first = False, (np.empty(0), 0.0)

    def _units(self, scale: float) -> Vector:
        raise NotImplementedError

    def calibrate(self, row_units: Vector, sizes: Vector, anew: bool = False) -> None:
        """Keep the model's units near the sizes of the ports and the pieces, changing them seldom."""
        scale = float(np.abs(sizes).mean())
        if anew or self.row_units is None or (scale and not self.scaled):
            self._first, self.scaled = (row_units, scale or 1.0), scale > 0
        else:
            # Something that is on its way to zero says nothing about units.
            row_units = np.maximum(row_units, 1e-7 * self._first[0])
            scale = max(scale, 1e-6 * self._first[1]) if scale else self.model.scale
            drift = np.abs(np.log10(row_units / self.row_units))
            if 2 * np.count_nonzero(drift > 2) <= len(drift):
                if abs(math.log10(scale / self.model.scale)) < 2:
                    return
                row_units = self.row_units
        self.row_units = row_units
        self.model.rescale(self._units(scale or 1.0), scale or 1.0)

    def _refuse_divergence(self, point: Vector, what: str) -> None:
        if not np.abs(point).max(initial=0.0) < 1e60:
            raise Halt(f"the {what} grew without end")

    def _record(
        self, point: Vector, values: Vector, slopes: Vector, inside: Mask, curvature: list[Any] | None
    ) -> Evaluation:
        space = self.space
        if inside.all():
            value, gradient = float(space.linear @ point + values.sum()), space.linear + space.gather(slopes)
        else:
            value, gradient = math.inf, space.gather(slopes * ~inside[space.owner])
        self.last = Evaluation(point, value, gradient, values, slopes, inside, curvature)
        if value < (math.inf if self.best is None else self.best.value):
            self.best = self.last
        return self.last

    def _normalised(self, weights: Vector) -> Vector | None:
        """The weights with each piece's cuts summing to exactly 1."""
        model = self.model
        sums = np.bincount(model.piece, weights * ~model.wall, self.space.pieces)
        return weights / sums[model.piece] if sums.min() > 0 else None


class DualSide(Side):
    """The negative dual function. A piece is minus a subsystem's least priced cost."""

    sign = -1.0

    def __init__(self, rounds: Rounds) -> None:
        super().__init__(rounds, rounds.coupling.dual)
        self.next_ports: Vector | None = None  # near which a re-solve is likely to give a good point
        self._average_from, self._average_wait = 0, 1

    def _units(self, scale: float) -> Vector:
        assert self.row_units is not None
        return scale / self.row_units

    def floor(self) -> float:
        return -self.judge.objective

    def evaluate(self, point: Vector, curvature: bool = False) -> Evaluation:
        coupling, judge = self.coupling, self.judge
        self._refuse_divergence(point, "prices")
        port_prices = point[self.space.index]
        prices = coupling.public_prices(port_prices)
        judge.latest_prices = point
        answers = self.rounds.ask("respond", prices, sensitive=curvature)
        paid = self.space.by_piece(port_prices * answers.ports)
        bounds = np.minimum(answers.bounds(answers.costs + paid), answers.costs + paid)
        self.learn(answers)
        if self.other is not None:
            self.other.learn_prices(answers, bounds, port_prices)
        here = self._record(
            point, -answers.costs - paid, -answers.ports, answers.replied, answers.sensitivities
        )
        value = float(bounds.sum() - self.space.linear @ point)
        if value > judge.bound or self.row_units is None:
            self._measure(answers, np.abs(answers.costs) + np.abs(paid))
        if here.finite:
            if value > judge.bound:
                judge.resolution = answers.scale()
            judge.notes["dual_value"] = value
            judge.see_bound(value, point)
            self.see(answers)
        return here

    def _measure(self, answers: Answers, sizes: Vector) -> None:
        """Take the units from a round. A ray counts at the length that costs as much as a reply."""
        replied, y = answers.replied, answers.public
        if not replied.all():
            usual, ray = sizes[replied].max(initial=0.0), sizes[~replied].max()
            length = usual / ray if usual and ray > 1e-14 * usual else 1.0 if ray else 0.0
            lengths = np.where(replied, 1.0, length)
            y, sizes = y * np.repeat(lengths, np.diff(self.coupling.offsets)), sizes * lengths
        # Replies that prove no bound may be far from the rest, so the first that do set the units anew.
        self.calibrate(self.coupling.port_units(y), sizes, anew=self.judge.bound == -math.inf)

    def learn(self, answers: Answers) -> None:
        """Any point of a subsystem is a cut, and any ray a wall, whatever question it answered."""
        refused = np.array([isinstance(answer, Infeasible) for answer in answers.each])
        constants = np.where(refused, -math.inf, -answers.costs)
        self.model.add(constants, -answers.ports, ~answers.replied & ~refused, answers.each)

    def see(self, answers: Answers) -> None:
        """Show the judge the replies, and then the simple feasible point: each net at its average."""
        coupling = self.coupling
        if (
            self.judge.see_point(answers.point())
            or not len(coupling.pinned)
            or self.rounds.count < self._average_from
        ):
            return
        public = answers.public.copy()
        public[coupling.pinned] = coupling.net_average(answers.ports)[coupling.pin_net]
        point = self.rounds.priced(answers.point()._replace(public=public), strict=True)
        worked = point is not None and self.judge.see_point(point, "averaged")
        self._average_wait = 1 if worked else 2 * self._average_wait
        self._average_from = self.rounds.count + self._average_wait

    def mixture(self, model: CutModel, weights: Vector) -> Point:
        """The weighted sum of the answers behind a model's cuts."""
        coupling = self.coupling
        xs: list[Any] = [0.0] * self.space.pieces
        public, costs = np.zeros(coupling.offsets[-1]), np.zeros(self.space.pieces)
        parts = coupling.per_public(public)
        for cut in np.flatnonzero(weights).tolist():
            i, answer, weight = model.piece[cut], model.notes[cut], weights[cut]
            xs[i] = xs[i] + weight * answer.x
            parts[i] += weight * answer.public
            costs[i] += weight * answer.cost
        return Point(xs, public, costs)

    def combine(self) -> None:
        """The best convex combination of all the replies that meets the coupling."""
        lowest = self.model.lowest()
        if lowest is not None and (weights := self._normalised(lowest.weights)) is not None:
            point = self.rounds.priced(self.mixture(self.model, weights), strict=False)
            if point is not None:
                self.judge.see_point(point, "combined")

    def refute(self) -> None:
        """If the walls leave no prices, the rays behind them add up to one that the coupling allows."""
        weights = self.model.conflict()
        if weights is None:
            return
        ray, coupling = self.mixture(self.model, weights), self.coupling
        excess = coupling.excess(coupling.matrix @ ray.public, np.zeros(len(coupling.limit)))
        reach = max(float(np.abs(x).max(initial=0.0)) for x in ray.x)
        terms = coupling.spread(coupling.magnitudes @ np.full(len(ray.public), reach))
        if ray.costs.sum() < 0 and (excess <= FEASIBLE * terms).all():
            notes = zip(self.model.piece.tolist(), self.model.notes, strict=True)
            sizes = {i: answer.x.size for i, answer in notes}
            parts = [np.ravel(x) if np.ndim(x) else np.zeros(sizes.get(i, 0)) for i, x in enumerate(ray.x)]
            direction = np.concatenate(parts)
            starts, length = (
                np.r_[0, np.cumsum([len(part) for part in parts])],
                np.abs(direction).max() or 1.0,
            )
            self.judge.ray = DescentRay(direction / length, starts, float(ray.costs.sum() / length))


class PrimalSide(Side):
    """The least cost as a function of the amounts. A cut's note is its port prices."""

    sign = 1.0

    def __init__(self, rounds: Rounds) -> None:
        super().__init__(rounds, rounds.coupling.primal)
        self._reach = np.zeros(len(self.space.index))

    def _units(self, scale: float) -> Vector:
        assert self.row_units is not None
        unit = np.ones(self.space.size)
        unit[self.space.index] = self.row_units[self.coupling.dual.index]
        return unit

    def floor(self) -> float:
        return self.judge.bound

    def evaluate(self, point: Vector, curvature: bool = False) -> Evaluation:
        coupling, judge = self.coupling, self.judge
        self._refuse_divergence(point, "amounts")
        # A subsystem that can only use nothing has no scale by which to forgive the master's rounding.
        amounts = np.where(np.abs(point) <= 1e-11 * self.model.unit, 0.0, point)[self.space.index]
        answers = self.rounds.ask("allocate", coupling.per_port(amounts), sensitive=curvature)
        if self.other is not None:
            self.other.learn(answers)
        if any(isinstance(answer, Unbounded) for answer in answers.each):
            raise Halt("a subsystem is unbounded within its allocation")
        slopes = np.concatenate([answer.slope for answer in answers.each])
        excess = np.array([0.0 if isinstance(answer, Reply) else answer.excess for answer in answers.each])
        heights = np.where(answers.replied, answers.bounds(answers.costs), excess)
        constants = heights - self.space.by_piece(slopes * amounts)
        self.model.add(constants, slopes, ~answers.replied, coupling.per_port(-slopes))
        values = np.maximum(heights, answers.costs)
        hessians = self._hessians(answers, slopes) if curvature and answers.replied.all() else None
        here = self._record(point, values, slopes, answers.replied, hessians)
        if here is self.best:
            sizes = np.abs(answers.costs) + np.abs(self.space.by_piece(slopes * amounts))
            self.calibrate(coupling.port_units(answers.public), sizes)
        if here.finite:
            judge.see_point(answers.point(), "resolved")
            judge.last = answers.point()
            self._reach = np.abs(amounts) if here is self.best else self._reach
            prices = coupling.nearest_prices(-slopes)
            if self.other is None or self.other.other is self:
                judge.latest_prices = prices
            if here is self.best:
                self.next_prices, judge.resolution = prices, answers.scale()
            self._prove(float(constants.sum()), -slopes, np.abs(slopes))
        return here

    def _hessians(self, answers: Answers, slopes: Vector) -> list[Vector]:
        """A piece's curvature is the inverse of its sensitivity, on the ports that bind."""
        assert answers.sensitivities is not None
        hessians = []
        units = self.coupling.per_port(self.model.unit[self.space.index])
        binding = self.coupling.per_port((self.coupling.port_equal | (slopes < 0)).astype(np.float64))
        for sensitivity, unit, binds in zip(answers.sensitivities, units, binding, strict=True):
            factors = np.outer(binds / unit, binds / unit)
            values, vectors = np.linalg.eigh(sensitivity * factors)
            # Where the answer cannot move, the piece has a kink, and any firm curvature will serve.
            usual = max(values.max(initial=0.0), 1e-2 / self.model.scale)
            values = np.where(values > 1e-7 * usual, values, 0.1 * usual)
            hessians.append(vectors / values @ vectors.T * factors)
        return hessians

    def learn_prices(self, answers: Answers, bounds: Vector, port_prices: Vector) -> None:
        """A subsystem's least priced cost is a cut too."""
        self.model.add(bounds, -port_prices, np.zeros(len(bounds), bool), self.coupling.per_port(port_prices))

    def _mixture(self, weights: Vector) -> tuple[float, Vector, Vector]:
        """The weighted sum of the cuts: its constant, its port prices and the size of their terms."""
        prices, terms = np.zeros((2, len(self.space.index)))
        parts, sizes = self.coupling.per_port(prices), self.coupling.per_port(terms)
        for cut in np.flatnonzero(weights).tolist():
            term = weights[cut] * self.model.notes[cut]
            parts[self.model.piece[cut]] += term
            sizes[self.model.piece[cut]] += np.abs(term)
        return float(weights @ self.model.constants), prices, terms

    def _balanced(self, constant: float, port_prices: Vector, terms: Vector) -> tuple[float, Vector] | None:
        """What cuts prove if their prices agree to rounding error, which is charged for."""
        dual, unit = self.coupling.dual, self.model.unit[self.space.index]
        prices = self.coupling.nearest_prices(port_prices)
        error = np.abs(port_prices - prices[dual.index])
        if (error * unit).max(initial=0.0) > 1e-8 * (terms * unit).max(initial=0.0):
            return None
        return constant - float(dual.linear @ prices + error @ (self._reach + unit)), prices

    def _prove(self, constant: float, port_prices: Vector, terms: Vector) -> None:
        floor = 1e-3 * self.model.scale / self.model.unit[self.space.index]
        if (proof := self._balanced(constant, port_prices, terms + floor)) is not None:
            self.judge.see_bound(*proof)

    def combine(self) -> None:
        """The lower bound from the cuts."""
        lowest = self.model.lowest()
        if lowest is not None and (weights := self._normalised(lowest.weights)) is not None:
            mixture = self._mixture(weights)
            self._prove(*mixture)
            self.next_prices = self.coupling.nearest_prices(mixture[1])

    def refute(self) -> None:
        """If the walls leave no amounts, their prices prove that the coupling cannot be met."""
        weights = self.model.conflict()
        if weights is not None and (proof := self._balanced(*self._mixture(weights))) and proof[0] > 0:
            length = np.abs(proof[1]).max()
            self.judge.certificate = InfeasibleCoupling(proof[1] / length, float(proof[0] / length))
