"""The network, with load as width and price as colour."""

import textwrap
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.names import as_list, is_edge, printable
from .._core.result import Result, Status
from .._core.types import Indices, Table, Vector
from ..rates._routing import earlier_equals
from ..routing import Routing, RoutingResult
from ._canvas import PLAIN, legend, matplotlib, new_axes
from ._layout import complete

_MOST_LABELLED = 80
_MOST_ARROWS = 300
_FREE, _FAULT = "#c3c9d1", "#d62728"
_NO_FLOW = 1e-6  # of the greatest
_CONGESTION = (_FREE, "#6aaed6", "#f2c14e", "#e4572e", "#5c0a2e")
_OVERLOADED = 1.005  # the least load that shows as over 100%
_MOST_DOTS = 500  # more nodes than this would hide the links
_COORDINATES = (("Longitude", "Latitude"), ("longitude", "latitude"), ("x", "y"))


class _Shape(NamedTuple):
    nodes: list[Hashable]
    tail: Indices
    head: Indices
    places: Mapping[Any, Any]


def network(
    graph: Any,
    result: Result,
    *,
    positions: Mapping[Any, Any] | None = None,
    labels: bool | None = None,
    ax: Any = None,
) -> Any:
    """Draw a result on its network.

    For rate control and routing, a link's width is its load and its colour is its price; links with no price
    are grey. Under congestion costs, the width is the traffic and the colour is the volume over capacity.
    For a network flow, an arc's width is its flow and a node's colour is its price. Where links run both
    ways, each keeps to its own right, as traffic on a road does. An arrow shows the way that a flow goes.
    A problem with no solution shows its certificate in red: the cut, the cycle or the overloaded links.

    Parameters
    ----------
    graph : pricewise.io.Network, NetworkX graph, NetworkFlow or Routing
        The problem, or what it was made from. A network flow takes only coordinates from it.
    result : Result
    positions : mapping from node to (x, y), optional
        By default the network's own: in a NetworkX graph the attribute ``pos``, ``Longitude`` and
        ``Latitude``, or ``x`` and ``y``. Nodes that have none are placed by their neighbours.
    labels : bool, optional
        Whether to name the nodes; by default, up to 80 nodes. Names that would overlap are left out.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    # A routing's table of paths is long to make, and of no use here.
    tables = {"links": result._link_table()} if isinstance(result, RoutingResult) else result.tables()
    if "links" not in tables and "arcs" not in tables:
        raise ValueError("result must be of rate control, of routing or of a network flow")
    links = tables.get("links") or tables["arcs"]
    shape = _link_shape(graph, as_list(links["link"])) if "links" in tables else _arc_shape(graph, tables)
    places = shape.places if positions is None else positions
    points = _points(shape, places)

    ax = new_axes((7.5, 7.5)) if ax is None else ax
    widest = float(np.clip(45 / np.sqrt(max(len(shape.tail), 1)), 1.2, 6))
    dots = ax.scatter(
        *points.T, s=(2.2 * widest) ** 2, c="white", edgecolors="0.2", linewidths=widest / 4, zorder=3
    )
    dots.set_visible(len(points) <= _MOST_DOTS or "links" not in tables)
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        amount, colours, order = _mark_certificate(ax, result, dots, len(shape.tail), len(points))
    elif "links" in tables and "time" in links:
        amount, colours, order = _mark_congestion(ax, links, widest := max(widest, 4))
    elif "links" in tables:
        load = np.nan_to_num(links["load"], posinf=1)
        # Only a routing of least load may rightly overload its links.
        most = load.max(initial=1) if result.feasible and load.max(initial=1) > _OVERLOADED else 1
        amount = (load / most).clip(0, 1)
        price = np.nan_to_num(links.get("price", 0 * amount), posinf=0)
        colours, order = _link_colours(ax, price, amount), np.lexsort((amount, price))
        fill = ["half full", "full"] if most == 1 else [f"{most / 2:.0%} load", f"{most:.0%} load"]
        _width_key(ax, widest, ["idle", *fill])
    else:
        flow = np.nan_to_num(links["flow"])
        most = np.abs(flow).max(initial=0) or 1
        amount, against = np.abs(flow) / most, flow < -_NO_FLOW * most
        tail, head = np.where(against, [shape.head, shape.tail], [shape.tail, shape.head])
        shape, order = shape._replace(tail=tail, head=head), np.argsort(amount)
        colours = matplotlib("colors").to_rgba_array(["#dfe3e8", "#44546a"])[(amount > _NO_FLOW).astype(int)]
        dots.set(array=tables["nodes"]["potential"], cmap="plasma_r", sizes=1.5 * dots.get_sizes())
        _colour_bar(ax, dots, "node price")
        _width_key(ax, widest, ["no flow", f"{most / 2:,.5g}", f"{most:,.5g}"])
    unit = _point_size(ax, points)
    _draw_links(ax, points, shape, _widths(amount, widest), colours, order, unit)
    if not (result.success or ax.get_title()):
        ax.set_title(
            f"{result.status}: {'not proved optimal' if result.feasible else 'not feasible'}", color=_FAULT
        )
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    ax.autoscale_view()
    ax.set_axis_off()
    if labels or (labels is None and len(points) <= _MOST_LABELLED):
        _name_nodes(ax, points, shape, widest, unit)
    return ax


def _points(shape: _Shape, places: Mapping[Any, Any]) -> Vector:
    """A file of places names its nodes by text, though a TNTP network's are numbers."""
    found = (places.get(node, places.get(str(node), (np.nan, np.nan))) for node in shape.nodes)
    points = np.array([tuple(place)[:2] for place in found], float).reshape(-1, 2)
    known = points[np.isfinite(points).all(axis=1)]
    if len(known) and (np.abs(known) <= [180, 85]).all():
        # These may be longitudes and latitudes, and a degree of longitude shrinks towards the poles.
        points[:, 0] *= np.cos(np.radians(known[:, 1].mean()))
    return complete(points, shape.tail, shape.head)


def _mark_congestion(ax: Any, links: Table, widest: float) -> tuple[Vector, Any, Indices]:
    """The links' amounts, colours and order, as on a planner's map of volumes."""
    traffic, load = np.nan_to_num(links["traffic"]), np.nan_to_num(links["load"])
    most, colors = traffic.max(initial=0) or 1, matplotlib("colors")
    # A full road always has the middle colour, and a few jammed ones do not set the scale.
    scale = colors.TwoSlopeNorm(1, 0, max(2, np.quantile(np.append(load, 0), 0.95)))
    key = matplotlib("cm").ScalarMappable(scale, colors.LinearSegmentedColormap.from_list("", _CONGESTION))
    _colour_bar(ax, key, "volume over capacity", extend="max" if (load > scale.vmax).any() else "neither")
    _width_key(ax, widest, ["no traffic", f"{most / 2:,.5g}", f"{most:,.5g}"])
    return traffic / most, key.to_rgba(load), np.argsort(load, kind="stable")


def _widths(amount: Vector, widest: float) -> Vector:
    return widest * (1 + 6 * amount) / 7


def _width_key(ax: Any, widest: float, texts: list[str]) -> None:
    line = matplotlib("lines").Line2D
    samples = [line([], [], color="0.45", linewidth=width) for width in _widths(np.linspace(0, 1, 3), widest)]
    legend(ax, samples, texts, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)


def _mark_certificate(
    ax: Any, result: Result, dots: Any, links: int, nodes: int
) -> tuple[Vector, Any, Indices]:
    """Colour the nodes that prove there is no solution, and give the links' amounts, colours and order."""
    proof, marked, inside = result.certificate, np.zeros(links, int), np.zeros(nodes, int)
    at = np.asarray(getattr(proof, "arcs", getattr(proof, "links", ())), int)
    marked[at], inside[np.asarray(getattr(proof, "nodes", ()), int)] = 1, 1
    colour, line = matplotlib("colors").to_rgba_array, matplotlib("lines").Line2D
    dots.set_facecolors(colour(["white", _FAULT])[inside])
    what = (
        "cycle"
        if result.status == Status.UNBOUNDED
        else "cut"
        if hasattr(proof, "nodes")
        else "overloaded links"
    )
    key = {what: line([], [], color=_FAULT, linewidth=3)} if marked.any() else {}
    if inside.any():
        key["nodes on one side of the cut"] = line([], [], color=_FAULT, marker="o", linestyle="")
    legend(ax, list(key.values()), list(key), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    title = textwrap.fill(printable(f"{result.status}: {result.message}"), 80, max_lines=3)
    ax.set_title(title, color=_FAULT, fontsize="medium", **PLAIN)
    return 0.1 + 0.7 * marked, colour([_FREE, _FAULT])[marked], np.argsort(marked, kind="stable")


def _link_shape(graph: Any, names: list[Any]) -> _Shape:
    if isinstance(graph, Routing):
        own, nodes = graph._network.ends()[0], graph._network.labels.nodes
        shape = _Shape(list(nodes or range(own.nodes)), own.tail, own.head, {})
    elif hasattr(graph, "tail"):
        shape = _Shape(list(graph.node_names), graph.tail, graph.head, graph.positions)
    elif hasattr(graph, "has_edge"):
        return _edge_shape(graph, names)
    else:
        raise TypeError(f"graph must be a Network, a Routing or a NetworkX graph, not {type(graph).__name__}")
    if len(shape.tail) != len(names):
        raise ValueError(f"graph has {len(shape.tail):,} links, but the result has {len(names):,}")
    return shape


def _edge_shape(graph: Any, names: list[Any]) -> _Shape:
    for name in names:
        if not (is_edge(name) and graph.has_edge(*name[:2])):
            raise ValueError(f"the result has link {name!r}, which names no edge of the graph")
    return _by_name(list(graph), [name[0] for name in names], [name[1] for name in names], _places(graph))


def _arc_shape(graph: Any, tables: dict[str, Any]) -> _Shape:
    ends = (as_list(tables["arcs"][end]) for end in ("source", "target"))
    return _by_name(as_list(tables["nodes"]["node"]), next(ends), next(ends), _places(graph))


def _by_name(nodes: list[Any], sources: list[Any], targets: list[Any], places: Mapping[Any, Any]) -> _Shape:
    index = {node: k for k, node in enumerate(nodes)}
    tail, head = (np.array([index[node] for node in ends], np.int64) for ends in (sources, targets))
    return _Shape(nodes, tail, head, places)


def _places(graph: Any) -> dict[Any, Any]:
    places = {}
    for node, has in graph.nodes(data=True) if hasattr(graph, "has_edge") else ():
        place = has.get(
            "pos", next(((has[x], has[y]) for x, y in _COORDINATES if x in has and y in has), None)
        )
        if place is not None:
            places[node] = place
    return places


def _link_colours(ax: Any, price: Vector, load: Vector) -> Any:
    colors = matplotlib("colors")
    result = np.tile(colors.to_rgba(_FREE), (len(price), 1))
    # Interior-point methods leave a trace of a price on links that are far from full.
    priced = (price > 0) & ((load > 0.999) | (price > 1e-4 * price.max(initial=0)))
    if priced.any():
        low, high = price[priced].min(), price[priced].max()
        low = max(low, 1e-3 * np.median(price[priced]))
        wide = high > 30 * np.quantile(price[priced], 0.25)
        scale = colors.LogNorm(low, high) if wide else colors.Normalize(0, high)
        shades = matplotlib("cm").plasma(np.linspace(0.88, 0.02, 256))
        key = matplotlib("cm").ScalarMappable(scale, colors.ListedColormap(shades))
        result[priced] = key.to_rgba(price[priced])
        bar = _colour_bar(ax, key, "link price")
        if wide and high < 1000 * low:
            bar.set_ticks(matplotlib("ticker").LogLocator(subs=(1, 2, 5)))
            bar.ax.yaxis.set_major_formatter("{x:g}")
            bar.minorticks_off()
    return result


def _colour_bar(ax: Any, key: Any, title: str, **options: Any) -> Any:
    bar = ax.figure.colorbar(key, ax=ax, label=title, shrink=0.55, aspect=28, pad=0.01, **options)
    bar.outline.set_visible(False)
    return bar


def _point_size(ax: Any, points: Vector) -> float:
    """About how long a typographic point will be in the data's units, from the room that the axes have."""
    room = ax.get_position(original=True).size * ax.figure.bbox.size * 72 / ax.figure.dpi
    return float((np.ptp(points, axis=0) / room).max()) if len(points) else 1.0


def _draw_links(
    ax: Any, points: Vector, shape: _Shape, widths: Vector, colours: Any, order: Indices, unit: float
) -> None:
    tail, head, count = shape.tail.astype(np.int64), shape.head.astype(np.int64), len(points)
    pair = tail * count + head
    two_way = np.isin(head * count + tail, pair)
    # Parallel links bow out to the right, each further than the last.
    repeat = earlier_equals(pair)

    start, run = points[tail], points[head] - points[tail]
    right = run[:, ::-1] * [1, -1] / np.maximum(np.hypot(*run.T), 1e-300)[:, None]
    along = np.linspace(0, 1, 13 if repeat.any() else 3)
    bow = np.outer(repeat, 4 * along * (1 - along)) * 1.6 * widths.max(initial=0)
    aside = unit * (bow + (two_way * (widths / 2 + 0.15))[:, None])
    curves = start[:, None] + along[:, None] * run[:, None] + aside[..., None] * right[:, None]
    order = order[(tail != head)[order]]
    lines = matplotlib("collections").LineCollection
    ax.add_collection(lines(curves[order], linewidths=widths[order], colors=colours[order]))
    if len(order) <= _MOST_ARROWS:
        for link in order[~two_way[order]]:
            middle, step = curves[link, curves.shape[1] // 2], 0.01 * run[link]
            style = {
                "color": colours[link],
                "linewidth": 0,
                "mutation_scale": (10 + 6 * widths[link]) * (1 if len(order) <= 30 else 0.7),
            }
            ax.annotate(
                "",
                middle + step,
                middle,
                arrowprops={"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, **style},
            )


def _name_nodes(ax: Any, points: Vector, shape: _Shape, gap: float, unit: float) -> None:
    """Each name goes on the side of its node where it covers the least, and never over another name."""
    size = 10 if len(points) <= 20 else 7.5
    along = np.linspace(0.03, 0.97, 24)[:, None, None]
    some = slice(None, None, 1 + len(shape.tail) // 1000)
    ink = (points[shape.tail[some]] * along + points[shape.head[some]] * (1 - along)).reshape(-1, 2)
    sides = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    offsets = sides / np.hypot(*sides.T)[:, None] * (1.1 * gap + 2)
    backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    taken = np.empty((0, 4))
    for node in np.argsort(-np.bincount(shape.tail, minlength=len(points)), kind="stable"):
        name = printable(str(shape.nodes[node]))
        half = np.array([0.29 * len(name), 0.62]) * size * unit
        centres = (points[node] + offsets * unit + sides * half)[:, None]
        clash = (np.abs(centres - taken[:, :2]) < half + taken[:, 2:]).all(axis=2).any(axis=1)
        covered = (np.abs(centres - ink) < half).all(axis=2).sum(axis=1)
        # Beside another node, a name would seem to be that one's.
        away = np.linalg.norm(np.maximum(np.abs(centres - np.delete(points, node, 0)) - half, 0), axis=2)
        misleading = np.maximum(0, 1.1 * gap + 9 - away / (unit or 1)).sum(axis=1)
        best = int(np.argmin(np.where(clash, np.inf, covered + 8 * misleading)))
        if not clash[best]:
            taken = np.vstack([taken, [*centres[best, 0], *half]])
            across, up = sides[best] + 1
            place = {"ha": ("right", "center", "left")[across], "va": ("top", "center", "bottom")[up]}
            text = ax.annotate(
                name, points[node], offsets[best], textcoords="offset points", **place, **PLAIN
            )
            text.set(fontsize=size, color="0.12", bbox=backing, zorder=4, in_layout=False)
