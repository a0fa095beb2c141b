"""The files that a command writes: checked before any work, and never over an input."""

import os
from argparse import Namespace
from pathlib import Path

from .. import io, plot
from .._core.names import printable
from .._core.optional import require
from .._core.result import Result
from ..io._output import write_whole
from ..io._source import split_sheet
from ..io._tables import csv_paths
from ._command import Command, Job

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".webp")


def check_outputs(options: Namespace, command: Command) -> None:
    """Refuse now what could not be written after a long solve."""
    outputs = []
    tables = command.tables(options) if callable(command.tables) else command.tables
    for option in ("output", "plot", "save"):
        if (place := getattr(options, option)) == "":
            raise ValueError(f"--{option} needs a name")
        if place is not None:
            paths = csv_paths(place, tables).values() if option == "output" else [Path(place)]
            outputs += [(f"--{option}", path) for path in paths]
    if options.plot is not None:
        if Path(options.plot).suffix.lower() not in _PICTURES:
            raise io.InputError(
                options.plot, f"--plot needs a name that ends in one of {', '.join(_PICTURES)}"
            )
        require("matplotlib", "plot")

    named = command.inputs(options) if callable(command.inputs) else map(vars(options).get, command.inputs)
    inputs = [split_sheet(os.fspath(given))[0] for given in (*named, options.warm_start) if given is not None]
    for k, (option, path) in enumerate(outputs):
        if any(_same(path, given) for given in inputs):
            raise io.InputError(path, f"{option} would overwrite this input; choose another name")
        if any(_same(path, other) for _, other in outputs[:k]):
            raise io.InputError(path, f"{option} would overwrite another output; choose another name")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise io.InputError(path, f"{option} cannot replace this: it is read-only, or not a file")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise io.InputError(path, f"{option} cannot write here: {folder} is read-only, or not a folder")


def _same(one: Path, other: str | Path) -> bool:
    # The real path sees through folders that do not exist yet; samefile sees hard links and case.
    one, other = Path(os.path.realpath(one)), Path(os.path.realpath(other))
    return one == other or (one.exists() and other.exists() and one.samefile(other))


def write_outputs(options: Namespace, job: Job, result: Result) -> list[Path]:
    """Write what the options ask for, and list it."""
    written = [] if options.output is None else io.write_csv(result, options.output)
    for place, write in ((options.save, io.save_result), (options.plot, lambda *given: _draw(job, *given))):
        if place is not None:
            written.append(Path(place))
            written[-1].parent.mkdir(parents=True, exist_ok=True)
            write(result, written[-1])
    return written


def _draw(job: Job, result: Result, path: Path) -> None:
    figure = require("matplotlib.figure", "plot").Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(printable(f"{job.describe(result)}: {result.status}"), parse_math=False, usetex=False)
    left = figure
    if len(result.history.get("gap", ())):
        left, right = figure.subfigures(1, 2, width_ratios=(2, 1))
        plot.convergence(result, axes=right.subplots(2, sharex=True))
    if job.draw is not None:
        job.draw(result, left.subplots())
    elif job.network is None:
        plot.prices(job.price_trail, names=job.problem.price_names, ax=left.subplots())
    else:
        plot.network(job.network, result, positions=job.positions, ax=left.subplots())
    with require("matplotlib", "plot").rc_context({"svg.fonttype": "none"}):
        write_whole({path: lambda file: figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)})
