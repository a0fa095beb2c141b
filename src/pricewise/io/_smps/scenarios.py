"""A discrete distribution of a model's numbers, and scenarios from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.types import Indices, Vector


class Entry(NamedTuple):
    """A number of the core model. A row or a column that it does not have is -1."""

    kind: str  # "matrix", "rhs", "cost", "offset", "lower", "upper"
    row: int
    column: int


class Factor(NamedTuple):
    """Entries that vary together, independently of all others."""

    names: list[str]  # of its outcomes, if the file names them
    probabilities: Vector
    values: Vector  # a row for each outcome


class Distribution(NamedTuple):
    """Independent factors, and their entries end to end."""

    entries: list[Entry]
    factors: list[Factor]


class Scenarios(NamedTuple):
    """A row of `values` for each scenario, and a column for each entry."""

    entries: list[Entry]
    names: list[str]
    probabilities: Vector
    values: Vector
    seed: int | None  # if they are a sample


def count_scenarios(distribution: Distribution) -> int:
    return math.prod(len(factor.probabilities) for factor in distribution.factors)


def enumerated(distribution: Distribution) -> Scenarios:
    """Every combination of outcomes, the last factor's varying fastest."""
    count = count_scenarios(distribution)
    outcomes, probabilities, stride = [], np.ones(count), count
    for factor in distribution.factors:
        stride //= len(factor.probabilities)
        outcomes.append(np.arange(count) // stride % len(factor.probabilities))
        probabilities *= factor.probabilities[outcomes[-1]]
    given = distribution.factors[0].names if distribution.factors else []
    names = given or [f"scenario {k + 1}" for k in range(count)]
    return Scenarios(distribution.entries, names, probabilities, _values(distribution, outcomes, count), None)


def sampled(distribution: Distribution, count: int, seed: int) -> Scenarios:
    """Independent draws, of equal weight. A larger sample with the same seed starts with the smaller one."""
    draws = np.random.default_rng(seed).random((count, len(distribution.factors))).T
    outcomes = [
        np.searchsorted(np.cumsum(factor.probabilities[:-1]), draw, side="right")
        for factor, draw in zip(distribution.factors, draws, strict=True)
    ]
    names = [f"draw {k + 1}" for k in range(count)]
    if distribution.factors and (given := distribution.factors[0].names):
        names = [f"{name} ({given[outcome]})" for name, outcome in zip(names, outcomes[0], strict=True)]
    values = _values(distribution, outcomes, count)
    return Scenarios(distribution.entries, names, np.full(count, 1 / count), values, seed)


def _values(distribution: Distribution, outcomes: Sequence[Indices], count: int) -> Vector:
    parts = (factor.values[outcome] for factor, outcome in zip(distribution.factors, outcomes, strict=True))
    return np.hstack([np.empty((count, 0)), *parts])
