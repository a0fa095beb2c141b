"""A network flow problem from a table of arcs and a table of nodes."""

import io
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import costs
from .._core.checks import choice
from .._core.types import Vector
from ..flow import NetworkFlow
from ._headers import user_columns
from ._nodes import ENDS, NODE, PLACES, end_nodes, own_or_pair_names
from ._quantities import in_one_unit
from ._sheet import Sheet
from ._source import TableLike
from ._text import InputError, notice, quoted, suggestion
from ._units import Unit, header_unit


class _Family(NamedTuple):
    """A cost and its columns. Without `one_way`, a flow may be negative."""

    summary: str
    required: tuple[str, ...]
    optional: tuple[str, ...]
    one_way: bool
    build: Callable[[Sheet, Vector], Any]


def _quadratic(arcs: Sheet, _: Vector) -> costs.Cost:
    return costs.Quadratic(arcs.numbers("resistance", least=0))


def _power(arcs: Sheet, _: Vector) -> costs.Cost:
    exponent = arcs.numbers("exponent")
    arcs.refuse(exponent <= 1, "exponent must be above 1")
    return costs.Power(exponent, arcs.numbers("weight", 1, least=0))


def _queueing(arcs: Sheet, capacity: Vector) -> costs.Cost:
    weight = arcs.numbers("weight", 1, least=0)
    arcs.refuse(weight == 0, "weight must be above 0")
    return costs.Queueing(capacity, weight)


def _bpr(arcs: Sheet, capacity: Vector) -> costs.Cost:
    alpha, beta = arcs.numbers("alpha", 0.15, least=0), arcs.numbers("beta", 4, least=0)
    return costs.BPR(arcs.numbers("free_time", least=0), capacity, alpha, beta)


COSTS = {
    "linear": _Family("cost * x", ("cost",), (), True, lambda arcs, _: None),
    "quadratic": _Family("resistance * x^2 / 2", ("resistance",), (), False, _quadratic),
    "power": _Family("[weight] * |x|^exponent / exponent", ("exponent",), ("weight",), False, _power),
    "queueing": _Family("[weight] * x / (capacity - x)", ("capacity",), ("weight",), True, _queueing),
    "bpr": _Family(
        "integral of free_time * (1 + [alpha] * (x / capacity)^[beta])",
        ("free_time", "capacity"),
        ("alpha", "beta"),
        True,
        _bpr,
    ),
}
_OTHER_HEADERS = {
    "cost": ("unit cost", "cost per unit"),
    "free_time": ("free flow time",),
    "lower": ("lower bound", "min flow", "minimum flow"),
    "upper": ("upper bound", "max flow", "maximum flow"),
}
_AMOUNTS = {
    "supply": (),
    "demand": (),
    "min_supply": ("minimum supply", "supply min"),
    "max_supply": ("maximum supply", "supply max"),
    "min_demand": ("minimum demand", "demand min"),
    "max_demand": ("maximum demand", "demand max"),
}
_NODE_NUMBERS = {**_AMOUNTS, "potential": ("fixed potential", "fixed head", "fixed price")}


def read_flow(
    arcs: TableLike,
    nodes: TableLike = None,
    *,
    cost: str = "linear",
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Any = None,
) -> NetworkFlow:
    """Read a network flow problem from two tables.

    Parameters
    ----------
    arcs : path, open file or DataFrame
        A table with the columns ``source,target``, those that `cost` needs, and perhaps ``arc`` (a name),
        ``cost`` (for each unit, on top of any other), ``capacity``, ``lower`` and ``upper``.
    nodes : path, open file or DataFrame
        A table with the column ``node`` and any of ``supply`` and ``demand``; their ranges, ``min_supply``,
        ``max_supply``, ``min_demand`` and ``max_demand``; and ``potential``. Nodes left out pass flow on,
        as all do without this table, which suits ``max_flow(source, target)``.
    cost : {"linear", "quadratic", "power", "queueing", "bpr"}
        The class of `pricewise.costs`. Its parameters are columns of the same names.
    encoding, decimal, columns : optional
        As for `read_network`. A column's header may be a list, with one for each table.

    Returns
    -------
    NetworkFlow

    Raises
    ------
    InputError
    """
    family = COSTS[choice("cost", cost, COSTS)]
    numeric = list(dict.fromkeys([*family.required, *family.optional, "cost", "capacity", "lower", "upper"]))
    known = {**ENDS, "arc": ("name", "link"), **{name: _OTHER_HEADERS.get(name, ()) for name in numeric}}
    with user_columns(columns) as own:
        dialect: Any = {"encoding": encoding, "decimal": decimal, "columns": own}
        sheet = Sheet(
            arcs, known, [[*ENDS, *family.required]], numeric, title=["arc", "link", "edge"], **dialect
        )
        if not len(sheet):
            raise InputError(sheet.path, "has a header but no arcs")
        listed = io.StringIO("node,supply") if nodes is None else nodes
        required = [["node", name] for name in _NODE_NUMBERS]
        places = Sheet(
            listed,
            NODE | _NODE_NUMBERS | PLACES,
            required,
            [*_NODE_NUMBERS, *PLACES],
            title=["node"],
            **dialect,
        )
    if nodes is not None and not len(places):
        notice(places.path, "lists no nodes, so nothing is supplied or demanded")
    names, tail, head = end_nodes(sheet)
    amounts, unit = _amounts(sheet, places, "capacity" in family.required)
    curve = family.build(sheet, amounts["capacity"])
    if "cost" in sheet:
        prices = costs.Linear(
            sheet.numbers("cost", None if curve is None else 0) * _per_unit(sheet, "cost", unit)
        )
        curve = prices if curve is None else curve + prices
    lower, upper = _bounds(sheet, cost, amounts)
    supply, ranges = _supplies(places, names, sheet.path, amounts, unit)
    arc_names = own_or_pair_names(sheet.distinct_names("arc", required=False), names, tail, head)
    try:
        return NetworkFlow(
            tail,
            head,
            supply,
            curve,
            lower=lower,
            upper=upper,
            node_names=names,
            arc_names=arc_names,
            **ranges,
        )
    except ValueError as error:
        raise InputError(sheet.path, str(error)) from None


def _amounts(arcs: Sheet, nodes: Sheet, capacity_needed: bool) -> tuple[dict[str, Vector], Unit | None]:
    """All columns that are amounts of flow, in one unit: that of the supplies, if they have one."""
    quantities = [
        *(nodes.quantity(name, math.nan, finite="_" not in name, goods=True) for name in _AMOUNTS),
        arcs.quantity("capacity", None if capacity_needed else math.inf, least=0, finite=False, goods=True),
        arcs.quantity("lower", math.nan, least=0 if capacity_needed else -math.inf, finite=False, goods=True),
        arcs.quantity("upper", math.inf, finite=False, goods=True),
    ]
    values, unit = in_one_unit(*quantities)
    return {quantity.name: own for quantity, own in zip(quantities, values, strict=True)}, unit


def _per_unit(sheet: Sheet, column: str, unit: Unit | None) -> float:
    """What turns a price whose header says, say, ``EUR/t`` into one for a `unit` of flow."""
    stated = re.split(r"/| per |^per ", sheet.remark(column), maxsplit=1)[1:]
    if not (stated and unit and unit.base):
        return 1.0
    try:
        per = header_unit(stated[0], amount=True, goods=True)
    except ValueError:
        per = None
    if per and per.base == unit.base:
        return unit.size / per.size
    notice(
        sheet.path, f"{column} is taken to be for each {unit.name} of flow, whatever {quoted(stated[0])} is"
    )
    return 1.0


def _bounds(sheet: Sheet, cost: str, amounts: dict[str, Vector]) -> tuple[Vector, Vector]:
    family, capacity, upper = COSTS[cost], amounts["capacity"], amounts["upper"]
    lower = np.where(np.isnan(amounts["lower"]), 0 if family.one_way else -math.inf, amounts["lower"])
    if "capacity" not in family.required:
        lower, upper = np.maximum(lower, -capacity), np.minimum(upper, capacity)
    empty = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if cost == "queueing":
        empty |= (lower >= capacity) & (lower > 0)
    sheet.refuse(empty, "lower, upper and capacity leave the arc no flow")
    return lower, upper


def _supplies(
    sheet: Sheet, names: list[str], arcs: str, amounts: dict[str, Vector], unit: Unit | None
) -> tuple[Vector, dict[str, Vector]]:
    """Each node's net supply; and the ranges and potentials that the table has, NaN where it has none."""
    supply, least_supply, most_supply = _range(sheet, "supply", amounts)
    demand, least_demand, most_demand = _range(sheet, "demand", amounts)
    columns = {"supply": supply - demand}
    potential = sheet.numbers("potential", math.nan) * _per_unit(sheet, "potential", unit)
    has_least, has_most = (
        ~np.isnan(np.fmax(amounts[one], amounts[other]))
        for one, other in (("min_supply", "max_demand"), ("max_supply", "min_demand"))
    )
    ranged = has_least | has_most
    if ranged.any():
        # At a fixed potential, an end that is not stated is no limit.
        both = ranged & np.isnan(potential)
        columns["min_supply"] = np.where(has_least | both, least_supply - most_demand, math.nan)
        columns["max_supply"] = np.where(has_most | both, most_supply - least_demand, math.nan)
    if not np.isnan(potential).all():
        columns["potential"] = potential
    index = {name: k for k, name in enumerate(names)}
    listed = sheet.distinct_names("node")
    at = np.array([index.get(name, -1) for name in listed], np.int64)
    if (apart := (at < 0) & ((columns["supply"] != 0) | ranged | ~np.isnan(potential))).any():
        name = listed[int(np.argmax(apart))]
        sheet.fail(apart, f"node {quoted(name)} is on no arc of {arcs}{suggestion(name, index)}")
    by_node = {key: np.full(len(names), 0.0 if key == "supply" else math.nan) for key in columns}
    for key, values in columns.items():
        by_node[key][at[at >= 0]] = values[at >= 0]
    return by_node.pop("supply"), by_node


def _range(sheet: Sheet, name: str, amounts: dict[str, Vector]) -> tuple[Vector, Vector, Vector]:
    """An amount and the ends of its range. An absent end is the amount, by default that nearest to 0."""
    given, least, most = (amounts[prefix + name] for prefix in ("", "min_", "max_"))
    amount = np.where(np.isnan(given), np.fmin(np.fmax(least, 0.0), most), given)
    least, most = (np.where(np.isnan(end), amount, end) for end in (least, most))
    sheet.refuse((least > most) | np.isinf(amount), f"min_{name} and max_{name} leave the node no {name}")
    return amount, least, most
