"""Files are written whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO


def write_whole(writers: Mapping[Path, Callable[[BinaryIO], object]]) -> None:
    """Write each file beside its place, and move them all in only when all are complete."""
    drafts = {}
    try:
        for path, write in writers.items():
            # A symbolic link keeps pointing at the file.
            target = Path(os.path.realpath(path))
            if target.exists() and not target.is_file():
                raise FileExistsError(f"{path} exists and is not a regular file")
            drafts[target] = draft = target.with_name(f".pricewise-{secrets.token_hex(6)}")
            try:
                with open(draft, "xb") as file:
                    write(file)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from None
            if target.exists():
                shutil.copymode(target, draft)
        for target, draft in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
