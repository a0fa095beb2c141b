"""Getting into the domain where every piece is finite, and staying there."""

from collections.abc import Generator, Mapping

import numpy as np

from .._core.types import Vector
from .oracle import Evaluation, Oracle

# A master gives up after this many trials in a row outside the domain, and one for each coordinate.
_OUTSIDE = 100
# Every so many of those go only half way.
_HALVED = 4
# A point that is outside by this share of a unit is on the edge.
_EDGE = 1e-9


def enter(
    oracle: Oracle, start: Vector, curvature: bool = False
) -> Generator[Mapping[str, float], None, Evaluation | None]:
    """Evaluate from `start`, moving inside the feasibility cuts, until a point is in the domain."""
    point: Vector | None = start
    while point is not None:
        here = oracle.evaluate(point, curvature)
        yield {}
        if here.finite:
            return here
        point = oracle.model.nearest(point)
        if point is not None and np.array_equal(point, here.point):
            break
    return None


def current(oracle: Oracle, known: Evaluation) -> Evaluation:
    """An evaluation as the model now sees it, since an inexact piece may have seemed too low."""
    return known._replace(value=max(known.value, oracle.model.value_at(known.point)))


class Approach:
    """Holds trial points back from the feasibility cuts when going right up to them has not worked.

    They only touch a curved domain, and an open one leaves out its own edge.
    """

    def __init__(self, oracle: Oracle) -> None:
        self._model, self._outside, self._on_edge = oracle.model, 0, False

    @property
    def hopeless(self) -> bool:
        """Whether so many trials in a row have fallen outside that the master should give up."""
        return self._outside > _OUTSIDE + self._model.space.size

    def towards(self, inside: Vector, target: Vector) -> Vector:
        """The point to try."""
        return (inside + target) / 2 if self._on_edge or (self._outside + 1) % _HALVED == 0 else target

    def saw(self, trial: Evaluation) -> None:
        """Take note of how it went."""
        self._outside = 0 if trial.finite else self._outside + 1
        steepness = float(np.abs(trial.gradient) @ self._model.unit)
        self._on_edge = not trial.finite and trial.values[~trial.inside].max() <= _EDGE * steepness
