"""Linear minimum-cost flow problems in the DIMACS format."""

import math
from typing import Any

import numpy as np

from .._core.items import Positions
from ..costs import Linear
from ..flow import NetworkFlow
from ._text import File, InputError, quoted, read_text

# A header may declare this many nodes that no line mentions.
MOST_UNUSED_NODES = 1_000_000

_FORMS = {"p": "p min NODES ARCS", "n": "n NODE SUPPLY", "a": "a TAIL HEAD LOWER UPPER COST"}


def read_dimacs(path: File, *, encoding: str | None = None) -> NetworkFlow:
    """Read a linear minimum-cost flow problem in the DIMACS format.

    Nodes keep the file's numbers as their names, and arcs are numbered from 1 in the file's order.
    `encoding` is as for `read_network`.

    Returns
    -------
    NetworkFlow

    Raises
    ------
    InputError
    """
    lines = read_text(path, encoding).split("\n")
    found: dict[str, list[int]] = {kind: [] for kind in _FORMS}
    for number, line in enumerate(lines, 1):
        kind = line[:1]
        if kind not in found:
            lines[number - 1] = line = line.strip()
            kind = line[:1].lower()
            if kind in ("", "c", "#"):
                continue
            if kind not in found:
                raise InputError(path, f"a DIMACS line starts with c, p, n or a, not {quoted(line)}", number)
        found[kind].append(number)
    nodes = _node_count(path, lines, found)

    def refuse(kind: str, bad: Any, cause: str) -> None:
        if bad.any():
            number = found[kind][int(np.argmax(bad))]
            raise InputError(path, f"{cause} in {quoted(lines[number - 1])}", number)

    listed, arcs = (_numbers(path, lines, found[kind], _FORMS[kind]) for kind in "na")
    for kind, ends in (("n", listed[:, :1]), ("a", arcs[:, :2])):
        outside = ~((ends >= 1) & (ends <= nodes) & (ends == np.floor(ends))).all(axis=1)
        refuse(kind, outside, f"a node is not one of 1 to {nodes}")
    place = listed[:, 0].astype(np.int64) - 1
    again = np.ones(len(place), bool)
    again[np.unique(place, return_index=True)[1]] = False
    refuse("n", again, "the node's supply is given a second time")
    refuse("n", ~np.isfinite(listed[:, 1]), "the supply is not finite")
    tail, head, lower, upper, cost = arcs.T
    refuse("a", ~np.isfinite(cost), "the cost is not finite")
    refuse("a", np.isnan(lower) | np.isnan(upper), "a bound is not a number")
    refuse("a", (lower > upper) | (lower == math.inf) | (upper == -math.inf), "no flow is within the bounds")
    supply = np.zeros(nodes)
    supply[place] = listed[:, 1]
    return NetworkFlow(
        Positions(tail.astype(np.int64) - 1),
        Positions(head.astype(np.int64) - 1),
        supply,
        Linear(cost),
        lower=lower,
        upper=upper,
        node_names=range(1, nodes + 1),
        arc_names=range(1, len(arcs) + 1),
    )


def _node_count(path: File, lines: list[str], found: dict[str, list[int]]) -> int:
    """The header's count of nodes, once its sizes agree with the lines that are there."""
    if len(found["p"]) != 1:
        raise InputError(path, f"needs exactly one line {_FORMS['p']!r}", max(found["p"], default=None))
    number = found["p"][0]
    words = lines[number - 1].lower().split()
    if (
        len(words) != 4
        or words[:2] != ["p", "min"]
        or not all(w.isdecimal() and len(w) < 99 for w in words[2:])
    ):
        raise InputError(path, f"expected {_FORMS['p']!r}, not {quoted(lines[number - 1])}", number)
    nodes, arcs = int(words[2]), int(words[3])
    if not nodes:
        raise InputError(path, "declares no nodes", number)
    if arcs != len(found["a"]):
        raise InputError(path, f"declares {arcs:,} arcs, but the file has {len(found['a']):,}", number)
    if nodes > 2 * arcs + len(found["n"]) + MOST_UNUSED_NODES:
        raise InputError(path, f"declares {nodes:,} nodes, far more than its {arcs:,} arcs can use", number)
    return nodes


def _numbers(path: File, lines: list[str], numbers: list[int], form: str) -> Any:
    """The fields after the letter on each of these lines."""
    width = form.count(" ")
    rows = [lines[number - 1][1:] for number in numbers]
    if (table := _table(rows, width)) is not None:
        return table
    # Halving finds the first bad line with the same parser, in about the time of one more pass.
    low, high = 0, len(rows)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _table(rows[low:middle], width) is None else (middle, high)
    raise InputError(path, f"expected {form!r}, not {quoted(lines[numbers[low] - 1])}", numbers[low])


def _table(rows: list[str], width: int) -> Any:
    try:
        # The row of zeros fixes the width, even where there are no rows.
        table = np.loadtxt(["0 " * width, *rows], comments=None, ndmin=2)[1:]
    except ValueError:
        return None
    return table if len(table) == len(rows) else None
