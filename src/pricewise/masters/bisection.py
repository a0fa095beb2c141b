"""Bisection, for a space with one degree of freedom."""

import math

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from .domain import enter
from .oracle import Oracle

# Strides grow by this factor, up to this many units, beyond which a unit is lost in rounding.
_GROWTH, _LONGEST = 4, 1e16
# A coordinate with this share of the direction's largest is there by rounding.
_NOISE = 1e-9


def bisection(oracle: Oracle, start: Vector) -> Steps:
    """Stride out until the slope changes sign, then halve the interval."""
    here = yield from enter(oracle, start)
    space = oracle.space
    if here is None or space.freedom == 0:
        return
    origin, direction = here.point, space.basis()[:, 0] * oracle.model.unit
    direction *= np.sign(direction[np.argmax(np.abs(direction))])
    rising = direction > _NOISE * direction.max()
    edge = float(((space.lower - origin)[rising] / direction[rising]).max())
    low, high, at, stride = -math.inf, math.inf, 0.0, 1.0
    while (slope := float(here.gradient @ direction)) != 0:
        low, high = (low, at) if slope > 0 else (at, high)
        if math.isfinite(high - low):
            at = (low + high) / 2
        else:
            at, stride = max(at - math.copysign(stride, slope), edge), _GROWTH * stride
        if not low < at < high or stride > _LONGEST:
            return
        here = oracle.evaluate(space.project(origin + at * direction))
        yield {"width": high - low}
