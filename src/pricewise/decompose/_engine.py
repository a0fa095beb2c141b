"""Runs a master on one side, with the extra rounds that turn its iterates into a proof."""

import math
from collections.abc import Sequence

import numpy as np

from .._core.driver import Driver, Steps
from .._core.types import Vector
from ..steps import _Rule
from ._diagnosis import check_unused_resources, seek_bound, seek_feasibility
from ._methods import MODEL_BASED, start_master
from ._rounds import Halt, Rounds
from ._sides import DualSide, PrimalSide

# Beyond this many prices or amounts, a method that keeps no model is not held up to solve one.
_SMALL_MODEL = 500
# A method that has a successor hands over after this many steps.
_PATIENCE = {"newton": 60, "quasi-newton": 150, "admm": 1000}


class Engine:
    """One solve. `steps` yields once for each round of subsystem solves."""

    def __init__(
        self,
        rounds: Rounds,
        driver: Driver,
        side: str,
        methods: Sequence[str],
        recover_every: int | None,
        rule: _Rule,
    ) -> None:
        self._rounds, self._judge, self._driver = rounds, rounds.judge, driver
        self._methods, self._recover_every, self._rule = methods, recover_every, rule
        self._side_name = side
        self._new_sides()
        self.method, self._trouble = methods[0], ""
        self.ran = {methods[0]: None}
        check_unused_resources(self._dual)

    def _new_sides(self) -> None:
        self._dual, self._primal = DualSide(self._rounds), PrimalSide(self._rounds)
        self._side: DualSide | PrimalSide = self._dual if self._side_name == "dual" else self._primal
        self._primal.other = self._dual
        if self._side is self._primal:
            self._dual.other = self._primal
        self._dual.model.seconds_left = self._primal.model.seconds_left = self._driver.seconds_left
        self._diagnosed = False

    def steps(self, prices: Vector, amounts: Vector | None) -> Steps:
        """Start from these prices, and on the primal side from these amounts if there are any."""
        counted = 0
        for figures in self._passes(prices, amounts):
            if self._rounds.count > counted:
                counted, self.ran[self.method] = self._rounds.count, None
                yield figures
            elif self._judge.verdict() is not None:
                return
            self._driver.check_time()

    def reason(self) -> str:
        """Why the methods gave up, if that is known."""
        reasons = [self._trouble] if self._trouble else []
        if self._judge.best is None and not self._rounds.all_can("extreme"):
            reasons.append("the coupling may be infeasible, which only subsystems with extreme() can prove")
        return "; ".join(reasons)

    def _passes(self, prices: Vector, amounts: Vector | None) -> Steps:
        """Replies at huge bounds drown the rest, so a first pass takes them for rays.

        Its points and bounds hold for the true problem. Its rays do not, and only a method that can
        tell when it has stalled would find that out.
        """
        rounds, judge = self._rounds, self._judge
        rounds.loose &= self._methods[-1] in MODEL_BASED
        if rounds.loose:
            for figures in self._run(prices, amounts):
                finished, judge.ray = judge.ray is not None, None
                yield figures
                if finished:
                    break
            rounds.loose, judge.ray = False, None
            self._new_sides()
        yield from self._run(prices, amounts)

    def _run(self, prices: Vector, amounts: Vector | None) -> Steps:
        dual, side = self._dual, self._side
        yield from self._guarded(self._first(prices))
        if dual.last is None or dual.row_units is None:
            return
        self._primal.calibrate(dual.row_units, np.array([dual.model.scale * dual.scaled]))
        start = prices
        if side is self._primal:
            ports = -dual.last.slopes * dual.last.inside[dual.space.owner]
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
            self._trouble = str(halt)
        yield {}

    def _first(self, prices: Vector) -> Steps:
        """A round of prices, which gives either side its units and a first bound."""
        judge = self._judge
        for _ in range(6):
            here = self._dual.evaluate(prices, self._side is self._dual and self.method == "newton")
            yield {}
            # A subsystem with no least cost goes further each time it is asked, until the coupling binds.
            if not here.finite or judge.bound > -math.inf or judge.last is not judge.best:
                return

    def _supervise(self, start: Vector) -> Steps:
        side, judge, method = self._side, self._judge, self.method
        modelled = method in MODEL_BASED
        affordable = side.space.size <= _SMALL_MODEL or not self._rounds.all_can("allocate")
        patience = math.inf if method == self._methods[-1] else _PATIENCE.get(method, math.inf)
        # Along a chain, a change of active set may reach only one more subsystem in each step.
        patience += side.space.pieces
        far = 1e6 * side.model.unit
        due = 10 if method in ("newton", "admm") else 4
        for k, figures in enumerate(start_master(method, side, self._dual, start, self._rule), 1):
            scheduled = k >= due
            if scheduled:
                due = 2 * k if method == "newton" else k + max(4, k // 5) * (2 if method == "admm" else 1)
            ending = self._rounds.count >= self._driver.max_iter
            if modelled or (affordable and (scheduled or ending)):
                self._combine()
            yield figures
            if self._recover_every is None:
                # A model's own combinations are feasible sooner than re-solves are, unless it has many nets.
                overdue = judge.best is None and k >= 12
                cross = scheduled and (overdue or not (modelled and side is self._dual))
            else:
                cross = self._recover_every > 0 and k % self._recover_every == 0
            if cross:
                yield from self._guarded(self._cross(latest=self._recover_every is not None))
            if not self._diagnosed and not math.isfinite(judge.objective - judge.bound):
                strayed = side.last is not None and bool((np.abs(side.last.point - start) > far).any())
                if k >= 60 + side.space.freedom // 2 or (k >= 3 and strayed):
                    yield from self._diagnose()
            if judge.ray is not None or k >= patience:
                return

    def _combine(self) -> None:
        if self._judge.verdict() is None:
            (self._dual if self.method == "admm" else self._side).combine()

    def _cross(self, latest: bool) -> Steps:
        """Rounds on the other side: re-solve at the nearest amounts, or price the multipliers."""
        dual, primal, splitting = self._dual, self._primal, self.method == "admm"
        if self._side is primal or splitting:
            source = dual if splitting else primal
            prices, source.next_prices = source.next_prices, None
            if prices is not None and dual.model.beyond_walls(prices):
                prices = dual.model.nearest(prices)
            if prices is not None:
                dual.evaluate(prices)
                if self._judge.best is None:
                    dual.combine()
                yield {}
        if (self._side is dual or splitting) and self._rounds.all_can("allocate"):
            known = dual.last if latest else dual.best
            ports = dual.next_ports if splitting else -known.slopes if known and known.finite else None
            amounts = None if ports is None else self._rounds.coupling.nearest_amounts(ports)
            if amounts is not None and not latest and primal.model.beyond_walls(amounts):
                amounts = primal.model.nearest(amounts)
            if amounts is not None and (
                primal.last is None or not np.array_equal(amounts, primal.last.point)
            ):
                primal.evaluate(amounts)
                yield {}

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
        self._combine()
        yield {}
        if self._recover_every != 0:
            yield from self._guarded(self._cross(latest=False))
            self._combine()
            yield {}
        yield from self._diagnose()
