"""GCG's .dec files, which say which rows of a model belong to which block."""

import numpy as np

from .._core.types import Indices
from ._text import File, InputError, notice, plain_spacing, quoted, read_text, suggestion

MASTER = -1

_SETTINGS = ("PRESOLVED", "NBLOCKS", "INCOMPLETE", "CONSDEFAULTMASTER")
_BLOCK_ROWS = ("BLOCK", "BLOCKCONSS", "BLOCKCONS")
_MASTER_ROWS = ("MASTERCONSS", "MASTERCONS")
# A variable's place follows from its rows, so these lists add nothing.
_VARIABLES = tuple(f"{kind}VAR{s}" for kind in ("BLOCK", "MASTER", "STATIC", "LINKING") for s in ("", "S"))
_WITH_A_NUMBER = (*_SETTINGS, *_BLOCK_ROWS, "BLOCKVAR", "BLOCKVARS")


def read_dec(path: File, rows: list[str], encoding: str | None) -> Indices:
    """Each row's block by the file's number for it, or `MASTER` for a row that couples blocks."""
    index = {name: k for k, name in enumerate(rows)}
    words = (
        (word, number)
        for number, line in enumerate(plain_spacing(read_text(path, encoding)).split("\n"), 1)
        for word in line.partition("\\")[0].split()
    )
    block = np.full(len(rows), MASTER)
    listed_on: dict[str, int] = {}
    section, current, declared, blocks = "", MASTER, None, set()
    presolved, preamble = False, None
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
            # Any division of the rows is valid, so a presolved model's serves if it has no new ones.
            presolved |= keyword == "PRESOLVED" and int(value) > 0
            if keyword == "NBLOCKS":
                declared = (int(value), line)
            elif keyword.startswith("BLOCK"):
                blocks.add(current := int(value))
        elif not section:
            preamble = preamble or (
                word,
                line,
            )  # GCG takes what stands before the first section for a comment.
        elif section not in _VARIABLES:
            if current == MASTER and section not in _MASTER_ROWS:
                raise InputError(path, f"expected NBLOCKS, BLOCK or MASTERCONSS, not {quoted(word)}", line)
            if word not in index and presolved:
                cause = f"describes the presolved model, which has a row {quoted(word)} that this one lacks"
                raise InputError(path, f"{cause}; write it for the original one", line)
            if word not in index:
                raise InputError(
                    path, f"{quoted(word)} is not a row of the model{suggestion(word, index)}", line
                )
            if word in listed_on:
                raise InputError(path, f"row {quoted(word)} is already on line {listed_on[word]}", line)
            listed_on[word], block[index[word]] = line, current
    if preamble and (not section or preamble[0] in index):
        raise InputError(
            path, f"expected NBLOCKS, BLOCK or MASTERCONSS, not {quoted(preamble[0])}", preamble[1]
        )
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
