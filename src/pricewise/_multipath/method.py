"""Stages of the interior-point method, each on a working set, and the answer at their end."""

import math
from collections.abc import Callable, Generator, Mapping

import numpy as np

from .._core.driver import Steps, TimeUp
from .._core.threads import one_blas_thread
from .._core.types import Vector
from ..masters.interior_point import Settings, interior_point
from ..masters.stall import Stall
from .point import Start
from .program import Columns, Program
from .stage import Stage
from .vertex import vertex
from .working_set import WorkingSet

Offer = Callable[[Columns, Vector, Vector], None]
"""Takes columns, their rates and the tolls. The rates may overload links until the end."""

_SETTINGS = Settings()
_LENIENCE = 0.02  # of the demands' weight; it halves the iterations, and more upsets the links' balance
_ITERATIONS = 5  # the most in a stage, since it may have to be repeated
_FALL, _LAST_FALL = 10.0, 1e4  # of μ in a stage: at first, and once it is below the reciprocal of the second
_PATIENCE = 8  # stages in which the error does not halve
_DIVERGED = 1e8  # a rise of μ by this factor shows that the demand does not fit


def steps(
    program: Program,
    offer: Offer,
    tol: float,
    pause: Callable[[], None],
    start: Start | None = None,
    *,
    cautious: bool = False,
) -> Steps:
    """Iterate until stopped, or until there is no more progress. `pause` is called often, and may raise.

    A `cautious` run keeps every link and column, and shortens each step for all the demands alike.
    """
    with np.errstate(all="ignore"):
        method = _Method(WorkingSet(program, start), offer, tol, pause, cautious)
    iterations = method.iterations()
    try:
        while True:
            # Neither setting may be left on while the caller runs a user's callback.
            with np.errstate(all="ignore"), one_blas_thread():
                figures = next(iterations, None)
            if figures is None:
                return
            yield figures
    except (GeneratorExit, TimeUp):
        with np.errstate(all="ignore"):
            method.offer_latest()
        raise


class _Method:
    def __init__(
        self, work: WorkingSet, offer: Offer, tol: float, pause: Callable[[], None], cautious: bool
    ) -> None:
        self.work, self.offer, self.tol, self.pause, self.cautious = work, offer, tol, pause, cautious
        self.running: Stage | None = None
        self.scale, self.offered = math.inf, math.inf
        # The error at which to try for an answer. The end of the predictor is often a hundred times better.
        self.goal = max(tol, min(100 * tol, 1e-6))

    def iterations(self) -> Steps:
        work, stall, least = self.work, Stall(_PATIENCE), math.inf
        while True:
            stage, self.scale = work.stage(0.0 if self.cautious else _LENIENCE, self.pause), work.scale()
            ended = not (yield from self._run(stage))
            accepted, complete = work.review(stage)
            error = self._error(stage)
            if complete and (ended or error <= self.goal):
                self._finish(stage, ended)
            elif accepted and 10 * self.tol < error < self.offered / 30:
                self.offered = error
                self.offer(work.columns, work.point.x, work.point.tolls)
            yield stage.report()
            least = min(least, work.point.mu)
            if ended and complete:
                return
            if accepted and (stall.after(stage.mu + stage.imbalance) or stage.mu > _DIVERGED * least):
                return
            work.renew(stage if accepted and stage.iterations and not self.cautious else None)

    def _run(self, stage: Stage) -> Generator[Mapping[str, float], None, bool]:
        """Iterate until a review is due, and leave the last step unreported. False if there is no way on."""
        mu = stage.mu
        due = mu / (_FALL if mu * _LAST_FALL > 1 else _LAST_FALL)
        # While paths are still being found, μ must not run on into the rounding.
        stage.least_gap = 1e-3 * self.goal * self.scale
        self.running = stage
        for figures in interior_point(stage, _SETTINGS):
            if (
                not due < stage.mu < 10 * mu
                or stage.iterations >= _ITERATIONS
                or self._error(stage) <= self.goal
            ):
                self.running = None
                return True
            yield figures
        self.running = None
        return False

    def _error(self, stage: Stage) -> float:
        """About the relative gap. An optimum of zero has none, and μ stands in."""
        return min(stage.gap / self.scale if self.scale > 0 else math.inf, 1e3 * (stage.mu + stage.imbalance))

    def offer_latest(self) -> None:
        """Show the judge the point at which a stage was interrupted."""
        if self.running is not None:
            point = self.running.point()
            self.offer(self.work.columns, point.x, point.tolls)

    def _finish(self, stage: Stage, ended: bool) -> None:
        """Offer the limit of the iterations, on few paths, if it looks good enough."""
        error, work = self._error(stage), self.work
        self.goal = min(self.goal, error) / 30
        point, left = stage.limit()
        if ended or error * left <= self.tol:
            self.offer(work.columns, vertex(work.barrier, work.columns, point, self.tol), point.tolls)
