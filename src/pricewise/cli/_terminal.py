"""What a person at a terminal sees."""

import shutil
import sys
import threading
import time
from typing import Self, TextIO

from .._core.names import printable

_QUIET_SECONDS = 0.5


def line_for(text: str, stream: TextIO) -> str:
    """One printable line that the stream can encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


class StatusLine:
    """A line on a terminal's standard error that shows `text` and a clock while work is slow, then goes."""

    def __init__(self, text: str, enabled: bool = True) -> None:
        self.text = text
        self.enabled = enabled and sys.stderr.isatty()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if self.enabled:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self.enabled:
            self._thread.join()

    def _tick(self) -> None:
        start, width = time.perf_counter(), 0
        while not self._done.wait(0.2 if width else _QUIET_SECONDS):
            line = f"{self.text} ({time.perf_counter() - start:.0f} s)"[
                : shutil.get_terminal_size().columns - 1
            ]
            width = max(width, len(line))
            print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
