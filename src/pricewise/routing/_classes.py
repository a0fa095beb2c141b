"""Classes of vehicles, which share the congestion."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.checks import kept, label, real_number
from .._core.items import selection
from .._core.labels import column_names, in_order
from .._core.names import as_list
from .._core.types import Indices, Names, Vector
from ..costs._base import Arcs


class VehicleClass:
    """What sets one class of vehicles apart, for the `classes` of a `Routing`.

    Parameters
    ----------
    equivalent : float
        The traffic that one vehicle makes, in cars.
    toll : float, sequence, mapping or str
        What one vehicle pays on each link, in the units of the cost: money over its value of time. A
        mapping may leave links out, and with `Routing.from_graph` a string names an edge attribute.
    closed : sequence, optional
        The links that the class may not use: names, positions or a mask.

    Examples
    --------
    >>> import pricewise as pw
    >>> classes = {"car": pw.VehicleClass(), "truck": pw.VehicleClass(equivalent=2, closed=[0])}
    >>> pw.Routing([0, 0], [1, 1], [0, 0], [1, 1], [10, 2], cost=pw.costs.Quadratic(1),
    ...            classes=classes, vehicle_class=["car", "truck"]).solve().traffic.round(6)
    array([7., 7.])
    """

    def __init__(self, equivalent: float = 1.0, *, toll: Any = 0.0, closed: Any = ()) -> None:
        self._equivalent = real_number("equivalent", equivalent, least=0, strict=True)
        self._toll, self._closed = toll if isinstance(toll, str) else kept("toll", toll), copy(closed)

    def __repr__(self) -> str:
        with np.printoptions(threshold=6):
            return f"VehicleClass({self._equivalent:g}, toll={self._toll}, closed={self._closed})"

    def _charges(self, name: Hashable, links: Arcs) -> Vector:
        charges = links.vector(f"the toll of class {name!r}", self._toll, 0.0, least=0, finite=False)
        what = f"closed of class {name!r}"
        charges[selection(what, self._closed, links.size, "link", column_names(links.names, links.rows))] = (
            np.inf
        )
        return charges


@dataclass(frozen=True, eq=False)
class Classes:
    """Demand d is of the class ``vehicle[d]``. `charges` is classes × links: tolls, infinite where closed."""

    names: tuple[Hashable, ...]
    vehicle: Indices
    equivalent: Vector
    charges: Vector


def checked_classes(
    classes: Any, vehicle_class: Any, links: Arcs, count: int, names: Names, rows: list[Hashable] | None
) -> Classes | None:
    """The classes of `count` demands, which have these `names` or come from these `rows` of a table."""
    if classes is None and vehicle_class is None:
        return None
    if classes is None or vehicle_class is None:
        raise ValueError(
            "classes and vehicle_class go together: the kinds of vehicle, and each demand's kind"
        )
    if not isinstance(classes, Mapping) or not all(isinstance(c, VehicleClass) for c in classes.values()):
        raise TypeError("classes must map each class's name to a VehicleClass")
    if not classes:
        raise ValueError("classes must have at least one class")
    chosen = in_order("vehicle_class", vehicle_class, count, "demand", names, rows=rows)
    chosen = (
        [chosen] * count if isinstance(chosen, str) or not hasattr(chosen, "__len__") else as_list(chosen)
    )
    if len(chosen) != count:
        raise ValueError(f"vehicle_class must have a class for each demand ({count}), not {len(chosen)}")
    number = {name: c for c, name in enumerate(classes)}
    vehicle = np.array([number.get(name, -1) for name in chosen], np.int32)
    if (vehicle < 0).any():
        first = int(np.argmin(vehicle))
        raise ValueError(
            f"vehicle_class is {chosen[first]!r} for {label('demand', first, names)}, "
            f"but the classes are {', '.join(map(repr, classes))}"
        )
    equivalent = np.array([kind._equivalent for kind in classes.values()])
    charges = np.array([kind._charges(name, links) for name, kind in classes.items()])
    return Classes(tuple(classes), vehicle, equivalent, charges)
