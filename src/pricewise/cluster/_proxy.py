"""The client's handle on one actor.

A round through Dask's scheduler, as tasks, takes several times as long as a message to the worker. So
only the actor is a task, and calls are the messages that a Dask actor answers. Dask's own handle on an
actor is not used: it binds to the default client, and a call on it cannot be given up.
"""

import asyncio
import uuid
from collections.abc import Coroutine
from concurrent.futures import Future
from typing import Any

from .._core.optional import require
from ._actor import Actor, keep_alive, version

_DIRECT_PATIENCE = 2.0  # seconds to reach a worker before going through the scheduler
_INLINE_BYTES = 1 << 16  # a shorter message is copied faster than Dask makes a frame of it
_START_POLL = 0.002  # seconds between looks at whether the actor has started
_PRIORITY = 1000  # ahead of the cluster's other tasks, since the whole solve waits


class Lost(Exception):
    """The worker, or the actor on it, is gone."""


def launch(client: Any, work: Coroutine[Any, Any, Any]) -> Future[Any]:
    """Start a coroutine on the client's event loop."""
    return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)


class ActorProxy:
    """Starts a actor on a worker, and carries one call at a time.

    Attributes
    ----------
    call : the last call, until its reply is taken
    reached : whether the actor has ever answered
    dropped : whether it has been given up
    """

    def __init__(self, client: Any, address: str, threads: int) -> None:
        self.address, self.threads = address, threads
        self.call: Future[bytes] | None = None
        self.reached = self.dropped = self._dismissed = False
        self._client, self._direct = client, client.direct_to_workers is not False
        self._as_frame = require("distributed.protocol", "cluster").to_serialize
        self._name = uuid.uuid4().hex
        self._place = {"workers": [address], "priority": _PRIORITY}
        self._task = client.submit(
            Actor, version(), threads, self._name, key=f"pricewise-{self._name}", actor=True, **self._place
        )
        self._keep_alive: Any = None

    def send(self, message: bytes) -> None:
        """Start a `call`. It raises `Lost` if the actor cannot answer."""
        self.call = launch(self._client, self._call(message))

    async def _call(self, message: bytes) -> bytes:
        if not self.reached:
            await self._reach()
        if self._dismissed:
            raise Lost
        return await self._ask("call", message if len(message) < _INLINE_BYTES else self._as_frame(message))

    async def _reach(self) -> None:
        while self._task.status == "pending":
            await asyncio.sleep(_START_POLL)
        if self._task.status == "error":
            error = await self._task.exception()
            if not isinstance(error, require("distributed", "cluster").KilledWorker):
                error.add_note(f"pricewise could not start on the worker {self.address}.")
                raise error
        if self._task.status != "finished":
            raise Lost
        self._keep_alive = self._client.submit(keep_alive, self._name, **self._place)
        if self._direct:
            # Often only the scheduler can be reached from outside a cluster.
            try:
                await asyncio.wait_for(self._ask("ping"), _DIRECT_PATIENCE)
            except (Lost, TimeoutError):
                self._direct = False
        self.reached = True

    async def _ask(self, method: str, *arguments: Any) -> Any:
        request = {"actor": self._task.key, "function": method, "args": arguments}
        if self._client.status != "running":
            raise Lost
        try:
            if self._direct:
                reply = await self._client.rpc(self.address).actor_execute(**request)
            else:
                message = {"op": "actor_execute", **request}
                reply = await self._client.scheduler.proxy(worker=self.address, msg=message)
        except (OSError, KeyError) as error:
            raise Lost from error
        if reply["status"] != "OK":
            raise reply["exception"]
        return reply["result"]

    def dismiss(self) -> Future[None]:
        """Ask the actor to stop work and let go of its partitions."""
        return launch(self._client, self._dismiss())

    async def _dismiss(self) -> None:
        # This shares a loop with `_call`, so a actor is either told to stop or never given work.
        self._dismissed = True
        if self.reached:
            await self._ask("close")

    def drop(self) -> None:
        """Give up the call, and have the scheduler forget the actor."""
        self.dropped = True
        if self.call is not None:
            self.call.cancel()
        self._task.release()
        self._keep_alive = None
