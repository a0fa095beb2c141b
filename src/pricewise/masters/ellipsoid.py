"""The ellipsoid method with deep cuts (Bland, Goldfarb and Todd, 1981), in a ball that grows as needed."""

import math
from collections.abc import Generator, Mapping

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from .bisection import bisection
from .domain import enter
from .oracle import Evaluation, Oracle

# The first ball reaches this many units along every coordinate; each next is larger, up to a limit.
_REACH, _GROWTH, _LARGEST = 4, 10, 1e12
# A ball is spent when the ellipsoid is this share of it, and too small when the best point is this far out.
_SPENT, _RIM = 1e-12, 0.7


def ellipsoid(oracle: Oracle, start: Vector) -> Steps:
    """Search a ball around the best point, and then a larger one, until there is a proof."""
    if oracle.space.freedom <= 1:
        yield from bisection(oracle, start)
        return
    best = yield from enter(oracle, start)
    radius = _REACH * math.sqrt(oracle.space.freedom)
    while best is not None and radius < _LARGEST:
        best = yield from _search(oracle, best, radius)
        radius *= _GROWTH


def _search(
    oracle: Oracle, best: Evaluation, radius: float
) -> Generator[Mapping[str, float], None, Evaluation]:
    """The best point once the ellipsoid {centre + axes v : ‖v‖ <= 1} is spent, or it nears the rim."""
    space, unit, n = oracle.space, oracle.model.unit, oracle.space.freedom
    origin = centre = best.point
    axes = radius * unit[:, None] * space.basis()
    normal, depth = best.gradient, 0.0
    while True:
        image = normal @ axes
        width = float(np.linalg.norm(image))
        if not depth < width or np.abs(axes / unit[:, None]).max() < _SPENT * radius:
            return best
        image /= width
        share, reach = depth / width, axes @ image
        centre = centre - reach * (1 + n * share) / (n + 1)
        squeeze = 1 - math.sqrt((n - 1) * (1 - share) / ((n + 1) * (1 + share)))
        axes = n * math.sqrt((1 - share**2) / (n**2 - 1)) * (axes - squeeze * np.outer(reach, image))
        below = (space.lower - centre) / unit
        if below.max() > 0:
            k = int(np.argmax(below))
            normal, depth = -np.eye(1, space.size, k)[0], float(below[k] * unit[k])
            continue
        here = oracle.evaluate(space.project(centre))
        yield {"width": width}
        best = here if here.value < best.value else best
        if np.linalg.norm((best.point - origin) / unit) > _RIM * radius:
            return best
        normal = here.gradient
        depth = here.value - best.value if here.finite else max(float(here.values[~here.inside].sum()), 0.0)
