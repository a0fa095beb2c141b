"""The calls that made a shard's state, so that another worker can make it again.

A shard's state is vectors over its flows, which never travel. But `respond` starts them afresh, so a
few calls with vectors over links determine them, however long the solve has run.
"""

from typing import Any, NamedTuple

from ._actor import pack_plain

# The methods of `Flows` whose effect a later call relies on.
_LASTING = frozenset(("bound_rates", "restrict", "respond", "back_off", "assess", "keep", "hessian", "audit"))


class Call(NamedTuple):
    """The arguments are pickled at once: for all workers, and before the master changes its arrays."""

    serial: int
    method: str
    arguments: bytes


class Journal:
    """`history` brings a new shard up to date, and `news` one that answered the last round."""

    def __init__(self) -> None:
        self.history: list[Call] = []
        self.news: list[Call] = []
        self._serial = 0

    def add(self, method: str, *arguments: Any) -> Call:
        """Number a call, and record it if it has a lasting effect."""
        self._serial += 1
        call = Call(self._serial, method, pack_plain(arguments))
        if method in _LASTING:
            self.history, self.news = _needed([*self.history, call]), [*self.news, call]
        return call

    def delivered(self) -> None:
        """Note that every shard has had all the calls so far."""
        self.news = []


def _needed(calls: list[Call]) -> list[Call]:
    """The bounds, the last audit, and the calls behind the kept rates and behind the latest ones."""

    def last(method: str, end: int) -> int:
        return next((k for k in reversed(range(end)) if calls[k].method == method), -1)

    count = len(calls)
    chosen = {last("bound_rates", count), last("audit", count)}
    for end in (last("keep", count) + 1, count):
        start = max(last("respond", end), 0)
        chosen.update(range(start, end), [last("restrict", start)])
    return [call for k, call in enumerate(calls) if k in chosen]
