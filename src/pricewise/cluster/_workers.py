"""Keeps the numbered partitions of a solve on a cluster's workers, and moves those whose worker is lost."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, TypeAlias

from .._core.optional import require
from ._proxy import ActorProxy, Lost, launch

Message: TypeAlias = Callable[[list[int], list[int]], bytes]
"""Given a worker's partitions, and those of them that it lacks, the message for `Actor.call`."""

_CLOCK_POLL = 0.02  # seconds between looks at the time limit
_SCHEDULER_POLL = 0.25  # seconds of waiting before the scheduler is asked who is still there
_CLOSE_TIMEOUT = 2.0  # seconds for the actors to confirm that they have let go
_WORKER_TIMEOUT = "30s"
_SCHEDULER_LOST = "the connection to the cluster's scheduler was lost"


def _no_limit() -> None:
    pass


class Workers:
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
        self._timeout = dask.utils.parse_timedelta(
            dask.config.get("pricewise.worker-timeout", _WORKER_TIMEOUT)
        )
        self._allowed_failures = dask.config.get("distributed.scheduler.allowed-failures")
        self._client = client
        self._actors: dict[str, ActorProxy] = {}
        self._lost: set[str] = set()  # workers that failed us, while the scheduler still lists them
        self._without_workers = "the cluster has no worker"
        self._homes: dict[int, ActorProxy] = {}
        self._installed: dict[int, ActorProxy] = {}
        self._weights: dict[int, float] = {}
        self._poll: Future[Any] | None = None

    def available(self, check_time: Callable[[], None] = _no_limit) -> dict[str, int]:
        """The threads of each worker that can take work, by address. If there is none, waits a while."""
        deadline, request = time.monotonic() + self._timeout, None
        self._poll = None  # An answer from before a worker joined would count it as lost.
        try:
            while not (present := self._poll_scheduler(_CLOCK_POLL)):
                if time.monotonic() > deadline:
                    raise ConnectionError(
                        f"{self._without_workers}, and none joined within {self._timeout:g} s; "
                        "Dask's setting pricewise.worker-timeout changes the wait"
                    )
                check_time()
                if present is not None:
                    # A waiting task is what makes an adaptive cluster start a worker.
                    if request is None or request.done():
                        request = self._client.submit(int, pure=False)
                    time.sleep(_SCHEDULER_POLL / 2)
        finally:
            if request is not None:
                request.release()
        return present

    def ask(
        self, partitions: Mapping[int, float], message: Message, check_time: Callable[[], None] = _no_limit
    ) -> dict[int, Any]:
        """One round: a message to each worker that has some of the `partitions`, and a reply for each.

        `partitions` gives each one's share of the work. The function in a message returns a dict by
        partition. After an interruption, a worker may be told again of a partition that it already has.
        """
        replies: dict[int, Any] = {}
        asked: set[ActorProxy] = set()
        failures: Counter[int] = Counter()
        next_poll = time.monotonic() + _SCHEDULER_POLL
        while waiting := {k: share for k, share in partitions.items() if k not in replies}:
            shares = self._place(waiting, check_time)
            for actor, own in shares.items():
                if actor.call is None:
                    actor.send(message(own, [k for k in own if self._installed.get(k) is not actor]))
                    asked.add(actor)
            wait([actor.call for actor in shares if actor.call is not None], _CLOCK_POLL, FIRST_COMPLETED)
            if time.monotonic() > next_poll and self._poll_scheduler(0) is not None:
                next_poll = time.monotonic() + _SCHEDULER_POLL
            for actor, own in shares.items():
                # The reply to a round that was interrupted is waited for, to keep the order, and dropped.
                if (reply := self._collect(actor)) is not None and actor in asked:
                    answered = _opened(reply)
                    self._installed.update(dict.fromkeys(answered, actor))
                    replies.update(answered)
                elif actor.dropped and actor.reached:
                    failures.update(own)
            if max(failures.values(), default=0) > self._allowed_failures:
                raise ConnectionError(
                    f"{max(failures.values())} workers in turn were lost on the same work: "
                    "it may crash them, or need more memory than they have"
                )
            if len(replies) < len(partitions):
                check_time()
        self._poll = None
        return replies

    def _place(
        self, partitions: dict[int, float], check_time: Callable[[], None]
    ) -> dict[ActorProxy, list[int]]:
        """Each actor's partitions. A homeless one, the largest first, goes where it would end soonest."""
        self._check_client()
        shares: dict[ActorProxy, list[int]] = {}
        while homeless := [k for k in partitions if k not in self._homes or self._homes[k].dropped]:
            threads = self.available(check_time)
            self._weights.update(partitions)
            load = dict.fromkeys(threads, 0.0)
            for k, actor in self._homes.items():
                if not actor.dropped:
                    load[actor.address] += self._weights[k]
            for k in sorted(homeless, key=lambda k: -partitions[k]):
                address = min(load, key=lambda each: (load[each] + partitions[k]) / threads[each])
                load[address] += partitions[k]
                if address not in self._actors:
                    self._actors[address] = ActorProxy(self._client, address, threads[address])
                self._homes[k] = self._actors[address]
        for k in partitions:
            shares.setdefault(self._homes[k], []).append(k)
        return shares

    def _collect(self, actor: ActorProxy) -> bytes | None:
        """An actor's reply, if it has come."""
        if actor.dropped or actor.call is None or not actor.call.done():
            return None
        call, actor.call = actor.call, None
        try:
            return call.result()
        except (Lost, CancelledError):
            self._lost.add(actor.address)
            self._drop(actor.address)
            return None

    def _drop(self, address: str) -> None:
        self._without_workers = "every worker of the cluster was lost"
        self._actors.pop(address).drop()

    def _poll_scheduler(self, timeout: float) -> dict[str, int] | None:
        """The workers that can take work, or None until the scheduler answers. Ours that cannot are dropped.

        This is how a machine that vanishes without closing its connections is noticed. A paused worker
        starts no actor, but one that it has started goes on answering.
        """
        self._check_client()
        if self._poll is None:
            # This is `Client.scheduler_info`, which itself would block, and hides a lost connection.
            self._poll = launch(self._client, self._client.scheduler.identity(n_workers=-1))
        if not wait([self._poll], timeout).done:
            return None
        poll, self._poll = self._poll, None
        try:
            listed = poll.result()["workers"]
        except (OSError, CancelledError) as error:
            raise ConnectionError(_SCHEDULER_LOST) from error
        self._lost &= listed.keys()
        started = {address for address, actor in self._actors.items() if actor.reached}
        present = {
            address: listed[address]["nthreads"]
            for address in sorted(listed.keys() - self._lost)
            if listed[address]["status"] == "running" or address in started
        }
        for address in self._actors.keys() - present.keys():
            self._drop(address)
        if not present and any(worker["status"] == "paused" for worker in listed.values()):
            self._without_workers = "every worker of the cluster is paused, as when short of memory"
        return present

    def _check_client(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(_SCHEDULER_LOST)

    def close(self) -> None:
        """Leave nothing on the workers."""
        actors, self._actors = list(self._actors.values()), {}
        closing = []
        try:
            if self._client.status == "running":
                closing = [actor.dismiss() for actor in actors]
                wait(closing, _CLOSE_TIMEOUT)
        finally:
            for call in closing:
                call.cancel()
            for actor in actors:
                actor.drop()


def _opened(reply: bytes) -> dict[int, Any]:
    value = pickle.loads(reply)
    if isinstance(value, Exception):
        raise value
    return value
