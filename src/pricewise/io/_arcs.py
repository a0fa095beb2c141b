"""A network flow problem from a table of arcs and a table of nodes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import costs
from .._core.checks import choice
from .._core.types import Vector
from ..flow import NetworkFlow
from ._network import ENDS, NODE, PLACES, end_nodes, own_or_pair_names
from ._numbers import unit_doubt
from ._sheet import Sheet
from ._text import InputError, PathLike, notice, quoted, suggestion


class _Family(NamedTuple):
    """A cost and its columns. Without `one_way`, a flow may be negative."""

    summary: str
    required: tuple[str, ...]
    optional: tuple[str, ...]
    one_way: bool
    build: Callable[[Sheet, Vector], costs.Cost]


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
    "linear": _Family("cost * x", ("cost",), (), True, lambda arcs, _: costs.Linear(arcs.numbers("cost"))),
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
_OTHER_HEADERS = {"cost": ("unit cost",), "free_time": ("free flow time",)}


def read_flow(
    arcs: PathLike,
    nodes: PathLike,
    *,
    cost: str = "linear",
    encoding: str | None = None,
    decimal: str | None = None,
) -> NetworkFlow:
    """Read a network flow problem from two tables.

    Parameters
    ----------
    arcs : path
        A table with the columns ``source,target``, those that `cost` needs, and perhaps ``arc`` (a name),
        ``cost`` (for each unit, on top of any other), ``capacity``, ``lower`` and ``upper``.
    nodes : path
        A table with the columns ``node,supply`` or ``node,demand``. Nodes left out have neither.
    cost : {"linear", "quadratic", "power", "queueing", "bpr"}
        The class of `pricewise.costs`. Its parameters are columns of the same names.
    encoding, decimal : str, optional
        As for `read_network`.

    Returns
    -------
    NetworkFlow

    Raises
    ------
    InputError
    """
    family = COSTS[choice("cost", cost, COSTS)]
    numeric = list(dict.fromkeys([*family.required, *family.optional, "cost", "capacity", "lower", "upper"]))
    columns = {**ENDS, "arc": ("name", "link"), **{name: _OTHER_HEADERS.get(name, ()) for name in numeric}}
    sheet = Sheet(arcs, columns, [[*ENDS, *family.required]], numeric, encoding=encoding, decimal=decimal)
    if not len(sheet):
        raise InputError(arcs, "has a header but no arcs")
    names, tail, head = end_nodes(sheet)

    in_cost = "capacity" in family.required
    capacity = sheet.numbers("capacity", None if in_cost else math.inf, least=0, finite=False, rate=True)
    curve = family.build(sheet, capacity)
    if cost != "linear" and "cost" in sheet:
        curve = curve + costs.Linear(sheet.numbers("cost", 0))
    lower = sheet.numbers("lower", math.nan, least=0 if in_cost else -math.inf, finite=False, rate=True)
    upper = sheet.numbers("upper", math.inf, finite=False, rate=True)
    lower = np.where(np.isnan(lower), 0 if family.one_way else -math.inf, lower)
    if not in_cost:
        lower, upper = np.maximum(lower, -capacity), np.minimum(upper, capacity)
    empty = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if cost == "queueing":
        empty |= (lower >= capacity) & (lower > 0)
    sheet.refuse(empty, "lower, upper and capacity leave the arc no flow")

    supply = _supplies(nodes, names, sheet, capacity, encoding, decimal)
    arc_names = own_or_pair_names(sheet.distinct_names("arc", required=False), names, tail, head)
    try:
        return NetworkFlow(
            tail, head, supply, curve, lower=lower, upper=upper, node_names=names, arc_names=arc_names
        )
    except ValueError as error:
        raise InputError(arcs, str(error)) from None


def _supplies(
    path: PathLike, names: list[str], arcs: Sheet, capacity: Vector, encoding: str | None, decimal: str | None
) -> Vector:
    columns: dict[str, Any] = {**NODE, "supply": (), "demand": (), **PLACES}
    required = [["node", "supply"], ["node", "demand"]]
    sheet = Sheet(path, columns, required, ("supply", "demand", "x", "y"), encoding=encoding, decimal=decimal)
    if not len(sheet):
        notice(path, "lists no nodes, so nothing is supplied or demanded")
    net = sheet.numbers("supply", 0, rate=True) - sheet.numbers("demand", 0, rate=True)
    if doubt := unit_doubt(
        ("supply", np.abs(net), bool(sheet.in_bits)), ("capacity", capacity, bool(arcs.in_bits))
    ):
        notice(path, doubt)
    index = {name: k for k, name in enumerate(names)}
    supply = np.zeros(len(names))
    for row, name in enumerate(sheet.distinct_names("node")):
        if name in index:
            supply[index[name]] = net[row]
        elif net[row]:
            sheet.fail(row, f"node {quoted(name)} is on no arc of {arcs.path}{suggestion(name, index)}")
    return supply
