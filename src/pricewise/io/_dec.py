"""GCG's .dec files, which say which rows of a model belong to which block."""

import numpy as np

from .._core.types import Indices
from ._text import InputError, PathLike, notice, quoted, read_text, suggestion

MASTER = -1

_WITH_A_NUMBER = (
    "PRESOLVED",
    "NBLOCKS",
    "CONSDEFAULTMASTER",
    "BLOCK",
    "BLOCKCONSS",
    "BLOCKCONS",
    "BLOCKVARS",
)
_MASTER_ROWS = ("MASTERCONSS", "MASTERCONS")
# A variable's place follows from its rows, so these lists add nothing.
_VARIABLES = ("BLOCKVARS", "MASTERVARS", "MASTERVAR", "LINKINGVARS", "LINKINGVAR")


def read_dec(path: PathLike, rows: list[str], encoding: str | None) -> Indices:
    """Each row's block by the file's number for it, or `MASTER` for a row that couples blocks."""
    index = {name: k for k, name in enumerate(rows)}
    words = (
        (word, number)
        for number, line in enumerate(read_text(path, encoding).split("\n"), 1)
        for word in line.partition("\\")[0].split()
    )
    block = np.full(len(rows), MASTER)
    listed_on: dict[str, int] = {}
    section, current, declared, blocks = "", MASTER, None, set()
    for word, line in words:
        keyword = word.upper()
        # A row may be called "block", so its name wins over a keyword that is not in capitals.
        if keyword in (*_WITH_A_NUMBER, *_MASTER_ROWS, *_VARIABLES) and (
            word == keyword or word not in index
        ):
            section, current = keyword, MASTER
            if keyword not in _WITH_A_NUMBER:
                continue
            value = next(words, ("", line))[0]
            if not (value.isdecimal() and len(value) < 10):
                raise InputError(
                    path, f"{keyword} needs a whole number below a billion, not {quoted(value)}", line
                )
            if keyword == "PRESOLVED" and int(value):
                raise InputError(path, "describes the presolved model; write it for the original one", line)
            if keyword == "NBLOCKS":
                declared = (int(value), line)
            elif keyword.startswith("BLOCK"):
                blocks.add(current := int(value))
        elif section not in _VARIABLES:
            if current == MASTER and section not in _MASTER_ROWS:
                raise InputError(path, f"expected NBLOCKS, BLOCK or MASTERCONSS, not {quoted(word)}", line)
            if word not in index:
                raise InputError(
                    path, f"{quoted(word)} is not a row of the model{suggestion(word, index)}", line
                )
            if word in listed_on:
                raise InputError(path, f"row {quoted(word)} is already on line {listed_on[word]}", line)
            listed_on[word], block[index[word]] = line, current
    if declared and declared[0] != len(blocks):
        raise InputError(
            path, f"declares {declared[0]:,} blocks, but the file has {len(blocks):,}", declared[1]
        )
    if (block == MASTER).all():
        raise InputError(path, "puts no row in a block")
    if unlisted := len(rows) - len(listed_on):
        notice(
            path, f"{unlisted:,} of the model's {len(rows):,} rows are not listed, and count as master rows"
        )
    return block
