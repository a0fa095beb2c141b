"""The one loop that runs every method: limits, history, callback, progress table and Ctrl-C.

A method is a generator. It shows what it finds to the problem's judge, and yields once an iteration,
with any figures of its own for the history. It returns only when it can do no more. The judge alone
says whether the problem is solved.
"""

import math
import threading
import time
from collections.abc import Callable, Generator, Mapping
from typing import Any, Protocol, TypeAlias, TypedDict

import numpy as np

from .checks import real_number, whole_number
from .result import Progress, Status
from .types import Vector

Steps: TypeAlias = Generator[Mapping[str, float], None, None]
Callback: TypeAlias = Callable[[Progress], Any]


class Judge(Protocol):
    """Keeps a problem's best point and best bound, and applies its certificate."""

    def verdict(self) -> tuple[Status, str] | None:
        """A status that is proved, and a message ("" for the usual one); None while there is none."""

    def figures(self) -> dict[str, float]:
        """A new row of the history, with at least the best `objective`, `bound` and `gap` so far."""

    def current_prices(self) -> Vector:
        """A copy of the latest prices, in the user's order and units."""

    def current_point(self) -> Any:
        """A copy of the latest point, as `Progress.x` describes it."""


class Outcome(TypedDict):
    """The fields of a result that the driver fills in."""

    status: Status
    message: str
    iterations: int
    seconds: float
    history: dict[str, Vector]


class TimeUp(Exception):
    """Raised by `Driver.check_time` inside a long iteration, and caught by the driver."""


class _Nesting(threading.local):
    depth = 0


_nesting = _Nesting()


class Driver:
    """The options that all solves share. The clock starts when it is made."""

    def __init__(
        self, *, tol: float, max_iter: int, time_limit: float | None, callback: Callback | None, verbose: bool
    ) -> None:
        self._start = time.perf_counter()
        self.tol = real_number("tol", tol, least=0, strict=True)
        self.max_iter = whole_number("max_iter", max_iter, least=0)
        self._deadline = math.inf
        if time_limit is not None:
            self._deadline = self._start + real_number("time_limit", time_limit, least=0, finite=False)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        self._callback = callback
        # Someone looks at every iteration, so a method shows each to its judge even where that is dear.
        self.watched = callback is not None or verbose
        self._table = _ProgressTable() if verbose else None

    def seconds_left(self) -> float:
        """The time until the limit."""
        return self._deadline - time.perf_counter()

    def check_time(self) -> None:
        """End the solve if its time is up. Long iterations call this between their parts."""
        if time.perf_counter() >= self._deadline:
            raise TimeUp

    def run(self, steps: Steps, judge: Judge) -> Outcome:
        """Take steps until the judge has a verdict, a limit is reached, or the method gives up."""
        rows: list[dict[str, float]] = []
        _nesting.depth += 1
        try:
            status, reason = self._iterate(steps, judge, rows)
        except TimeUp:
            status, reason = Status.TIME_LIMIT, "Reached the time limit"
        except KeyboardInterrupt:
            # Ctrl-C in a solve within a solve is meant for the outer one.
            if _nesting.depth > 1:
                raise
            status, reason = Status.STOPPED, "Interrupted"
        finally:
            _nesting.depth -= 1
            steps.close()
        status, message = judge.verdict() or (status, "")
        if not message:
            gap = judge.figures()["gap"]
            reason = "Proved optimal" if status == Status.OPTIMAL else reason
            proof = f"a gap of {gap:.1e}" if math.isfinite(gap) else "no finite gap"
            message = f"{reason} after {len(rows)} iteration{'s' * (len(rows) != 1)}, with {proof}."
        return self._outcome(status, message, rows)

    def decided(self, status: Status, message: str) -> Outcome:
        """The outcome of a solve that needed no iteration."""
        return self._outcome(status, message, [])

    def _outcome(self, status: Status, message: str, rows: list[dict[str, float]]) -> Outcome:
        if self._table:
            self._table.finish(message)
        keys = dict.fromkeys(key for row in rows for key in row) or ("objective", "bound", "gap", "seconds")
        table = np.array([[row.get(key, math.nan) for row in rows] for key in keys], np.float64)
        history = dict(zip(keys, table, strict=True))
        seconds = time.perf_counter() - self._start
        return Outcome(status=status, message=message, iterations=len(rows), seconds=seconds, history=history)

    def _iterate(self, steps: Steps, judge: Judge, rows: list[dict[str, float]]) -> tuple[Status, str]:
        while (verdict := judge.verdict()) is None:
            if len(rows) >= self.max_iter:
                return Status.ITERATION_LIMIT, "Reached the iteration limit"
            self.check_time()
            extra = next(steps, None)
            if extra is None:
                return Status.INACCURATE, "Could make no more progress"
            row = judge.figures()
            row.update(extra)
            row["seconds"] = time.perf_counter() - self._start
            rows.append(row)
            if self._table:
                self._table.add(len(rows), row)
            if self._callback and _asks_to_stop(self._callback, len(rows), row, judge):
                return Status.STOPPED, "Stopped by the callback"
        return verdict


def _asks_to_stop(callback: Callback, iteration: int, row: dict[str, float], judge: Judge) -> bool:
    headline = {key: row[key] for key in ("seconds", "objective", "bound", "gap")}
    x, prices = judge.current_point(), judge.current_prices()
    try:
        reply = callback(Progress(iteration=iteration, x=x, prices=prices, figures=dict(row), **headline))
    except StopIteration:
        return True
    return reply is True or reply is np.True_


class _ProgressTable:
    """Prints the first iterations, then a row every half second, then the last."""

    def __init__(self) -> None:
        self._printed_at = 0.0
        self._held = ""

    def add(self, iteration: int, row: dict[str, float]) -> None:
        if iteration == 1:
            print(f"{'iteration':>9} {'objective':>17} {'bound':>17} {'gap':>9} {'seconds':>9}")
        self._held = "{:9d} {objective:17.9e} {bound:17.9e} {gap:9.1e} {seconds:9.3f}\n".format(
            iteration, **row
        )
        if iteration <= 50 or row["seconds"] >= self._printed_at + 0.5:
            print(self._held, end="", flush=True)
            self._printed_at, self._held = row["seconds"], ""

    def finish(self, message: str) -> None:
        print(self._held + message, flush=True)
