"""Many separate solves on one machine's cores.

A solve of moderate size spends much of its time in Python, where threads take turns. So each thread but the
first hands its work to a Python process of its own, and does it itself only if that cannot be had. These are
not `multiprocessing`'s, which fork a program that has threads, or run the user's script a second time.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any

_LAUNCH = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from pricewise.routing._cores import serve; serve()"
)
_BROKEN = (OSError, EOFError, ValueError, pickle.UnpicklingError)


class _Process:
    """Calls one pickled function, again and again."""

    def __init__(self) -> None:
        # In a session of its own it does not hear Ctrl-C, which is the parent's to act on.
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._child: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH], start_new_session=True, **pipes
        )

    def load(self, function: bytes) -> None:
        self._child.stdin.write(pickle.dumps(sys.path) + function)
        self.call(None)

    def call(self, arguments: tuple[Any, ...] | None) -> Any:
        self._child.stdin.write(pickle.dumps(arguments))
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._child.stdin.close()
        self._child.stdout.close()
        self._child.wait()


def serve() -> None:
    """The child's side. It ends at any exception, and the parent then meets that itself."""
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    function = pickle.load(sys.stdin.buffer)
    while True:
        arguments = pickle.load(sys.stdin.buffer)
        replies.write(pickle.dumps(None if arguments is None else function(*arguments)))
        replies.flush()


def _processes(function: Callable[..., Any], count: int) -> tuple[list[_Process], bytes]:
    """As many as can be started. In a frozen or embedded program, the executable is not Python."""
    processes, packed = [], b""
    if os.path.basename(sys.executable or "").lower().startswith("python") and not hasattr(sys, "frozen"):
        with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
            packed = pickle.dumps(function, pickle.HIGHEST_PROTOCOL) if count else b""
            for _ in range(count):
                processes.append(_Process())
    return processes, packed


def on_cores(
    function: Callable[..., Any],
    tasks: Iterable[int],
    arguments: Callable[[int], tuple[Any, ...]],
    cores: int,
    *,
    apart: bool,
) -> Generator[tuple[int, Any], None, None]:
    """Each task with ``function(*arguments(task))``, as they end; in processes too, if `apart`.

    In this process the function also gets an event, which is set when its answer is no longer wanted.
    """
    waiting, stop = deque(tasks), threading.Event()
    count, done = len(waiting), queue.SimpleQueue[Any]()
    cores = min(cores, count)
    processes, packed = _processes(function, max(cores - 1, 0) * apart)

    def next_task() -> int | None:
        with contextlib.suppress(IndexError):
            return None if stop.is_set() else waiting.popleft()
        return None

    def work(process: _Process | None) -> None:
        task = None
        try:
            if process is not None:
                with contextlib.suppress(*_BROKEN):
                    process.load(packed)
                    while (task := next_task()) is not None:
                        done.put((task, process.call(arguments(task))))
            task = next_task() if task is None else task
            while task is not None and not stop.is_set():
                done.put((task, function(*arguments(task), stop)))
                task = next_task()
        except BaseException as error:  # raised again by the caller's thread
            done.put(error)

    helpers = [*processes, *[None] * (cores - len(processes))]
    threads = [threading.Thread(target=work, args=[each], name="pricewise-solves") for each in helpers]
    try:
        for thread in threads:
            thread.start()
        for _ in range(count):
            if isinstance(answer := done.get(), BaseException):
                raise answer
            yield answer
    finally:
        stop.set()
        for process in processes:
            process.kill()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
        for process in processes:
            process.close()
