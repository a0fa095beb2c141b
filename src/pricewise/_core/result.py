"""What a solve returns, and what its callback sees."""

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from .types import Table, Vector


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """An answer and its proof.

    Attributes
    ----------
    status : Status
        ``optimal`` only if the problem's certificate holds at the tolerance.
    message : str
        One sentence for a person.
    method : str
        The method that ran.
    x : ndarray or list of ndarray
        The best feasible point found; the last iterate if `feasible` is false.
    prices : ndarray
        The prices that prove `bound`.
    objective, bound, gap : float
        The value of `x`, the dual bound and their relative distance.
    feasible : bool
        Whether `x` meets the constraints.
    violation : float
        The largest amount by which `x` breaks a constraint.
    iterations : int
    seconds : float
    history : dict of str to ndarray
        One array for each quantity, with an entry for each iteration.
    certificate : object
        The links, cut or ray that proves ``infeasible`` or ``unbounded``; otherwise None.
    """

    status: Status
    message: str
    method: str
    x: Any
    prices: Vector
    objective: float
    bound: float
    gap: float
    feasible: bool
    violation: float
    iterations: int
    seconds: float
    history: dict[str, Vector]
    certificate: Any = None

    @property
    def success(self) -> bool:
        """Whether the status is ``optimal``."""
        return self.status == Status.OPTIMAL

    def tables(self) -> dict[str, Table]:
        """The answer under the user's names: tables of equally long columns, the names first."""
        return {}

    def _summary(self) -> dict[str, str]:
        rows = {"status": str(self.status), "message": self.message}
        for name in ("objective", "bound"):
            if not math.isnan(getattr(self, name)):
                rows[name] = f"{getattr(self, name):.10g}"
        if not math.isnan(self.gap):
            rows["gap"] = f"{self.gap:.1e}"
        if not self.feasible:
            rows["violation"] = f"{self.violation:.3g}"
        steps = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        rows["work"] = f"{steps} of {self.method} in {self.seconds:.3g} s"
        return rows

    def __repr__(self) -> str:
        return "\n".join(
            [type(self).__name__, *(f"{key:>11}: {text}" for key, text in self._summary().items())]
        )

    def _repr_html_(self) -> str:
        summary = "".join(_html_row("th", [key]) + _html_row("td", [text]) + "</tr><tr>"
                          for key, text in self._summary().items()).removesuffix("</tr><tr>")  # fmt: skip
        tables = "".join(_html_preview(name, table) for name, table in self.tables().items())
        return f"<div><b>{type(self).__name__}</b><table><tr>{summary}</tr></table>{tables}</div>"


def _html_row(tag: str, cells: Any) -> str:
    texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return "".join(f'<{tag} style="text-align:left">{html.escape(text)}</{tag}>' for text in texts)


def _html_preview(name: str, table: Table, most: int = 10) -> str:
    count = len(next(iter(table.values())))
    rows = [_html_row("th", table)]
    rows += [_html_row("td", (column[k] for column in table.values())) for k in range(min(count, most))]
    title = f"{name}: {count:,}" + (f", the first {most} shown" if count > most else "")
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<details><summary>{html.escape(title)}</summary><table>{body}</table></details>"


@dataclass(frozen=True, kw_only=True, eq=False)
class Progress:
    """What a callback sees after an iteration. Its arrays are copies, to keep or to change.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    seconds : float
    objective, bound, gap : float
        The best so far.
    x : ndarray, list of ndarray or None
        This iteration's point, laid out as the result's; it need not be feasible. None before there is one.
        Where a `Routing` finds its own paths, they change as it goes, so this is each link's traffic.
    prices : ndarray
        This iteration's prices.
    figures : mapping of str to float
        This iteration's entry in each array of the history.
    """

    iteration: int
    seconds: float
    objective: float
    bound: float
    gap: float
    prices: Vector
    figures: Mapping[str, float]
    x: Any = None
