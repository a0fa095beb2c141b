"""From arguments to an exit code: check the outputs, read, solve, write, report."""

import contextlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from .. import io
from .._core.optional import require
from .._core.result import Result, Status
from ..io._headers import user_columns
from ..subsystems import SubsystemError
from ._arguments import parse
from ._command import Job
from ._commands import COMMANDS
from ._files import check_outputs, write_outputs
from ._report import print_json, summary
from ._terminal import StatusLine, line_for

OPTIMAL, NOT_SOLVED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line on `arguments` (by default the process's own), and return the exit code."""
    try:
        options = parse(list(sys.argv[1:] if arguments is None else arguments))
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        return _run(options)
    except KeyboardInterrupt:
        _tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again at exit, which would fail aloud.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except MemoryError:
        _tell("error: out of memory")
        return NOT_SOLVED
    except (SubsystemError, ConnectionError) as error:
        _tell(f"error: {error}")
        return NOT_SOLVED
    except OSError as error:
        _tell(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except (ValueError, ModuleNotFoundError) as error:
        _tell(f"error: {error}")
    return BAD_INPUT


def _tell(text: str) -> None:
    print(f"pricewise: {line_for(text, sys.stderr)}", file=sys.stderr)


def _run(options: Namespace) -> int:
    command = COMMANDS[options.command]
    if options.step is not None and options.method == "auto":
        raise ValueError("--step needs a --method that takes one, such as subgradient")
    check_outputs(options, command)
    with _notes(), StatusLine("reading"), user_columns(getattr(options, "columns", None)) as options.columns:
        job = command.read(options)
        start = None if options.warm_start is None else io.load_result(options.warm_start)
    with _notes():
        result = _solve(job, options, start)
    try:
        with _notes(), StatusLine("writing"):
            written = write_outputs(options, job, result)
    finally:
        # The answer is shown even if the disk is full.
        if options.json:
            print_json(result, sys.stdout)
        else:
            print("\n".join(line_for(line, sys.stdout) for line in summary(job, result)))
    if written and not options.json:
        print("\n" + line_for(f"Wrote {', '.join(map(str, written))}", sys.stdout))
    sys.stdout.flush()
    if result.status == Status.STOPPED:
        return INTERRUPTED
    return OPTIMAL if result.success and job.complete else NOT_SOLVED


@contextlib.contextmanager
def _notes() -> Iterator[None]:
    """Print warnings as one line each, and none before an error, which then stands alone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", io.InputWarning)
        yield
    texts = (str(note.message) for note in caught)
    # A font that lacks a script warns once for each character.
    lacking = "the font lacks some of the names' characters; an .svg plot leaves them to its viewer"
    for text in dict.fromkeys(lacking if text.startswith("Glyph ") else text for text in texts):
        _tell(f"note: {text}")


def _solve(job: Job, options: Namespace, start: Result | None) -> Result:
    given = {name: getattr(options, name) for name in ("tol", "time_limit", "max_iter", "step", "threads")}
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        line = stack.enter_context(StatusLine("solving", enabled=not options.verbose))
        if address := getattr(options, "scheduler", None):
            settings["client"] = stack.enter_context(_connect(address))

        def watch(progress: Any) -> None:
            line.text = f"solving: iteration {progress.iteration:,}, gap {progress.gap:.1e}"
            if job.price_trail is not None:
                job.price_trail.append(progress.prices)

        if line.enabled or job.price_trail is not None:
            settings["callback"] = watch
        job.status = partial(setattr, line, "text")
        solve = job.solve or job.problem.solve
        try:
            return solve(options.method, warm_start=start, verbose=options.verbose, **settings)
        except (TypeError, ValueError) as error:
            if start is not None and "warm_start" in str(error):
                raise io.InputError(options.warm_start, f"does not fit this problem: {error}") from None
            raise


def _connect(address: str) -> Any:
    distributed = require("distributed", "cluster")
    try:
        return distributed.Client(address)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {address}: cannot connect: {error}") from None
