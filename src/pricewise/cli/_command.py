"""What a command is made of. Each has a module of its own, and a line in `_commands`."""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._core.result import Result

EXIT_CODES = "exit codes: 0 optimal, 1 not solved (the status says why), 2 bad input, 130 interrupted"


@dataclass
class Job:
    """A problem that has been read.

    Attributes
    ----------
    describe, highlights : callable
        The report's first line, and what it points out in a feasible answer.
    network, positions, price_trail
        For a picture: the network and its nodes' places, or else a list for each iteration's prices.
    solve : callable, optional
        ``solve(method, **options)``, in place of the problem's own.
    draw : callable, optional
        ``draw(result, axes)``, in place of the picture of the network.
    status : callable
        Shows a text on the terminal's status line, during `solve`.
    complete : bool
        False if some of the input could not be part of the problem, so that no answer is a success.
    """

    problem: Any
    describe: Callable[[Any], str]
    highlights: Callable[[Any], list[str]]
    network: Any = None
    positions: dict[str, tuple[float, float]] | None = None
    price_trail: list[Any] | None = None
    solve: Callable[..., Result] | None = None
    draw: Callable[[Any, Any], object] | None = None
    status: Callable[[str], object] = str
    complete: bool = True


class Command(NamedTuple):
    """A command's help, its own arguments and its reader.

    Attributes
    ----------
    purpose : completes "Find ..."
    inputs : the options that name input files, or a function of the options that gives the files
    tables : the result's tables, or a function of the options that gives them
    tol : the default tolerance, for the help
    reads_tables, cluster : whether it takes --decimal and --column, and --scheduler
    """

    name: str
    purpose: str
    epilog: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    read: Callable[[argparse.Namespace], Job]
    inputs: Sequence[str] | Callable[[argparse.Namespace], Sequence[Any]]
    tables: Sequence[str] | Callable[[argparse.Namespace], Sequence[str]]
    tol: str = "1e-8"
    reads_tables: bool = True
    cluster: bool = False


def dialect(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every reader of tables takes."""
    return {"encoding": options.encoding, "decimal": options.decimal, "columns": options.columns}


def number_type(kind: type, least: float, strict: bool = False) -> Callable[[str], Any]:
    """The `type` of an option that is a finite number."""

    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf or (strict and value == least):
            what = f"a {'whole ' * (kind is int)}number {'above' if strict else 'of at least'} {least}"
            raise argparse.ArgumentTypeError(f"must be {what}, not {text!r}")
        return value

    return parse
