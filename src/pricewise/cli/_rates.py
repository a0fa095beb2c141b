"""``pricewise rates``: rate control on a table of links or a topology."""

import math
from argparse import ArgumentParser, Namespace
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from .. import io
from .._core.names import name_text
from .._core.result import Result, Status
from .._core.types import Indices, Table
from ..io._rates import route_flows
from ..io._saved import SavedResult
from ..rates import RateControl
from ._command import Command, Job, dialect, number_type
from ._text import columns, count, number, rate, top

_HELP = """\
tables (CSV or .xlsx, in any column order; BOOK.xlsx:SHEET names a sheet):
  links   source, target, capacity; optional: link (a name), metric or length (else routes count hops)
  flows   source and target, or route (nodes or links: A > B > C);
          optional: flow (a name), weight or demand, min_rate, max_rate;
          or a matrix of demands
  Capacities and rates may have units: 10G, 2.5 Gbit/s, 100 Mbps.

examples:
  pricewise rates links.csv flows.csv --two-way --output answer
  pricewise rates Geant2012.graphml --capacity 10G --plot geant.png
  pricewise rates topohub:sndlib/germany50 --capacity 100 --alpha 2 --json"""

_NOT_FOR_MAX_MIN = ("alpha", "method", "step", "warm_start", "scheduler")
_STARVED = 1e-6  # of the greatest rate, and of the capacity of a flow's thinnest link
_FULL = 0.9999
_MOST_FLOWS = 10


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
    add("--alpha", type=number_type(float, 0), metavar="A", help=fairness)
    add("--max-min", action="store_true", help="max-min fair rates for the flows' weights, with bottlenecks")
    add("--nodes", metavar="FILE", help="a table of node, x, y that places the nodes in --plot")


def _read(options: Namespace) -> Job:
    if options.max_min:
        given = [name for name in _NOT_FOR_MAX_MIN if getattr(options, name) not in (None, "auto")]
        if given:
            raise ValueError(
                f"--max-min is exact and has one method, so it takes no --{given[0].replace('_', '-')}"
            )
    network = io.read_network(
        options.network, capacity=options.capacity, two_way=options.two_way, **dialect(options)
    )
    alpha = 1.0 if options.alpha is None else options.alpha
    problem, unroutable = route_flows(network, options.flows, alpha, dialect(options), keep_unroutable=True)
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

    def highlights(result: Result) -> list[str]:
        flows, links = (result.tables()[name] for name in ("flows", "links"))
        lines = _rate_lines(flows, network.unit) + _starved_lines(problem, flows, links, unroutable)
        if len(unroutable):
            rows = [(flows["flow"][k],) for k in unroutable[:_MOST_FLOWS]]
            lines += ["", f"Unroutable flows ({len(unroutable):,} have no route):", *columns(("flow",), rows)]
        pairs = len(network.node_names) * (len(network.node_names) - 1)
        if options.flows is None and not network.demands and (apart := pairs - len(result.x)):
            lines += ["", f"Unroutable pairs: {apart:,} of {pairs:,} have no route, and are left out"]
        return lines + _link_lines(flows, links, network.unit, result.success)

    solve = partial(_max_min, problem) if options.max_min else None
    return Job(problem, describe, highlights, network, positions, solve=solve, complete=not len(unroutable))


def _max_min(problem: RateControl, method: str, **_: Any) -> Result:
    """The answer as a result with no objective and no prices: its proof is the bottlenecks."""
    fair = problem.max_min(problem.weight)
    excess = np.max(fair.traffic - problem.capacity, initial=0)
    result = SavedResult(
        **{name: getattr(fair, name) for name in ("status", "message", "x", "seconds", "certificate")},
        objective=math.nan,
        bound=math.nan,
        gap=math.nan,
        method="progressive filling",
        prices=np.zeros(len(fair.traffic)),
        feasible=fair.status != Status.INFEASIBLE,
        violation=float(excess),
        iterations=0,
        history={},
    )
    result._tables = fair.tables()
    return result


def _rate_lines(flows: Table, unit: str | None) -> list[str]:
    rates = flows["rate"]
    if not len(rates):
        return []
    spread = {"least": rates.min(), "median": np.median(rates), "most": rates.max(), "total": rates.sum()}
    lines = ["", "Rates: " + ", ".join(f"{name} {rate(value, unit)}" for name, value in spread.items())]
    if len(rates) > _MOST_FLOWS:
        return lines
    if "bottleneck" in flows:
        heading, cells = (
            "bottleneck",
            ["none" if link is None else name_text(link) for link in flows["bottleneck"]],
        )
    else:
        heading, cells = "route price", list(map(number, flows["route_price"]))
    rows = list(zip(flows["flow"], (rate(value, unit) for value in rates), cells, strict=True))
    return lines + columns(("flow", "rate", heading), rows)


def _starved_lines(problem: RateControl, flows: Table, links: Table, unroutable: Indices) -> list[str]:
    """The flows that have a route and get nothing, each with the link that stops it."""
    rates, capacity = flows["rate"], links["capacity"]
    small = np.setdiff1d(np.flatnonzero(rates <= _STARVED * rates.max(initial=0)), unroutable)
    if not len(small):
        return []
    routes, weight = problem.routes.tocsc(), problem.weight
    hindrance = np.where(capacity > 0, links["price" if "price" in links else "load"], np.inf)
    rows = []
    for k in small.tolist():
        route = routes.indices[routes.indptr[k] : routes.indptr[k + 1]]
        thinnest = capacity[route].min(initial=np.inf)
        if rates[k] <= (_STARVED * thinnest if thinnest < np.inf else 0):
            link = route[np.argmax(hindrance[route])] if len(route) else None
            if weight[k] == 0 or link is None or (thinnest and links["load"][link] < _FULL):
                cause = "its weight is 0" if weight[k] == 0 else "its own limit"
            else:
                cause = f"{name_text(links['link'][link])} {'is full' if thinnest else 'has no capacity'}"
            rows.append((flows["flow"][k], cause))
    heading = f"Starved flows ({len(rows):,} of {len(rates):,} get nothing):"
    return ["", heading, *columns(("flow", "cause"), rows[:_MOST_FLOWS])] if rows else []


def _link_lines(flows: Table, links: Table, unit: str | None, proved: bool) -> list[str]:
    full = links["load"] > _FULL
    if "price" in links:
        title, heading, worth = "Dearest links", "price", np.where(full | (not proved), links["price"], 0)
    else:
        held = Counter[Any](flows["bottleneck"])
        title, heading, worth = (
            "Bottlenecks",
            "flows held",
            np.array([held[link] for link in links["link"]], float),
        )
    rows = [
        (links["link"][k], number(worth[k]), rate(links["capacity"][k], unit), f"{links['load'][k]:.0%}")
        for k in top(worth)
    ]
    table = columns(("link", heading, "capacity", "load"), rows) or ["  none holds a flow back"]
    return ["", f"{title} ({full.sum():,} of {len(full):,} are full):", *table]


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
