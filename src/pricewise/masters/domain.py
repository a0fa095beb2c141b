"""Finding a first point at which every piece is finite."""

from collections.abc import Generator, Mapping

import numpy as np

from .._types import Vector
from .space import Evaluation, Oracle


def enter(
    oracle: Oracle, start: Vector, curvature: bool = False
) -> Generator[Mapping[str, float], None, Evaluation | None]:
    """Evaluate from `start`, moving inside the walls found so far, until a point is in the domain."""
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
