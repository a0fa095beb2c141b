"""A solve's place on one worker, and the form in which things travel."""

import asyncio
import contextvars
import pickle
import threading
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import metadata
from typing import Any

from .._core.optional import require

_ENDED: dict[str, threading.Event] = {}
"""For each actor in this process, by its name: set once it is closed or freed."""


@cache
def version() -> str:
    """The release in this process. Messages are private, so both ends must have the same."""
    return metadata.version("pricewise")


def pack(value: Any) -> bytes:
    """Pickle something that may hold a user's functions and classes."""
    return require("cloudpickle", "cluster").dumps(value, pickle.HIGHEST_PROTOCOL)


def pack_plain(value: Any) -> bytes:
    """Pickle arrays and our own types, in a fraction of the time."""
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def portable(error: BaseException) -> Exception:
    """An exception that survives pickling, with the worker's traceback as a note."""
    trace = "".join(traceback.format_exception(error)).rstrip()
    # The frames and the exception hold each other, and would keep a partition alive after the solve.
    traceback.clear_frames(error.__traceback__)
    error.__traceback__ = error.__cause__ = error.__context__ = None
    try:
        copy = pickle.loads(pack(error))
    except Exception:
        copy = None
    if not isinstance(copy, Exception) or str(copy) != str(error):
        copy = type(type(error).__name__, (Exception,), {})(str(error))
    copy.add_note(f"On the worker:\n{trace}")
    return copy


class Actor:
    """A Dask actor, so that the scheduler frees it even if the client vanishes.

    Attributes
    ----------
    held : the partitions that live here, by number
    threads : how many the worker was given
    """

    def __init__(self, release: str, threads: int, name: str = "") -> None:
        if release != version():
            raise ValueError(f"the client has pricewise {release} but a worker has {version()}")
        self.held: dict[int, Any] = {}
        self.threads = threads
        self._ended = _ENDED[name] = threading.Event()
        self._end = weakref.finalize(self, _end, name, self._ended)
        # Dask has one thread for all of a worker's actors, where one solve would hold up another.
        self._executor = ThreadPoolExecutor(1, "pricewise-actor")

    async def ping(self) -> None:
        """Show that the actor can be reached."""

    async def call(self, message: bytes) -> bytes:
        """Run a pickled ``(function, *arguments)`` with this actor first. Returns its value or exception."""
        context = contextvars.copy_context()  # for distributed.get_worker() in a user's code
        return await asyncio.wrap_future(self._executor.submit(context.run, self._call, message))

    def _call(self, message: bytes) -> bytes:
        try:
            function, *arguments = pickle.loads(message)
            reply = function(self, *arguments)
            try:
                return pack_plain(reply)
            except (pickle.PicklingError, AttributeError):
                return pack(reply)
        except BaseException as error:  # a user's SystemExit must not reach the worker's event loop
            return pack(portable(error))

    def check_open(self) -> None:
        """Give up work that nobody waits for. Long calls do this between their partitions."""
        if self._ended.is_set():
            raise RuntimeError("the solve has ended")

    async def close(self) -> None:
        """Let go of everything, even while a call is running."""
        self._end()
        self.held = {}
        self._executor.shutdown(wait=False)


def _end(name: str, ended: threading.Event) -> None:
    _ENDED.pop(name, None)
    ended.set()


def keep_alive(name: str) -> None:
    """A task that lasts as long as an actor, and takes none of the worker's threads.

    The scheduler does not count an actor as work. Without this it would close at its idle timeout, and
    an adaptive cluster would try to retire the worker.
    """
    if (ended := _ENDED.get(name)) is not None:
        require("distributed", "cluster").secede()
        ended.wait()
