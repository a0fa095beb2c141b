"""``pricewise rates``: rate control on a table of links or a topology."""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from .. import io
from .._core.result import Result
from ._command import Command, Job, dialect, number_type
from ._text import columns, count, number, rate, top

_HELP = """\
tables (CSV, in any column order):
  links   source, target, capacity; optional: link (a name), length (routes count hops without it)
  flows   source and target, or route (nodes or links: A > B > C);
          optional: flow (a name), weight, min_rate, max_rate
  Capacities and rates may have units: 10G, 2.5 Gbit/s, 100 Mbps.

examples:
  pricewise rates links.csv flows.csv --two-way --output answer
  pricewise rates Geant2012.graphml --capacity 10G --plot geant.png
  pricewise rates topohub:sndlib/germany50 --capacity 100 --alpha 2 --json"""


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "network", metavar="NETWORK", help="a table of links, GraphML, GML, or topohub:GROUP/NAME"
    )
    parser.add_argument(
        "flows",
        metavar="FLOWS",
        nargs="?",
        help="a table of flows (default: TopoHub's demands, or all connected pairs)",
    )
    add = parser.add_argument_group("the problem").add_argument
    add("--capacity", metavar="RATE", help="the capacity of links that have none, such as 100 or 10G")
    add("--two-way", action="store_true", help="each row or directed edge is a link in both directions")
    fairness = "fairness: 0 is most throughput, 1 proportional (default), and more tends to max-min"
    add("--alpha", type=number_type(float, 0), default=1.0, metavar="A", help=fairness)
    add("--nodes", metavar="FILE", help="a table of node, x, y that places the nodes in --plot")


def _read(options: Namespace) -> Job:
    network = io.read_network(
        options.network, capacity=options.capacity, two_way=options.two_way, **dialect(options)
    )
    problem = io.read_rates(network, options.flows, alpha=options.alpha, **dialect(options))
    positions = None
    if options.nodes is not None:
        positions = io.read_positions(options.nodes, **dialect(options))
        if not positions.keys() & set(network.node_names):
            raise io.InputError(options.nodes, f"gives x and y for no node of {network.origin}")

    def describe(result: Result) -> str:
        sizes = (
            count(len(network.node_names), "node"),
            count(len(network.tail), "link"),
            count(len(result.x), "flow"),
        )
        return f"{network.origin}: {', '.join(sizes)}"

    return Job(problem, describe, lambda result: _highlights(result, network.unit), network, positions)


def _highlights(result: Result, unit: str | None) -> list[str]:
    flows, links = (result.tables()[name] for name in ("flows", "links"))
    rates, price = flows["rate"], links["price"]
    if not len(rates):
        return []
    spread = {"least": rates.min(), "median": np.median(rates), "most": rates.max(), "total": rates.sum()}
    lines = ["", "Rates: " + ", ".join(f"{name} {rate(value, unit)}" for name, value in spread.items())]
    rows: list[tuple[Any, ...]]
    if len(rates) <= 10:
        rows = [
            (flows["flow"][k], rate(rates[k], unit), number(flows["route_price"][k]))
            for k in range(len(rates))
        ]
        lines += columns(("flow", "rate", "route price"), rows)
    full = links["load"] > 0.9999
    lines += ["", f"Dearest links ({full.sum():,} of {len(price):,} are full):"]
    dearest = top(np.where(full | (not result.success), price, 0))
    rows = [
        (links["link"][k], number(price[k]), rate(links["capacity"][k], unit), f"{links['load'][k]:.0%}")
        for k in dearest
    ]
    return lines + (columns(("link", "price", "capacity", "load"), rows) or ["  none has a price"])


COMMAND = Command(
    "rates",
    "fair rates for flows that share a network, and the links' prices",
    _HELP,
    _add_arguments,
    _read,
    inputs=("network", "flows", "nodes"),
    tables=("flows", "links"),
    cluster=True,
)
