"""A study of link failures, with a Dask task for each."""

import contextlib
import pickle
import queue
import time
from concurrent.futures import CancelledError
from typing import Any

from .._core.driver import TimeUp
from .._core.optional import require
from .._core.result import Status
from .._core.types import Indices
from ..routing._failures import Effect, Effects, Study
from ._actor import pack, version
from ._workers import Workers

# Seconds without a finished task before the clock and the cluster are looked at.
_PATIENCE = 0.25


class Spread:
    """Tasks hold no state, so Dask itself runs them again if a worker is lost."""

    def __init__(self, client: Any) -> None:
        self._client, self._workers = client, Workers(client)

    def effects(self, study: Study, groups: dict[int, Indices], deadline: float) -> Effects:
        """Each failure's effect, as it comes."""
        client, done = self._client, queue.SimpleQueue[Any]()
        shared = client.submit(_unpack, version(), pack(study), pure=False)
        seconds = deadline - time.perf_counter()
        tasks = client.map(_effect, list(groups.values()), study=shared, seconds=seconds, pure=False)
        waiting = {task.key: k for task, k in zip(tasks, groups, strict=True)}
        try:
            for task in tasks:
                task.add_done_callback(done.put)
            while waiting and time.perf_counter() < deadline:
                try:
                    task = done.get(timeout=_PATIENCE)
                except queue.Empty:
                    self._wait_for_workers(deadline)
                else:
                    yield waiting.pop(task.key), task.result()
        except (CancelledError, require("distributed", "cluster").KilledWorker) as error:
            raise ConnectionError(f"the cluster lost the solve of a failure: {error}") from error
        finally:
            if client.status == "running":
                client.cancel([shared, *tasks])
        yield from ((k, Effect(Status.TIME_LIMIT)) for k in waiting.values())

    def _wait_for_workers(self, deadline: float) -> None:
        """Raises if the cluster has no worker and none joins."""

        def check_time() -> None:
            if time.perf_counter() >= deadline:
                raise TimeUp

        with contextlib.suppress(TimeUp):
            self._workers.available(check_time)


def _unpack(release: str, packed: bytes) -> Study:
    if release != version():
        raise ValueError(f"the client has pricewise {release} but a worker has {version()}")
    return pickle.loads(packed)


def _effect(links: Indices, study: Study, seconds: float) -> Effect:
    return study.effect(links, seconds)
