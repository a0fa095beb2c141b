"""What ``pricewise route`` points out: the optimum beside shortest paths, upgrades, and failures."""

import math
from typing import Any

import numpy as np

from .._core.names import name_text
from .._core.result import Status
from .._core.types import Vector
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
# A price or a change below this share of the greatest, or of the whole, is the solve's own error.
_NOISE = 1e-6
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
    report = _Report(plan, result)
    with StatusLine("comparing with shortest paths"):
        lines = report.comparison(settings)
    return lines + report.unserved() + report.upgrades() + report.failures()


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 100 else f"{number(100 * share)}%"


class _Report:
    def __init__(self, plan: Plan, result: RoutingResult) -> None:
        self.plan, self.result, self.data = plan, result, plan.problem._network
        self.links, self.asked = result._link_table(), float(self.data.demand.sum())
        self.time = "packets in queues" if plan.roads is None else "total travel time"

    def amount(self, value: float) -> str:
        return rate(value, self.plan.network.unit)

    def loads(self, traffic: Vector) -> Vector:
        capacity = self.links["capacity"]
        return np.divide(traffic, capacity, out=np.zeros(len(capacity)), where=capacity > 0)

    def comparison(self, settings: dict[str, Any]) -> list[str]:
        """Where the goal may refuse demand, shortest paths get the best rates for that goal too."""
        plan, result, notes = self.plan, self.result, []
        if plan.goal in ("load", "delay"):
            ours = self._congestion(result.traffic)
            theirs = self._congestion(equal_cost_traffic(self.data, result.rates))
        else:
            fixed = getattr(plan.problem.equal_cost(), GOALS[plan.goal])(tol=_COMPARISON_TOL, **settings)
            ours, theirs = self._service(result), self._service(fixed) if fixed.success else {}
            if not fixed.success and result.status != Status.STOPPED:
                notes.append(f"  On shortest paths: {fixed.message}")
            if 0 < self.asked < math.inf:
                peak = _percent(self.loads(equal_cost_traffic(self.data, self.data.demand)).max())
                notes.append(
                    f"  If all demand were sent on shortest paths, the greatest load would be {peak}."
                )
        found = "equilibrium" if plan.roads is not None and not plan.system_optimum else "optimum"
        headings = ("", found if result.success else "best found", "shortest paths")
        table = columns(headings, [(name, figure, theirs.get(name, "-")) for name, figure in ours.items()])
        how = "by length" if plan.roads is None else "by free-flow cost"
        how = how if np.ptp(self.data.length) else "in hops"
        size = self.amount(self.asked) if self.asked < math.inf else "without limit"
        return ["", f"Demand {size}, beside shortest paths {how} with equal-cost splitting:", *table, *notes]

    def _service(self, result: RoutingResult) -> dict[str, str]:
        """What the demands get, where they need not get all."""
        goal, rates, demand, figures = self.plan.goal, result.rates, self.data.demand, {}
        if goal == "fair" or np.any(self.plan.weight != 1):
            figures["objective"] = f"{result.objective:.6g}"
        figures["carried"] = self.amount(rates.sum())
        if 0 < self.asked < math.inf:
            figures["share of demand"] = _percent(rates.sum() / self.asked)
            figures["demands cut back"] = f"{np.count_nonzero(rates < _FULL * demand):,}"
        if goal != "throughput" and len(asking := rates[demand > 0]):
            figures["least rate"] = self.amount(asking.min())
            figures["median rate"] = self.amount(float(np.median(asking)))
        return figures | {"full links": f"{np.count_nonzero(self.loads(result.traffic) > _FULL):,}"}

    def _congestion(self, traffic: Vector) -> dict[str, str]:
        """What the links bear, where all demand is carried."""
        load, figures = self.loads(traffic), {}
        if self.data.roads is not None:
            total = float(traffic[traffic > 0] @ self.data.roads.times(traffic)[traffic > 0])
            figures[self.time] = number(total) if total < math.inf else "no limit"
            if self.plan.roads is not None:
                figures["mean trip time"] = number(total / (self.asked or 1))
        figures["greatest load"] = _percent(load.max())
        if self.plan.goal == "load":
            figures["room for demand"] = f"x {number(1 / load.max())}" if load.any() else "no limit"
        return figures | {"links over capacity": f"{np.count_nonzero(load > 1 / _FULL):,}"}

    def unserved(self) -> list[str]:
        lost = np.flatnonzero(np.isinf(self.result.route_prices) & (self.data.demand > 0))
        hint = "; links are one-way unless --two-way is given" * bool((self.plan.network._reverse < 0).all())
        return ["", f"No path: {self.data.labels.some_demands(lost)}{hint}"] if len(lost) else []

    def upgrades(self) -> list[str]:
        worth, heading = self._worth()
        # What one bit/s gains is too small to read, but for throughput, where it is a ratio.
        in_bits = self.plan.network.unit is not None and self.plan.goal != "throughput"
        step, size = ("1 Gbit/s", 1e9) if in_bits else ("a unit", 1)
        name, capacity, load = (self.links[key] for key in ("link", "capacity", "load"))
        rows = [
            (name[k], number(size * worth[k]), self.amount(capacity[k]), _percent(load[k]))
            for k in top(np.where(worth > _NOISE * worth.max(), worth, 0))
        ]
        title = f"Links most worth upgrading, at the margin, for {step} more of capacity"
        if self.plan.roads is not None and not self.plan.system_optimum:
            title += ", if no driver changes route"
        table = columns(("link", heading, "capacity", "load"), rows)
        return ["", f"{title}:", *(table or ["  none: more capacity gains nothing"])]

    def _worth(self) -> tuple[Vector, str]:
        """The objective's derivative by each capacity, and its name. A cost's is not the link's price."""
        plan, result, load = self.plan, self.result, self.links["load"]
        if plan.roads is not None:
            return plan.roads.beta * (result.times - plan.roads.free_time) * load, "time saved"
        if plan.goal == "delay":
            return result.prices * load, "packets saved"
        full = load >= _FULL * (load.max() if plan.goal == "load" else 1)
        prices = np.where(full | (self.links["capacity"] == 0) | (not result.success), result.prices, 0)
        return (prices * result.objective, "load saved") if plan.goal == "load" else (prices, "price")

    def failures(self) -> list[str]:
        if not isinstance(self.result, FailureResult) or not len((table := self.result.failures)["link"]):
            return []
        measures: dict[str, Any] = {"load": ("greatest load", _percent), "delay": (self.time, number)}
        if np.all(self.plan.weight == 1):
            measures |= {"throughput": ("carried", self.amount), "max-min": ("least rate", self.amount)}
        heading, shown = measures.get(self.plan.goal, ("objective", number))
        measure = "total_time" if self.plan.goal == "delay" else "objective"
        before, rows = getattr(self.result, measure), []
        for k, status in enumerate(table["status"][:_MOST_FAILURES]):
            change, cut = table[measure][k] - before, table["demands_cut_off"][k]
            signed = "+-"[int(change < 0)] + shown(abs(change)) if abs(change) > _NOISE * abs(before) else "0"
            figures = (shown(table[measure][k]), signed) if status == "optimal" else (status, "")
            name = name_text(table["link"][k]).replace(" -> ", " <-> " if table["with"][k] else " -> ")
            rows.append((name, *figures, f"{cut:,} ({self.amount(table['cut_off'][k])})" if cut else "-"))
        cutting = np.count_nonzero(table["demands_cut_off"])
        title = f"Worst of {count(len(table['link']), 'failure')}, of which {cutting:,} cut demands off:"
        return ["", title, *columns(("link", heading, "change", "demands cut off"), rows)]
