"""``pricewise route``: traffic engineering on a network of links, and traffic assignment on roads."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .. import io
from .._core.checks import choice
from .._core.result import Result, Status
from ..io._routing import GOALS, Plan, read_plan
from ._command import Command, Job, dialect, number_type
from ._route_report import describe, highlights

_HELP = """\
goals:
  throughput  carry the most (the default)       load   carry all, with the least greatest load
  fair        the best sum of log rates          delay  carry all, with the least queueing delay;
  max-min     raise the least rate first                on roads, the equilibrium (their default)

tables (in any column order):
  links    source, target, capacity; optional: link (a name), length or metric (else hops count)
  roads    source, target, capacity, free_time; optional: alpha, beta, toll, length, link
  demands  source, target, demand; optional: flow (a name), weight, route (A > B > C)
           or a square matrix, with a row for each source and a column for each target
  Capacities and demands may have units: 10G, 2.5 Gbit/s, 100 Mbps.

examples:
  pricewise route topohub:sndlib/germany50 --capacity 100 --plot germany.png
  pricewise route links.csv matrix.csv --two-way --goal load --fail-each --output answer
  pricewise route Geant2012.graphml --capacity 10G --goal fair --paths 4
  pricewise route City_net.tntp City_trips.tntp --nodes City_node.tntp --plot city.png"""

_PROBLEM = (
    "goal", "alpha", "paths", "hops", "scale", "capacity", "two_way", "toll_weight", "distance_weight",
    "system_optimum", "through_zones",
)  # fmt: skip


def _add_arguments(parser: ArgumentParser) -> None:
    kinds = "a table of links or roads, TNTP, GraphML, GML, or topohub:GROUP/NAME"
    parser.add_argument("network", metavar="NETWORK", help=kinds)
    kinds = "a table, a matrix or TNTP trips (default: TopoHub's demands, or all connected pairs)"
    parser.add_argument("demands", metavar="DEMANDS", nargs="?", help=kinds)
    amount = number_type(float, 0)

    add = parser.add_argument_group("the problem").add_argument
    add("--goal", choices=list(GOALS), metavar="GOAL", help=", ".join(GOALS))
    add("--alpha", type=amount, metavar="A", help="the fairness of --goal fair: 1 is proportional (default)")
    add("--paths", type=number_type(int, 1), metavar="K", help="use only each demand's K shortest paths")
    add("--hops", action="store_true", help="measure paths in hops, whatever the links' lengths")
    add("--scale", type=amount, default=1.0, metavar="F", help="multiply every demand by this")
    add("--capacity", metavar="RATE", help="the capacity of links that have none, such as 100 or 10G")
    add("--two-way", action="store_true", help="each row or directed edge is a link in both directions")
    add("--fail-each", action="store_true", help="fail each link in turn, and rank the failures")
    add("--nodes", metavar="FILE", help="a table or TNTP file of node, x, y that places the nodes in --plot")

    add = parser.add_argument_group("roads").add_argument
    add("--toll-weight", type=amount, default=0.0, metavar="W", help="the time that a unit of toll is worth")
    add("--distance-weight", type=amount, default=0.0, metavar="W", help="the same for a unit of length")
    add("--system-optimum", action="store_true", help="the least total cost, not the drivers' equilibrium")
    zones = "no path passes through a node at which trips start or end"
    add("--no-through-zones", action="store_false", dest="through_zones", help=zones)


def _read(options: Namespace) -> Job:
    if options.step is not None:
        raise ValueError("--step is for subgradient methods, and route has none")
    if options.scheduler is not None and not options.fail_each:
        raise ValueError("one routing is solved on one machine; --scheduler is for --fail-each")
    given = {name: getattr(options, name) for name in _PROBLEM}
    plan = read_plan(options.network, options.demands, **given, **dialect(options))
    if GOALS[plan.goal] != "solve":
        choice(f"--method, for --goal {plan.goal},", options.method, ["auto"])
    positions = None
    if options.nodes is not None:
        positions = io.read_positions(options.nodes, **dialect(options))
        if not positions.keys() & set(map(str, plan.network.node_names)):
            raise io.InputError(options.nodes, f"gives x and y for no node of {plan.network.origin}")

    def solve(method: str, **settings: Any) -> Result:
        settings |= _own_options(plan, method)
        if not options.fail_each:
            return getattr(plan.problem, GOALS[plan.goal])(**settings)
        return plan.problem.fail_each(GOALS[plan.goal], progress=show, **settings)

    def show(done: int, total: int) -> None:
        job.status(f"failing each link: {done:,} of {total:,} done")

    def report(result: Any) -> list[str]:
        left = None if options.time_limit is None else max(options.time_limit - result.seconds, 0)
        left = 0 if result.status == Status.STOPPED else left
        settings = {"threads": options.threads, "time_limit": left, **_own_options(plan, "auto")}
        return highlights(plan, result, settings)

    job = Job(plan.problem, lambda _: describe(plan), report, plan.network, positions, solve=solve)
    return job


def _own_options(plan: Plan, method: str) -> dict[str, Any]:
    return {"solve": {"method": method}, "max_min": {"weight": plan.weight}}.get(GOALS[plan.goal], {})


COMMAND = Command(
    "route",
    "the best paths for demands that may split, or the traffic on roads",
    _HELP,
    _add_arguments,
    _read,
    inputs=("network", "demands", "nodes"),
    tables=lambda options: ("demands", "paths", "links", *["failures"] * options.fail_each),
    cluster=True,
)
