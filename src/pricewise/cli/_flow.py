"""``pricewise flow``: network flow from a DIMACS file or from tables."""

import re
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from .. import io
from .._core.result import Result
from ..flow import NetworkFlow
from ..io._arcs import COSTS
from ..io._text import clean_name, quoted, suggestion
from ._command import Command, Job, dialect
from ._text import columns, count, number, top

_HELP = f"""\
tables (CSV or .xlsx, in any column order; BOOK.xlsx:SHEET names a sheet):
  nodes   node, and supply or demand; optional: min_supply, max_supply, min_demand, max_demand
          (a range), potential (a fixed price, at which the supply is free), x, y (for --plot)
  arcs    source, target; optional: arc (a name), cost, capacity, lower, upper;
          and those in the formula of --cost for a flow x ([these] are optional):
{chr(10).join(f"    {name:<10} {cost.summary}" for name, cost in COSTS.items())}

examples:
  pricewise flow problem.min
  pricewise flow arcs.csv nodes.csv --cost queueing --output answer
  pricewise flow arcs.csv --max-flow --source well --target town"""

_TABLE = re.compile(r"\.(?:[ct]sv(?:\.gz)?$|xls[xm](?::|$))", re.IGNORECASE)
_NO_FLOW = 1e-7  # of the greatest


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("arcs", metavar="ARCS", help="a DIMACS .min file, or a table of arcs")
    parser.add_argument("nodes", metavar="NODES", nargs="?", help="a table of supplies, with a table of arcs")
    parser.add_argument("--cost", choices=list(COSTS), help="the arcs' cost, for tables (default: linear)")
    add = parser.add_argument_group("the greatest flow").add_argument
    add(
        "--max-flow",
        action="store_true",
        help="send the most that the supplies and arcs allow, at the least cost",
    )
    for end, role in (("source", "sends"), ("target", "takes")):
        add(
            f"--{end}",
            action="append",
            metavar="NODE",
            help=f"a node that {role} any amount; may be repeated",
        )


def _read(options: Namespace) -> Job:
    positions = None
    ends = options.source, options.target
    if any(ends) and not (all(ends) and options.max_flow):
        raise ValueError("--source and --target go together, with --max-flow")
    if options.nodes is None and not (any(ends) and _TABLE.search(options.arcs)):
        if options.cost not in (None, "linear") or _TABLE.search(options.arcs):
            raise io.InputError(
                options.arcs, "--cost and tables of arcs need a table of nodes as a second file"
            )
        problem = io.read_dimacs(options.arcs, encoding=options.encoding)
    else:
        problem = io.read_flow(options.arcs, options.nodes, cost=options.cost or "linear", **dialect(options))
        positions = (
            io.read_positions(options.nodes, **dialect(options)) if options.plot and options.nodes else None
        )

    def describe(result: Result) -> str:
        return f"{options.arcs}: {count(len(result.prices), 'node')}, {count(len(result.x), 'arc')}"

    source, target = (_nodes(problem, given, options.arcs) for given in ends)

    def max_flow(method: str, **settings: Any) -> Result:
        return problem.max_flow(source, target, method=method, **settings)

    return Job(
        problem, describe, _highlights, problem, positions, solve=max_flow if options.max_flow else None
    )


def _nodes(problem: NetworkFlow, given: list[str] | None, origin: str) -> list[Any] | None:
    """The nodes that are written so. Those of a DIMACS file are numbers."""
    known = {str(node): node for node in problem._labels.nodes or ()}
    for name in given or ():
        if clean_name(name) not in known:
            raise io.InputError(origin, f"has no node {quoted(name)}{suggestion(name, known)}")
    return given and [known[clean_name(name)] for name in given]


def _highlights(result: Any) -> list[str]:
    arcs, nodes = (result.tables()[name] for name in ("arcs", "nodes"))
    size, price = np.abs(arcs["flow"]), nodes["potential"]
    if not len(size):
        return []
    size = np.where(size > _NO_FLOW * size.max(), size, 0)
    lines = []
    if (cut := getattr(result, "min_cut", None)) is not None:
        full = [
            ((arcs["source"][k], arcs["target"][k]), number(arcs["flow"][k]))
            for k in cut.arcs[top(size[cut.arcs])]
        ]
        limit = "It fills these arcs:" if full else "The supplies limit it."
        lines += ["", f"Greatest flow: {number(result.throughput)}. {limit}"]
        lines += columns(("arc", "flow"), full)
    lines += ["", f"Busiest arcs ({np.count_nonzero(size):,} of {len(size):,} carry flow):"]
    rows = [((arcs["source"][k], arcs["target"][k]), number(arcs["flow"][k])) for k in top(size)]
    ends = (f"{number(price[k])} at {nodes['node'][k]}" for k in (np.argmin(price), np.argmax(price)))
    return [*lines, *columns(("arc", "flow"), rows), "", "Node prices: from {} to {}".format(*ends)]


COMMAND = Command(
    "flow",
    "the cheapest flow that meets supplies and demands, and the nodes' prices",
    _HELP,
    _add_arguments,
    _read,
    inputs=("arcs", "nodes"),
    tables=("arcs", "nodes"),
)
