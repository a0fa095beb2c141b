"""The command line's grammar and its help."""

import argparse
from functools import partial
from typing import Any, NoReturn

import pricewise

from ._command import EXIT_CODES, Command, number_type
from ._commands import COMMANDS

_OVERVIEW = f"""\
examples:
  pricewise rates topohub:sndlib/germany50 --capacity 100
  pricewise rates links.csv flows.csv --two-way --output answer --plot network.png
  pricewise route links.csv matrix.csv --two-way --goal load --fail-each
  pricewise route City_net.tntp City_trips.tntp
  pricewise flow problem.min --json
  pricewise blocks model.lp --dec model.dec
  pricewise scenarios model.cor --sample 500

Each command has its own --help.
{EXIT_CODES}"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        layout = partial(argparse.RawDescriptionHelpFormatter, max_help_position=26)
        super().__init__(formatter_class=layout, allow_abbrev=False, **options)
        self.add_argument("--version", action="version", version=f"pricewise {pricewise.__version__}")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pricewise: error: {message} (see {self.prog} --help)\n")


def _decimal(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text, text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"must be point or comma, not {text!r}")
    return mark


def _column(text: str) -> tuple[str, str]:
    name, _, header = text.partition("=")
    if not (name.strip() and header.strip()):
        raise argparse.ArgumentTypeError(f"must be NAME=HEADER, such as capacity=Speed, not {text!r}")
    return name.strip(), header.strip()


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options, or SystemExit after help, the version or a mistake."""
    top = _Parser(prog="pricewise", description=pricewise.__doc__, epilog=_OVERVIEW)
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for command in COMMANDS.values():
        texts: Any = {
            "description": f"Find {command.purpose}.",
            "epilog": f"{command.epilog}\n\n{EXIT_CODES}",
        }
        parser = commands.add_parser(command.name, help=command.purpose, **texts)
        command.add_arguments(parser)
        _add_solving(parser, command)
        _add_files(parser, command)

    if not arguments:
        top.exit(2, top.format_help())
    # A subcommand's own parser can take options between its file names, which the top one cannot.
    if arguments[0] in commands.choices:
        known = argparse.Namespace(command=arguments[0])
        return commands.choices[arguments[0]].parse_intermixed_args(arguments[1:], known)
    return top.parse_args(arguments)


def _add_solving(parser: Any, command: Command) -> None:
    add = parser.add_argument_group("solving").add_argument
    add(
        "--method",
        default="auto",
        metavar="NAME",
        help="the algorithm (default: auto); a wrong name lists them",
    )
    add(
        "--tol",
        type=number_type(float, 0, strict=True),
        metavar="GAP",
        help=f"the relative gap to prove (default: {command.tol})",
    )
    add(
        "--time-limit",
        type=number_type(float, 0),
        metavar="SECONDS",
        help="stop then, with the best answer so far",
    )
    add("--max-iter", type=number_type(int, 0), metavar="N", help="stop after so many iterations")
    add(
        "--step",
        type=number_type(float, 0, strict=True),
        metavar="SIZE",
        help="the step of --method subgradient",
    )
    add(
        "--threads",
        type=number_type(int, 1),
        metavar="N",
        help="how many threads to use (default: all cores)",
    )
    add("--warm-start", metavar="FILE", help="start from a result that --save wrote")
    if command.cluster:
        add("--scheduler", metavar="ADDRESS", help="solve on the Dask cluster whose scheduler is there")


def _add_files(parser: Any, command: Command) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the whole result as JSON, and nothing else")
    add(
        "--output",
        "-o",
        metavar="PLACE",
        help="write CSV tables into this folder, or to NAME.csv and beside it",
    )
    add("--plot", metavar="FILE", help="draw the answer and its convergence (.png, .svg or .pdf)")
    add("--save", metavar="FILE", help="save the result for --warm-start or pricewise.io.load_result")
    add("--verbose", "-v", action="store_true", help="print a row for each iteration on standard error")

    add = parser.add_argument_group("files that are ambiguous").add_argument
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode, such as cp1250")
    if command.reads_tables:
        add(
            "--decimal",
            type=_decimal,
            metavar="MARK",
            help="point or comma: the decimal mark in 1.500 or 1,500",
        )
        mapping = "your own header for a column, such as capacity=Speed; may be repeated"
        add("--column", type=_column, action="append", dest="columns", metavar="NAME=HEADER", help=mapping)
