"""Kelley's cutting-plane method, in a box that adapts (Linderoth and Wright, 2003)."""

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from .domain import Approach, enter
from .oracle import Oracle


def cutting_plane(oracle: Oracle, start: Vector) -> Steps:
    """Evaluate at the model's minimum within a box around the best point."""
    best = yield from enter(oracle, start)
    if best is None:
        return
    model = oracle.model
    radius, setbacks, idle, approach = 1.0, 0, 0, Approach(oracle)
    while radius < 1e13 and idle < 10 and not approach.hopeless:
        lowest = model.lowest(best.point, radius)
        if lowest is None:
            return
        # An inexact piece may have seemed lower than later cuts show it to be.
        best = best._replace(value=max(best.value, model.value_at(best.point)))
        expected = best.value - lowest.value
        if expected <= 1e-11 * model.scale * oracle.space.pieces:
            radius, idle = radius * 10, idle + 1
            continue
        length = float(np.abs((lowest.point - best.point) / model.unit).max(initial=0.0))
        trial = oracle.evaluate(approach.towards(best.point, lowest.point))
        yield {"step": radius}
        ratio = (best.value - trial.value) / expected
        approach.saw(trial)
        learnt = not trial.finite or model.value_at(lowest.point) > lowest.value + 1e-3 * expected
        idle = 0 if learnt or ratio > 1e-4 else idle + 1
        if ratio > 1e-4:
            best, setbacks = trial, 0
            if length > 0.99 * radius and ratio > 0.5:
                radius *= 10 if ratio > 0.95 else 2
        elif trial.finite and ratio < 0:
            setbacks += 1
            if ratio < -3 or (setbacks >= 3 and ratio < -1):
                radius, setbacks = length / min(-ratio, 4), 0
