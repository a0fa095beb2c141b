"""``pricewise flow``: network flow from a DIMACS file or from tables."""

import re
from argparse import ArgumentParser, Namespace

import numpy as np

from .. import io
from .._core.result import Result
from ..io._arcs import COSTS
from ._command import Command, Job, dialect
from ._text import columns, count, number, top

_HELP = f"""\
tables (CSV, in any column order):
  nodes   node, and supply or demand; optional: x, y (for --plot)
  arcs    source, target; optional: arc (a name), cost, capacity, lower, upper;
          and those in the formula of --cost for a flow x ([these] are optional):
{chr(10).join(f"    {name:<10} {cost.summary}" for name, cost in COSTS.items())}

examples:
  pricewise flow problem.min
  pricewise flow arcs.csv nodes.csv --cost queueing --output answer"""


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("arcs", metavar="ARCS", help="a DIMACS .min file, or a table of arcs")
    parser.add_argument("nodes", metavar="NODES", nargs="?", help="a table of supplies, with a table of arcs")
    parser.add_argument("--cost", choices=list(COSTS), help="the arcs' cost, for tables (default: linear)")


def _read(options: Namespace) -> Job:
    positions = None
    if options.nodes is None:
        if options.cost not in (None, "linear") or re.search(
            r"\.[ct]sv(\.gz)?$", options.arcs, re.IGNORECASE
        ):
            raise io.InputError(
                options.arcs, "--cost and tables of arcs need a table of nodes as a second file"
            )
        problem = io.read_dimacs(options.arcs, encoding=options.encoding)
    else:
        problem = io.read_flow(options.arcs, options.nodes, cost=options.cost or "linear", **dialect(options))
        positions = io.read_positions(options.nodes, **dialect(options)) if options.plot else None

    def describe(result: Result) -> str:
        return f"{options.arcs}: {count(len(result.prices), 'node')}, {count(len(result.x), 'arc')}"

    return Job(problem, describe, _highlights, problem, positions)


def _highlights(result: Result) -> list[str]:
    arcs, nodes = (result.tables()[name] for name in ("arcs", "nodes"))
    size, price = np.abs(arcs["flow"]), nodes["potential"]
    if not len(size):
        return []
    size = np.where(size > 1e-7 * size.max(), size, 0)
    lines = ["", f"Busiest arcs ({np.count_nonzero(size):,} of {len(size):,} carry flow):"]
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
