"""Runs a master on one side, with the extra rounds that turn its iterates into a proof."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._driver import Steps
from .._types import Vector
from ..masters.bundle import bundle
from ..masters.cutting_plane import cutting_plane
from ..masters.space import Evaluation
from ._diagnosis import check_unused_resources, seek_bound, seek_feasibility
from ._rounds import Halt, Rounds
from ._sides import DualSide, PrimalSide

MASTERS: dict[str, Callable[..., Steps]] = {"bundle": bundle, "cutting-plane": cutting_plane}
_MODEL_BASED = ("bundle", "cutting-plane")


class _Primed:
    """A side whose first evaluation may be one that has been made already."""

    def __init__(self, side: DualSide | PrimalSide) -> None:
        self._side, self.space, self.model, self.floor = side, side.space, side.model, side.floor
        self._known = [known for known in (side.best, side.last) if known is not None]

    def evaluate(self, point: Vector, curvature: bool = False) -> Evaluation:
        candidates, self._known = self._known, []
        for known in candidates:
            curved = known.curvature is not None and known.curvature[0] is not None
            if np.array_equal(known.point, point) and (curved or not curvature):
                return known
        return self._side.evaluate(point, curvature)


class Engine:
    """One solve. `steps` yields once for each round of subsystem solves."""

    def __init__(
        self,
        rounds: Rounds,
        side: str,
        methods: Sequence[str],
        recover_every: int | None,
        step: Any,
        max_iter: int,
    ) -> None:
        self._rounds, self._judge, self._methods = rounds, rounds.judge, methods
        self._recover_every, self._step, self._max_iter = recover_every, step, max_iter
        self._dual, self._primal = DualSide(rounds), PrimalSide(rounds)
        self._side: DualSide | PrimalSide = self._dual if side == "dual" else self._primal
        self._primal.other = self._dual
        if side == "primal":
            self._dual.other = self._primal
        self._diagnosed = False
        self.method, self.trouble = methods[0], ""
        check_unused_resources(self._dual)

    def steps(self, prices: Vector, amounts: Vector | None) -> Steps:
        """Start from these prices, and on the primal side from these amounts if there are any."""
        counted = 0
        for figures in self._run(prices, amounts):
            if self._rounds.count > counted:
                counted = self._rounds.count
                yield figures
            elif self._judge.verdict() is not None:
                return

    def _run(self, prices: Vector, amounts: Vector | None) -> Steps:
        dual, side = self._dual, self._side
        yield from self._guarded(self._first(prices))
        if dual.answers is None or dual.row_units is None:
            return
        start = prices
        if side is self._primal:
            side.calibrate(dual.row_units, np.array([dual.model.scale]))
            ports = dual.answers.ports * dual.answers.replied[dual.space.owner]
            start = self._rounds.coupling.nearest_amounts(ports) if amounts is None else amounts
        for method in self._methods:
            self.method = method
            yield from self._guarded(self._supervise(start))
            yield from self._guarded(self._finish())
            if self._judge.ray is not None:
                return
            start = start if side.best is None else side.best.point

    def _guarded(self, steps: Steps) -> Steps:
        try:
            yield from steps
        except Halt as halt:
            self.trouble = str(halt)
        yield {}

    def _first(self, prices: Vector) -> Steps:
        """A round of prices, which gives either side its units and a first bound."""
        self._dual.evaluate(prices, self._side is self._dual and self.method == "newton")
        yield {}

    def _master(self, start: Vector) -> Steps:
        return MASTERS[self.method](_Primed(self._side), start)

    def _supervise(self, start: Vector) -> Steps:
        side, judge = self._side, self._judge
        modelled = self.method in _MODEL_BASED
        due = 8 if self.method == "newton" else 4
        for k, figures in enumerate(self._master(start), 1):
            scheduled = k >= due
            if scheduled:
                due = k + max(4, k // 5)
            if judge.verdict() is None and (modelled or scheduled or self._rounds.count >= self._max_iter):
                side.combine()
            yield figures
            if self._recover_every is None:
                cross = scheduled and not (modelled and side is self._dual)
            else:
                cross = self._recover_every > 0 and k % self._recover_every == 0
            if cross:
                yield from self._guarded(self._cross(latest=self._recover_every is not None))
            if not self._diagnosed and self._lost(k, start):
                yield from self._diagnose()
                if judge.ray is not None:
                    return

    def _cross(self, latest: bool) -> Steps:
        """A round on the other side: re-solve at the nearest amounts, or price the cuts' multipliers."""
        dual, primal = self._dual, self._primal
        if self._side is primal:
            if primal.suggested is not None:
                prices, primal.suggested = primal.suggested, None
                dual.evaluate(prices)
                yield {}
            return
        known = dual.last if latest else dual.best
        if known is not None and known.finite and self._rounds.all_can("allocate"):
            amounts = self._rounds.coupling.nearest_amounts(-known.slopes)
            if primal.last is None or not np.array_equal(amounts, primal.last.point):
                if primal.row_units is None and dual.row_units is not None:
                    primal.calibrate(dual.row_units, np.array([dual.model.scale]))
                primal.evaluate(amounts)
                yield {}

    def _lost(self, k: int, start: Vector) -> bool:
        """Whether the method has gone so long or so far without a gap that there may be no optimum."""
        if math.isfinite(self._judge.objective - self._judge.bound) or self._side.last is None:
            return False
        far = np.abs(self._side.last.point - start).max(initial=0.0) > 1e6 * self._first_unit
        return k >= 60 or (k >= 8 and far)

    @property
    def _first_unit(self) -> float:
        if not hasattr(self, "_unit"):
            self._unit = float(self._side.model.unit.max(initial=0.0))
        return self._unit

    def _diagnose(self) -> Steps:
        self._diagnosed = True
        if self._judge.best is None:
            self._primal.refute()
            yield {}
        yield from seek_feasibility(self._dual)
        yield from seek_bound(self._dual)
        yield {}

    def _finish(self) -> Steps:
        """Make the most of a master that can do no more."""
        self._side.combine()
        yield {}
        if self._recover_every != 0:
            yield from self._guarded(self._cross(latest=False))
            self._side.combine()
            yield {}
        yield from self._diagnose()
