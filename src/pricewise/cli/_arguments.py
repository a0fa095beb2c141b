"""The command line's grammar and its help."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import pricewise

from ..io._arcs import COSTS

_EXIT_CODES = "exit codes: 0 optimal, 1 not solved (the status says why), 2 bad input, 130 interrupted"

_OVERVIEW = f"""\
examples:
  pricewise rates topohub:sndlib/germany50 --capacity 100
  pricewise rates links.csv flows.csv --two-way --output answer --plot network.png
  pricewise flow problem.min --json
  pricewise blocks model.lp --dec model.dec

Each command has its own --help.
{_EXIT_CODES}"""

_RATES = f"""\
tables (CSV, in any column order):
  links   source, target, capacity; optional: link (a name), length (routes count hops without it)
  flows   source and target, or route (nodes or links: A > B > C);
          optional: flow (a name), weight, min_rate, max_rate
  Capacities and rates may have units: 10G, 2.5 Gbit/s, 100 Mbps.

examples:
  pricewise rates links.csv flows.csv --two-way --output answer
  pricewise rates Geant2012.graphml --capacity 10G --plot geant.png
  pricewise rates topohub:sndlib/germany50 --capacity 100 --alpha 2 --json

{_EXIT_CODES}"""

_FLOW = f"""\
tables (CSV, in any column order):
  nodes   node, and supply or demand; optional: x, y (for --plot)
  arcs    source, target; optional: arc (a name), cost, capacity, lower, upper;
          and those in the formula of --cost for a flow x ([these] are optional):
{chr(10).join(f"    {name:<10} {cost.summary}" for name, cost in COSTS.items())}

examples:
  pricewise flow problem.min
  pricewise flow arcs.csv nodes.csv --cost queueing --output answer

{_EXIT_CODES}"""

_BLOCKS = f"""\
Integrality is relaxed. Rows that the .dec file puts in no block couple the blocks, and get prices.

example:
  pricewise blocks model.lp --dec model.dec --output answer

{_EXIT_CODES}"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        layout = partial(argparse.RawDescriptionHelpFormatter, max_help_position=26)
        super().__init__(formatter_class=layout, allow_abbrev=False, **options)
        self.add_argument("--version", action="version", version=f"pricewise {pricewise.__version__}")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pricewise: error: {message} (see {self.prog} --help)\n")


def _number(kind: type, least: float, strict: bool = False) -> Callable[[str], Any]:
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


def _decimal(text: str) -> str:
    mark = {"point": ".", "comma": ","}.get(text, text)
    if mark not in (".", ","):
        raise argparse.ArgumentTypeError(f"must be point or comma, not {text!r}")
    return mark


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options, or SystemExit after help, the version or a mistake."""
    top = _Parser(prog="pricewise", description=pricewise.__doc__, epilog=_OVERVIEW)
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, epilog: str) -> Any:
        return commands.add_parser(name, help=purpose, description=f"Find {purpose}.", epilog=epilog)

    rates = command("rates", "fair rates for flows that share a network, and the links' prices", _RATES)
    rates.add_argument(
        "network", metavar="NETWORK", help="a table of links, GraphML, GML, or topohub:GROUP/NAME"
    )
    rates.add_argument(
        "flows",
        metavar="FLOWS",
        nargs="?",
        help="a table of flows (default: TopoHub's demands, or all connected pairs)",
    )
    add = rates.add_argument_group("the problem").add_argument
    add("--capacity", metavar="RATE", help="the capacity of links that have none, such as 100 or 10G")
    add("--two-way", action="store_true", help="each row or directed edge is a link in both directions")
    fairness = "fairness: 0 is most throughput, 1 proportional (default), and more tends to max-min"
    add("--alpha", type=_number(float, 0), default=1.0, metavar="A", help=fairness)
    add("--nodes", metavar="FILE", help="a table of node, x, y that places the nodes in --plot")
    _common(rates, "1e-8", tables=True, cluster=True)

    flow = command("flow", "the cheapest flow that meets supplies and demands, and the nodes' prices", _FLOW)
    flow.add_argument("arcs", metavar="ARCS", help="a DIMACS .min file, or a table of arcs")
    flow.add_argument("nodes", metavar="NODES", nargs="?", help="a table of supplies, with a table of arcs")
    flow.add_argument("--cost", choices=list(COSTS), help="the arcs' cost, for tables (default: linear)")
    _common(flow, "1e-8", tables=True, cluster=False)

    blocks = command("blocks", "the optimum of a block-structured model, by decomposition", _BLOCKS)
    blocks.add_argument("model", metavar="MODEL", help="an LP or MPS file")
    blocks.add_argument(
        "--dec", metavar="FILE", required=True, help="a GCG .dec file that names each block's rows"
    )
    _common(blocks, "1e-6", tables=False, cluster=True)

    if not arguments:
        top.exit(2, top.format_help())
    # A subcommand's own parser can take options between its file names, which the top one cannot.
    if arguments[0] in commands.choices:
        known = argparse.Namespace(command=arguments[0])
        return commands.choices[arguments[0]].parse_intermixed_args(arguments[1:], known)
    return top.parse_args(arguments)


def _common(parser: Any, tol: str, *, tables: bool, cluster: bool) -> None:
    add = parser.add_argument_group("solving").add_argument
    add(
        "--method",
        default="auto",
        metavar="NAME",
        help="the algorithm (default: auto); a wrong name lists them",
    )
    add(
        "--tol",
        type=_number(float, 0, strict=True),
        metavar="GAP",
        help=f"the relative gap to prove (default: {tol})",
    )
    add(
        "--time-limit",
        type=_number(float, 0),
        metavar="SECONDS",
        help="stop then, with the best answer so far",
    )
    add("--max-iter", type=_number(int, 0), metavar="N", help="stop after so many iterations")
    add(
        "--step", type=_number(float, 0, strict=True), metavar="SIZE", help="the step of --method subgradient"
    )
    add("--threads", type=_number(int, 1), metavar="N", help="how many threads to use (default: all cores)")
    add("--warm-start", metavar="FILE", help="start from a result that --save wrote")
    if cluster:
        add("--scheduler", metavar="ADDRESS", help="solve on the Dask cluster whose scheduler is there")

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
    if tables:
        add(
            "--decimal",
            type=_decimal,
            metavar="MARK",
            help="point or comma: the decimal mark in 1.500 or 1,500",
        )
