"""What all benchmarks share: one way to time a solver beside its peers, and the tables that result.

A benchmark times each contestant with `measure` (ours) or `measure_apart` (a peer), judges every
answer by one certificate, and adds a row to a named table with the `report` fixture. The tables are
printed after the run. With ``--write-docs`` each also replaces what stands between
``<!-- table: NAME -->`` and ``<!-- end -->`` in docs/.
"""

import math
import multiprocessing
import re
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

DOCS = Path(__file__).parent.parent / "docs"


@dataclass
class Timing:
    """The least time of a few runs and the last answer, or why there is no time that counts."""

    seconds: float
    answer: object = None
    fault: str = ""

    def judged(self, accurate, detail="inaccurate"):
        """This timing, marked if `accurate(answer)` is false."""
        return self if self.fault or accurate(self.answer) else Timing(self.seconds, self.answer, detail)

    def __str__(self):
        if self.fault == "timed out":
            return f"over {duration(self.seconds)}"
        if math.isinf(self.seconds):
            return self.fault
        return duration(self.seconds) + (f" ({self.fault})" if self.fault else "")


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{figure(seconds / size)} {unit}"


def figure(value):
    """Three significant digits, or the whole number."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def large(*values):
    """Parameters of a case that runs only with --large."""
    return pytest.param(*values, marks=pytest.mark.large)


def fastest(*timings):
    return min(timings, key=lambda timing: timing.seconds)


def geometric_mean(timings):
    """A lower limit, and marked so, if any of the timings is one."""
    fault = next((timing.fault for timing in timings if timing.fault), "")
    return Timing(statistics.geometric_mean(timing.seconds for timing in timings), fault=fault)


def speedup(ours, *peers):
    """The fastest peer's time over ours. If that peer timed out or missed, this is a lower limit."""
    best = fastest(*peers)
    if math.isinf(best.seconds):
        return "no peer finished"
    return f"{'over ' if best.fault else ''}{figure(best.seconds / ours.seconds)}×"


def least_time(work, budget=1.0, most=200):
    """Repeat `work` until `budget` seconds are spent, at least once."""
    times = []
    while not times or (sum(times) < budget and len(times) < most):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return Timing(min(times), answer)


def measure(benchmark, work, rounds=3):
    """Time our side through pytest-benchmark, so that it can be saved and compared."""
    answer = benchmark.pedantic(work, rounds=rounds)
    return Timing(benchmark.stats.stats.min, answer) if benchmark.stats else least_time(work, 0)


def measure_apart(prepare, *arguments, limit):
    """Time a peer in a process of its own, which is ended after `limit` seconds of solving.

    `prepare(*arguments)` is a module-level function that builds the model, free of charge, and returns
    the function to time. A separate process also keeps peers' bundled libraries from clashing.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_run_peer, args=(theirs, prepare, arguments))
    process.start()
    theirs.close()
    try:
        if not ours.poll(3 * limit + 30):
            return Timing(math.inf, fault="model not built")
        ours.recv()
        return ours.recv() if ours.poll(limit + 1) else Timing(limit, fault="timed out")
    except EOFError:
        return Timing(math.inf, fault="failed")
    finally:
        process.kill()
        process.join()


def _run_peer(pipe, prepare, arguments):
    work = prepare(*arguments)
    pipe.send("built")
    pipe.send(least_time(work, 0.5))


def markdown(rows):
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(key, "")) for key in columns] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def write_table(name, rows):
    """Replace the named table in the page that has it."""
    place = re.compile(rf"(<!-- table: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text, count = place.subn(lambda found: found[1] + markdown(rows) + found[2], page.read_text("utf-8"))
        if count:
            page.write_text(text, "utf-8")
            return
    raise LookupError(f"no page in docs/ has <!-- table: {name} -->")
