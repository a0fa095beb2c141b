"""Columns that are compared with each other, such as supplies and capacities, in one unit."""

import math
from typing import NamedTuple

import numpy as np

from .._core.types import Vector
from ._text import InputError, notice, quoted
from ._units import BITS, Unit, factor

# A bare number has lost its unit if it is below this many bit/s, and this share of the least rate with one.
_LEAST_BARE_RATE, _LEAST_BARE_SHARE = 1e5, 1e-3


class Quantity(NamedTuple):
    """A column's values, their unit if it has one, and its file."""

    name: str
    values: Vector
    unit: Unit | None
    path: str


def unit_forgotten(bare: Vector, in_bits: Vector) -> float:
    """The least of some numbers without a unit, if it is too small to be meant as bit/s; otherwise 0."""
    least, reference = (
        np.abs(values[np.abs(values) > 0]).min(initial=math.inf) for values in (bare, in_bits)
    )
    return (
        least if reference < math.inf and least < min(_LEAST_BARE_RATE, _LEAST_BARE_SHARE * reference) else 0
    )


def in_one_unit(*quantities: Quantity) -> tuple[list[Vector], Unit | None]:
    """Columns that are compared with each other, in the unit of the first that has one; and that unit.

    Bare numbers are taken to be in it already, with a notice where that is in doubt.
    """
    given = [each for each in quantities if np.any(np.isfinite(each.values) & (each.values != 0))]
    known = [each for each in given if each.unit and each.unit.base]
    first = known[0] if known else next((each for each in given if each.unit), None)
    if first is None or first.unit is None:
        return [each.values for each in quantities], None
    converted = [
        _turned(each, first, first.unit, known) if any(each is other for other in given) else each.values
        for each in quantities
    ]
    return converted, first.unit


def _turned(column: Quantity, first: Quantity, unit: Unit, known: list[Quantity]) -> Vector:
    name, values, own, path = column
    theirs = f"{unit.name}, the unit of {first.name}"
    if own and own.base:
        try:
            values = values * factor(own, unit)
        except ValueError as error:
            raise InputError(path, f"{name} {error}, that of {first.name}") from None
        if own.size != unit.size:
            notice(path, f"{name} is turned from {own.name} into {theirs} and of the answer")
    elif own:
        if own.name.casefold() != unit.name.casefold():
            notice(path, f"{quoted(own.name)} is no known unit, so {name} is taken to be in {theirs}")
    elif unit == BITS:
        if least := unit_forgotten(values, first.values):
            taken = f"a {name} of {least:g} is read as bit/s too"
            notice(path, f"{first.name} is in bit/s, so {taken}; did you mean {least:g}G?")
    elif not unit.base or any(other.unit and other.unit.size != unit.size for other in known):
        notice(path, f"{name} has no unit, so it is taken to be in {theirs}")
    return values
