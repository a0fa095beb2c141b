"""What ``pricewise route`` points out: the optimum beside shortest paths, upgrades, and failures."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.names import name_text
from .._core.types import Table, Vector
from ..io._routing import GOALS, Plan
from ..routing import FailureResult, RoutingResult
from ..routing._equal_cost import equal_cost_traffic
from ._terminal import StatusLine
from ._text import columns, count, number, rate, top

_TITLES = {
    "throughput": "most throughput",
    "fair": "fair rates",
    "max-min": "max-min fair rates",
    "load": "least greatest load",
    "delay": "least delay",
}
_FULL = 0.9999
# The report shows four digits, so the solve on shortest paths need prove little more.
_COMPARISON_TOL = 1e-6
_MOST_FAILURES = 10


def describe(plan: Plan) -> str:
    """The report's first line."""
    network, demands = plan.network, len(plan.problem._network.demand)
    sizes = count(len(network.node_names), "node"), count(len(network.tail), "link"), count(demands, "demand")
    title = _TITLES[plan.goal]
    if plan.roads is not None:
        title = "system optimum" if plan.system_optimum else "drivers' equilibrium"
    return f"{network.origin}: {', '.join(sizes)}; {title}"


def highlights(plan: Plan, result: RoutingResult, settings: dict[str, Any]) -> list[str]:
    """`settings` are for the solve on shortest paths."""
    links = result._link_table()
    amount = partial(rate, unit=plan.network.unit)
    with StatusLine("comparing with shortest paths"):
        lines = _comparison(plan, result, links["capacity"], amount, settings)
    lines += _unserved(plan, result) + _upgrades(plan, result, links, amount)
    return lines + (_failures(plan, result, amount) if isinstance(result, FailureResult) else [])


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 100 else f"{number(100 * share)}%"


def _comparison(
    plan: Plan,
    result: RoutingResult,
    capacity: Vector,
    amount: Callable[[float], str],
    settings: dict[str, Any],
) -> list[str]:
    """Where the goal may refuse demand, shortest paths get the best rates for that goal too."""
    data, note = result._network, []
    asked = data.demand.sum()
    figures = partial(_figures, plan, capacity=capacity, amount=amount)
    ours = figures(result.rates, result.traffic)
    if plan.goal in ("load", "delay"):
        theirs = figures(result.rates, equal_cost_traffic(data, result.rates))
    else:
        fixed = getattr(plan.problem.equal_cost(), GOALS[plan.goal])(tol=_COMPARISON_TOL, **settings)
        theirs = figures(fixed.rates, fixed.traffic) if fixed.success else dict.fromkeys(ours, "-")
        note = [] if fixed.success else [f"  On shortest paths: {fixed.message}"]
        if 0 < asked < math.inf:
            peak = _loads(equal_cost_traffic(data, data.demand), capacity).max()
            note.append(
                f"  If all demand were sent on shortest paths, the greatest load would be {_percent(peak)}."
            )
    rows = [(name, figure, theirs[name]) for name, figure in ours.items()]
    found = "equilibrium" if plan.roads is not None and not plan.system_optimum else "optimum"
    headings = ("", found if result.success else "best found", "shortest paths")
    how = "by free-flow cost" if plan.roads is not None else "by length" if np.ptp(data.length) else "in hops"
    title = f"Demand {amount(asked) if asked < math.inf else 'without limit'}"
    return [
        "",
        f"{title}, beside shortest paths {how} with equal-cost splitting:",
        *columns(headings, rows),
        *note,
    ]


def _loads(traffic: Vector, capacity: Vector) -> Vector:
    return np.divide(traffic, capacity, out=np.zeros(len(capacity)), where=capacity > 0)


def _figures(
    plan: Plan, rates: Vector, traffic: Vector, capacity: Vector, amount: Callable[[float], str]
) -> dict[str, str]:
    data, load, figures = plan.problem._network, _loads(traffic, capacity), {}
    if plan.goal not in ("load", "delay"):
        figures["carried"] = amount(rates.sum())
        if 0 < data.demand.sum() < math.inf:
            figures["share of demand"] = _percent(rates.sum() / data.demand.sum())
            figures["demands cut back"] = f"{np.count_nonzero(rates < _FULL * data.demand):,}"
        if plan.goal != "throughput" and len(asking := rates[data.demand > 0]):
            figures |= {"least rate": amount(asking.min()), "median rate": amount(float(np.median(asking)))}
        return figures | {"full links": f"{np.count_nonzero(load > _FULL):,}"}
    if data.roads is not None:
        total = float(traffic[traffic > 0] @ data.roads.times(traffic)[traffic > 0])
        if plan.roads is None:
            figures["packets in queues"] = number(total) if total < math.inf else "no limit"
        else:
            figures |= {
                "total travel time": number(total),
                "mean trip time": number(total / (rates.sum() or 1)),
            }
    figures["greatest load"] = _percent(load.max())
    if plan.goal == "load":
        figures["room for demand"] = f"x {number(1 / load.max())}" if load.any() else "no limit"
    return figures | {"links over capacity": f"{np.count_nonzero(load > 1 / _FULL):,}"}


def _unserved(plan: Plan, result: RoutingResult) -> list[str]:
    data = result._network
    lost = np.flatnonzero(np.isinf(result.route_prices) & (data.demand > 0))
    hint = "; links are one-way unless --two-way is given" * bool((plan.network._reverse < 0).all())
    return ["", f"No path: {data.labels.some_demands(lost)}{hint}"] if len(lost) else []


def _upgrades(plan: Plan, result: RoutingResult, links: Table, amount: Callable[[float], str]) -> list[str]:
    """By what a unit more of capacity is worth. Where capacity is part of a cost, that is its derivative."""
    load, heading = links["load"], "price"
    if plan.goal != "delay":
        full = load >= _FULL * (load.max() if plan.goal == "load" else 1)
        worth = np.where(full | (links["capacity"] == 0) | (not result.success), result.prices, 0)
        title = "price, the most that a unit more of capacity gains"
        if plan.goal == "max-min":
            title = "price in the tightest bottleneck"
        if plan.goal == "load":
            worth, heading = worth * result.objective, "load saved"
    elif plan.roads is None:
        worth, heading = result.prices * load, "packets saved"
        title = "the fall in queued packets for a unit more of capacity"
    else:
        delay = result.times - plan.roads.free_time
        worth, heading = plan.roads.beta * delay * load, "time saved"
        title = "the time saved by a unit more of capacity" + ", if no driver changes route" * (
            not plan.system_optimum
        )
    rows = [
        (links["link"][k], number(worth[k]), amount(links["capacity"][k]), _percent(load[k]))
        for k in top(np.where(worth > 1e-6 * worth.max(), worth, 0))
    ]
    table = columns(("link", heading, "capacity", "load"), rows)
    return [
        "",
        f"Links most worth upgrading, by {title}:",
        *(table or ["  none: more capacity gains nothing"]),
    ]


def _failures(plan: Plan, result: FailureResult, amount: Callable[[float], str]) -> list[str]:
    table = result.failures
    if not len(table["link"]):
        return []
    measure, heading, shown = {
        "throughput": ("carried", "carried", amount),
        "load": ("objective", "greatest load", _percent),
        "max-min": ("objective", "least rate", amount),
        "delay": ("total_time", "packets in queues" if plan.roads is None else "total travel time", number),
    }.get(plan.goal, ("objective", "utility", number))
    before = result.rates.sum() if measure == "carried" else getattr(result, measure)
    rows = []
    for k in range(min(len(table["link"]), _MOST_FAILURES)):
        after, status = table[measure][k], table["status"][k]
        change = after - before if abs(after - before) > 1e-7 * abs(before) else 0.0
        figures = (
            (shown(after), "+-"[int(change < 0)] + shown(abs(change)))
            if status == "optimal"
            else (status, "")
        )
        cut_off = f"{table['demands_cut_off'][k]:,} ({amount(table['cut_off'][k])})"
        name = name_text(table["link"][k])
        rows.append(
            (
                name.replace(" -> ", " <-> ") if table["with"][k] else name,
                *figures,
                cut_off if table["demands_cut_off"][k] else "-",
            )
        )
    cutting = np.count_nonzero(table["demands_cut_off"])
    title = f"Worst of {count(len(table['link']), 'failure')}, of which {cutting:,} cut demands off:"
    return ["", title, *columns(("link", heading, "change", "demands cut off"), rows)]
