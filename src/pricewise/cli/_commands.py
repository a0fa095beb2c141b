"""What differs between the commands: the readers they call and what they point out in an answer."""

import re
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import io
from .._core.result import Result
from ._text import columns, count, number, rate, top


@dataclass
class Job:
    """A problem that has been read."""

    problem: Any
    describe: Callable[[Result], str]
    highlights: Callable[[Result], list[str]]
    # For a picture: the network and its nodes' places, or else each iteration's prices.
    network: Any = None
    positions: dict[str, tuple[float, float]] | None = None
    price_trail: list[Any] | None = None


class Command(NamedTuple):
    """A reader, the options that name input files, and the tables of the result."""

    read: Callable[[Namespace], Job]
    inputs: tuple[str, ...]
    tables: tuple[str, ...]


def _read_rates(options: Namespace) -> Job:
    dialect = {"encoding": options.encoding, "decimal": options.decimal}
    network = io.read_network(options.network, capacity=options.capacity, two_way=options.two_way, **dialect)
    problem = io.read_rates(network, options.flows, alpha=options.alpha, **dialect)
    positions = None
    if options.nodes is not None:
        positions = io.read_positions(options.nodes, **dialect)
        if not positions.keys() & set(network.node_names):
            raise io.InputError(options.nodes, f"gives x and y for no node of {network.origin}")

    def describe(result: Result) -> str:
        sizes = (
            count(len(network.node_names), "node"),
            count(len(network.tail), "link"),
            count(len(result.x), "flow"),
        )
        return f"{network.origin}: {', '.join(sizes)}"

    return Job(problem, describe, lambda result: _rates_highlights(result, network.unit), network, positions)


def _rates_highlights(result: Result, unit: str | None) -> list[str]:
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


def _read_flow(options: Namespace) -> Job:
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
        dialect = {"encoding": options.encoding, "decimal": options.decimal}
        problem = io.read_flow(options.arcs, options.nodes, cost=options.cost or "linear", **dialect)
        positions = io.read_positions(options.nodes, **dialect) if options.plot else None

    def describe(result: Result) -> str:
        return f"{options.arcs}: {count(len(result.prices), 'node')}, {count(len(result.x), 'arc')}"

    return Job(problem, describe, _flow_highlights, problem, positions)


def _flow_highlights(result: Result) -> list[str]:
    arcs, nodes = (result.tables()[name] for name in ("arcs", "nodes"))
    size, price = np.abs(arcs["flow"]), nodes["potential"]
    if not len(size):
        return []
    size = np.where(size > 1e-7 * size.max(), size, 0)
    lines = ["", f"Busiest arcs ({np.count_nonzero(size):,} of {len(size):,} carry flow):"]
    rows = [((arcs["source"][k], arcs["target"][k]), number(arcs["flow"][k])) for k in top(size)]
    ends = (f"{number(price[k])} at {nodes['node'][k]}" for k in (np.argmin(price), np.argmax(price)))
    return [*lines, *columns(("arc", "flow"), rows), "", "Node prices: from {} to {}".format(*ends)]


def _read_blocks(options: Namespace) -> Job:
    model = io.read_blocks(options.model, options.dec, encoding=options.encoding)

    def describe(result: Result) -> str:
        rows = count(len(result.tables()["rows"]["row"]), "master row")
        sizes = f"{count(len(model.variables), 'variable')} in {count(len(result.x), 'block')}"
        return f"{options.model}: {'maximise' if model.maximize else 'minimise'} over {sizes}, {rows}"

    return Job(model, describe, _blocks_highlights, price_trail=[] if options.plot else None)


def _blocks_highlights(result: Result) -> list[str]:
    table = result.tables()["rows"]
    size = np.abs(table["price"])
    dearest = top(np.where(size > 1e-9 * size.max(initial=0), size, 0))
    rows = [(table["row"][k], number(table["price"][k]), number(table["activity"][k])) for k in dearest]
    return [
        "",
        "Dearest master rows:",
        *(columns(("row", "price", "activity"), rows) or ["  none has a price"]),
    ]


COMMANDS = {
    "rates": Command(_read_rates, ("network", "flows", "nodes"), ("flows", "links")),
    "flow": Command(_read_flow, ("arcs", "nodes"), ("arcs", "nodes")),
    "blocks": Command(_read_blocks, ("model", "dec"), ("variables", "rows")),
}
