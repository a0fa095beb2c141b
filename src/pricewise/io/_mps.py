"""The sections of an MPS file, for what HiGHS reads past or does not hand on."""

import re
from typing import NamedTuple

_HEADER = re.compile(
    r"^(NAME|OBJSEN[SC]E?|OBJNAME|ROWS|USERCUTS|LAZYCONS|COLUMNS|RHS|RANGES|BOUNDS|SOS|SETS|QUADOBJ|QMATRIX"
    r"|QSECTION|QCMATRIX|CSECTION|INDICATORS|GENCONS|PWLOBJ|ENDATA)(?![^ \t\n])(.*)",
    re.MULTILINE | re.IGNORECASE,
)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))


class Outline(NamedTuple):
    """The objective's row, all rows in order, the right-hand sides as stated, and each section's set."""

    objective: str
    rows: list[str]
    rhs: dict[str, float]
    set_names: dict[str, str]


def outline(text: str) -> Outline:
    """The outline of a file that HiGHS has read."""
    parts = _HEADER.split(text)
    bodies = {name.upper(): body for name, body in zip(parts[1::3], parts[3::3], strict=True)}
    fixed = any(len(fields) > 2 for fields in _records(bodies["ROWS"], False))
    rows, rhs, ranges, bounds = (
        _records(bodies.get(key, ""), fixed) for key in ("ROWS", "RHS", "RANGES", "BOUNDS")
    )
    pairs = [fields[len(fields) % 2 :] for fields in rhs]
    valued = bounds and bounds[0][0].upper() not in ("FR", "MI", "PL", "BV")
    return Outline(
        next((name for kind, name in rows if kind.upper() == "N"), ""),
        [name for _, name in rows],
        {row: float(value) for pair in pairs for row, value in zip(pair[::2], pair[1::2], strict=True)},
        {
            "RHS": rhs[0][0] if rhs and len(rhs[0]) % 2 else "",
            "RANGES": ranges[0][0] if ranges and len(ranges[0]) % 2 else "",
            "BOUNDS": bounds[0][1] if bounds and len(bounds[0]) > 2 + valued else "",
        },
    )


def _records(body: str, fixed: bool) -> list[list[str]]:
    lines = [line for line in body.split("\n") if line.strip() and line[0] != "*"]
    if fixed:
        return [[field for a, b in _FIXED_FIELDS if (field := line[a:b].strip())] for line in lines]
    return [line.split() for line in lines]
