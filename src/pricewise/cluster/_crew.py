"""Keeps the numbered pieces of a solve on a cluster's workers, and moves those whose worker is lost."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, TypeAlias

from .._core.optional import require
from ._line import Line, Lost, launch

Letter: TypeAlias = Callable[[list[int], list[int]], bytes]
"""Given a worker's pieces, and those of them that it lacks, the message for `Host.call`."""

_GLANCE = 0.02  # seconds between looks at the clock
_ROLL_CALL = 0.25  # seconds of waiting before the scheduler is asked who is still there
_FAREWELL = 2.0  # seconds for the hosts to confirm that they have let go
_WORKER_TIMEOUT = "30s"


def _no_limit() -> None:
    pass


class Crew:
    """The workers of one solve. It does nothing on the cluster until it is first asked."""

    def __init__(self, client: Any) -> None:
        if not isinstance(client, require("distributed", "cluster").Client):
            raise TypeError(
                f"client must be a distributed.Client, such as Client(address), not {client!r:.60}"
            )
        if client.asynchronous:
            raise TypeError("client must not be asynchronous, because a solve blocks until it is done")
        if client.status != "running":
            raise ValueError(f"client must be running, but is {client.status}")
        dask = require("dask", "cluster")
        self._patience = dask.utils.parse_timedelta(
            dask.config.get("pricewise.worker-timeout", _WORKER_TIMEOUT)
        )
        self._allowed_failures = dask.config.get("distributed.scheduler.allowed-failures")
        self._client = client
        self._lines: dict[str, Line] = {}
        self._lost: set[str] = set()
        self._homes: dict[int, Line] = {}
        self._installed: dict[int, Line] = {}
        self._weights: dict[int, float] = {}
        self._roll: Future[dict[str, int]] | None = None

    def workers(self, check_time: Callable[[], None] = _no_limit) -> dict[str, int]:
        """Each worker's threads, by address. If there is none, waits a while for one to start."""
        deadline = time.monotonic() + self._patience
        self._forget_roll()
        while True:
            present = self._take_roll(_GLANCE)
            if present:
                return present
            if time.monotonic() > deadline:
                what = "every worker of the cluster was lost" if self._lost else "the cluster has no worker"
                raise ConnectionError(f"{what}, and none joined within {self._patience:g} s")
            check_time()
            if present is not None:
                time.sleep(5 * _GLANCE)

    def ask(
        self, pieces: Mapping[int, float], letter: Letter, check_time: Callable[[], None] = _no_limit
    ) -> dict[int, Any]:
        """One round: a message to each worker that has some of the `pieces`, and a reply for each piece.

        `pieces` gives each one's share of the work. The function in a message returns a dict by piece.
        After an interruption, a worker may be told again of a piece that it already has.
        """
        replies: dict[int, Any] = {}
        asked: set[Line] = set()
        failures: Counter[int] = Counter()
        next_roll = time.monotonic() + _ROLL_CALL
        while waiting := [piece for piece in pieces if piece not in replies]:
            self._check_client()
            self._place({piece: pieces[piece] for piece in waiting if not self._housed(piece)}, check_time)
            shares: dict[Line, list[int]] = {}
            for piece in waiting:
                shares.setdefault(self._homes[piece], []).append(piece)
            for line, own in shares.items():
                if line.call is None:
                    line.send(letter(own, [piece for piece in own if self._installed.get(piece) is not line]))
                    asked.add(line)
            calls = [line.call for line in shares if line.call is not None]
            wait(calls, _GLANCE, FIRST_COMPLETED)
            if time.monotonic() > next_roll and self._take_roll(0) is not None:
                next_roll = time.monotonic() + _ROLL_CALL
            for line, own in shares.items():
                # The reply to a round that was interrupted is waited for, to keep the order, and dropped.
                if (reply := self._collect(line)) is not None and line in asked:
                    answered = _opened(reply)
                    self._installed.update(dict.fromkeys(answered, line))
                    replies.update(answered)
                elif line.address in self._lost and line.reached:
                    failures.update(own)
            if max(failures.values(), default=0) > self._allowed_failures:
                raise ConnectionError(
                    f"{max(failures.values())} workers in turn were lost on the same work: "
                    "it may crash them, or need more memory than they have"
                )
            if len(replies) < len(pieces):
                check_time()
        self._forget_roll()
        return replies

    def _housed(self, piece: int) -> bool:
        return piece in self._homes and self._homes[piece].address not in self._lost

    def _place(self, homeless: dict[int, float], check_time: Callable[[], None]) -> None:
        """Give each piece, the largest first, to the worker that would finish it soonest."""
        if not homeless:
            return
        threads = self.workers(check_time)
        self._weights.update(homeless)
        load = dict.fromkeys(threads, 0.0)
        for piece, line in self._homes.items():
            if line.address in load:
                load[line.address] += self._weights[piece]
        for piece in sorted(homeless, key=lambda piece: -homeless[piece]):
            address = min(load, key=lambda each: (load[each] + homeless[piece]) / threads[each])
            load[address] += homeless[piece]
            if address not in self._lines:
                self._lines[address] = Line(self._client, address, threads[address])
            self._homes[piece] = self._lines[address]

    def _collect(self, line: Line) -> bytes | None:
        """A line's reply, if it has come."""
        if line.address in self._lost or line.call is None or not line.call.done():
            return None
        call, line.call = line.call, None
        try:
            return call.result()
        except (Lost, CancelledError):
            self._lose([line.address])
            return None

    def _lose(self, addresses: Iterable[str]) -> None:
        for address in addresses:
            self._lost.add(address)
            self._lines.pop(address).drop()

    def _take_roll(self, timeout: float) -> dict[str, int] | None:
        """The workers that the scheduler knows, or None until it answers. Ours that it lacks are lost.

        This is how a machine that vanishes without closing its connections is noticed.
        """
        self._check_client()
        if self._roll is None:
            self._roll = launch(self._client, self._client.scheduler.ncores())
        if not wait([self._roll], timeout).done:
            return None
        roll, self._roll = self._roll, None
        try:
            present = roll.result()
        except (OSError, CancelledError) as error:
            raise ConnectionError("the connection to the cluster's scheduler was lost") from error
        self._lose(self._lines.keys() - present.keys())
        return {address: present[address] for address in sorted(present.keys() - self._lost)}

    def _forget_roll(self) -> None:
        """An answer from before a worker joined would count it as lost."""
        self._roll = None

    def _check_client(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the connection to the cluster's scheduler was lost")

    def close(self) -> None:
        """Leave nothing on the workers."""
        lines, self._lines = list(self._lines.values()), {}
        farewells = []
        try:
            if self._client.status == "running":
                farewells = [line.dismiss() for line in lines]
                wait(farewells, _FAREWELL)
        finally:
            for farewell in farewells:
                farewell.cancel()
            for line in lines:
                line.drop()


def _opened(reply: bytes) -> dict[int, Any]:
    value = pickle.loads(reply)
    if isinstance(value, Exception):
        raise value
    return value
