"""Numbers as people write them: either decimal mark, grouped digits, and a unit."""

import math
import re
from collections.abc import Iterable

from ._units import BITS, Unit, parse_unit

_NUMBER = re.compile(r"([+-]?)\s*([0-9.,][0-9.,' ]*?)(?:[eE]([+-]?[0-9]{1,4}))?\s*([^0-9.,' ].*)?", re.DOTALL)
_PLAIN = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{2,3}(?=\1))*[.,' ][0-9]{3}")
_MONEY_FIRST = re.compile(r"^([+-]?)\s*([€£$¥₹])\s*(.+)")
_ACCOUNTANTS_MINUS = re.compile(r"^(?:\(([0-9][^()]*)\)|([0-9][0-9.,' ]*)-)$")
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


def _spelled_plainly(text: str) -> str:
    text = _ACCOUNTANTS_MINUS.sub(r"-\1\2", text.translate(_LOOKALIKES).strip().removeprefix("'"))
    return _MONEY_FIRST.sub(r"\1\3 \2", text)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal: ``2,5`` does and ``2,500`` does not."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and (found := _NUMBER.fullmatch(_spelled_plainly(cell))):
            marks.add(_proven_mark(found[2], bool(found[3])))
    return marks - {""}


def _proven_mark(digits: str, exponent: bool) -> str:
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or (_EITHER_WAY.fullmatch(digits) and not exponent):
        return ""
    mark = digits[last]
    return mark if digits.count(mark) == 1 else ".,".replace(mark, "")


def parse_number(
    text: str, decimal: str | None, *, rate: bool, forced: bool = False, goods: bool = False
) -> tuple[float, Unit | None]:
    """A cell's value and its unit, if it has one. A data rate is turned into bit/s.

    `decimal` is the file's mark, if known. It settles cells such as ``1,500``, and all cells if `forced`.
    A ValueError's message completes "`text` ...".
    """
    text = _spelled_plainly(text)
    if text.lower() in _INFINITE:
        return _INFINITE[text.lower()] * math.inf, None
    found = _NUMBER.fullmatch(text) if len(text) < 400 else None
    unit = parse_unit(found[4], amount=rate, goods=goods) if found and found[4] else None
    if not found or (found[4] and unit is None):
        example = "5 t or 20 MW" if goods else "10G or 2.5 Gbit/s"
        raise ValueError("is not a number" + f", or one with a known unit such as {example}" * rate)
    size, unit = (unit.size, BITS) if unit and unit.base == BITS.base else (1.0, unit)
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
    tens = round(math.log10(size)) if math.log10(size).is_integer() else 0
    value = float(f"{sign}{plain}e{int(exponent or 0) + tens}") * (size / 10**tens)
    if math.isinf(value):
        raise ValueError("is too large")
    return value, unit
