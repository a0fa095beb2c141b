"""Numbers as people write them: either decimal mark, grouped digits, and units of data rate."""

import math
import re
from collections.abc import Iterable

from .._core.types import Vector

_NUMBER = re.compile(r"([+-]?)\s*([0-9.,][0-9.,' ]*?)(?:[eE]([+-]?[0-9]{1,4}))?\s*([^0-9.,' ].*)?", re.DOTALL)
_PLAIN = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{2,3}(?=\1))*[.,' ][0-9]{3}")
_UNIT = re.compile(r"(?:([kmgtp])(i)?)?\s*(bits?|bytes?|b|be|e)?\s*(/\s*s(?:ec)?|ps|_s)?", re.IGNORECASE)
_LOOKALIKES = {
    **str.maketrans("\u2212\u2019\xa0\u202f\u2009", "-'   "),
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width forms
}
_INFINITE = {
    "inf": 1,
    "infinity": 1,
    "unlimited": 1,
    "∞": 1,
    "+inf": 1,
    "-inf": -1,
    "-infinity": -1,
    "-∞": -1,
}


def rate_unit(text: str) -> float | None:
    """The bit/s in a unit such as ``G``, ``Mbps`` or ``GiB/s``; None if it is no such unit."""
    found = _UNIT.fullmatch(text.strip())
    if not found:
        return None
    prefix, binary, base, per_second = found.groups("")
    if not (prefix or base) or (base.lower() in ("e", "be") and (prefix.lower() != "g" or per_second)):
        return None
    if base == "B" and per_second.isupper():
        raise ValueError(f"is in {text}, which may be bits or bytes; write {prefix}bit/s or {prefix}B/s")
    size = (1024 if binary else 1000) ** ("kmgtp".index(prefix.lower()) + 1 if prefix else 0)
    return float(size * (8 if base == "B" or base.lower().startswith("byte") else 1))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal: ``2,5`` does and ``2,500`` does not."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and (found := _NUMBER.fullmatch(cell.translate(_LOOKALIKES))):
            marks.add(_proven_mark(found[2], bool(found[3])))
    return marks - {""}


def _proven_mark(digits: str, exponent: bool) -> str:
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or (_EITHER_WAY.fullmatch(digits) and not exponent):
        return ""
    mark = digits[last]
    return mark if digits.count(mark) == 1 else ".,".replace(mark, "")


def parse_number(text: str, decimal: str | None, *, rate: bool, forced: bool = False) -> tuple[float, bool]:
    """A cell's value, and whether it had a unit, which makes it bit/s.

    `decimal` is the file's mark, if known. It settles cells such as ``1,500``, and all cells if `forced`.
    A ValueError's message completes "`text` ...".
    """
    text = text.translate(_LOOKALIKES).strip().removeprefix("'")
    if text.lower() in _INFINITE:
        return _INFINITE[text.lower()] * math.inf, False
    found = _NUMBER.fullmatch(text) if len(text) < 400 else None
    size = rate_unit(found[4]) if found and found[4] and rate else None
    if not found or (found[4] and size is None):
        raise ValueError("is not a number" + (" or a rate such as 10G or 2.5 Gbit/s" if rate else ""))
    sign, digits, exponent = found[1], found[2].strip(), found[3]
    mark = decimal if forced else _proven_mark(digits, bool(exponent)) or decimal
    if mark is None and _EITHER_WAY.fullmatch(digits):
        small, large = digits.replace(",", "."), digits.replace(",", "").replace(".", "")
        raise ValueError(f"may be {float(small):g} or {large}; give --decimal point or --decimal comma")
    whole, _, fraction = digits.partition(mark or ".")
    if _GROUPED.fullmatch(whole) and len(set(re.findall("[.,' ]", whole))) == 1:
        whole = re.sub("[.,' ]", "", whole)
    if not _PLAIN.fullmatch(plain := f"{whole}.{fraction}"):
        raise ValueError("is not a number" + (f" with {decimal!r} as its decimal mark" if forced else ""))
    # A power of ten joins the exponent, so that 0.07G is exactly what 70000000 is.
    tens = round(math.log10(size)) if size and math.log10(size).is_integer() else 0
    value = float(f"{sign}{plain}e{int(exponent or 0) + tens}") * ((size or 1) / 10**tens)
    if math.isinf(value):
        raise ValueError("is too large")
    return value, size is not None


def unit_forgotten(bare: float, in_bits: float) -> bool:
    """Whether a number with no unit is too small to be meant as bit/s, beside a rate that is."""
    return 0 < bare < min(1e5, 1e-3 * in_bits)


def unit_doubt(*columns: tuple[str, Vector, bool]) -> str:
    """A notice if one of two columns (name, values, whether in bit/s) seems to have lost its unit."""
    (name, bare, bare_in_bits), (other, marked, in_bits) = sorted(columns, key=lambda column: column[2])
    least, reference = (values[values > 0].min(initial=math.inf) for values in (bare, marked))
    if bare_in_bits or not in_bits or math.isinf(reference) or not unit_forgotten(least, reference):
        return ""
    return f"{other} is in bit/s, so a {name} of {least:g} is read as bit/s too; did you mean {least:g}G?"
