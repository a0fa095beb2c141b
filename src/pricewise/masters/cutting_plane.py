"""Kelley's cutting-plane method, in a box that adapts (Linderoth and Wright, 2003)."""

import numpy as np

from .._driver import Steps
from .._types import Vector
from .domain import enter
from .space import Oracle


def cutting_plane(oracle: Oracle, start: Vector) -> Steps:
    """Evaluate at the model's minimum within a box around the best point."""
    best = yield from enter(oracle, start)
    if best is None:
        return
    model = oracle.model
    radius, setbacks, outside, idle = 1.0, 0, 0, 0
    while radius < 1e13 and idle < 10:
        lowest = model.lowest(best.point, radius)
        if lowest is None:
            return
        expected = best.value - lowest.value
        if expected <= 1e-11 * model.scale * oracle.space.pieces:
            radius, idle = radius * 10, idle + 1
            continue
        length = float(np.abs((lowest.point - best.point) / model.unit).max(initial=0.0))
        # Points on the walls may never enter a curved domain, so every few look halfway.
        halfway = outside % 4 == 3
        trial = oracle.evaluate((lowest.point + best.point) / 2 if halfway else lowest.point)
        yield {"step": radius}
        ratio = (best.value - trial.value) / expected
        outside = 0 if trial.finite else outside + 1
        idle = 0 if ratio > 1e-4 or model.value_at(trial.point) > lowest.value + 1e-3 * expected else idle + 1
        if not trial.finite:
            idle = 0 if np.max(trial.values[~trial.inside]) > 0 else idle
        if ratio > 1e-4:
            best, setbacks = trial, 0
            if length > 0.99 * radius and ratio > 0.5:
                radius *= 10 if ratio > 0.95 else 2
        elif trial.finite and ratio < 0:
            setbacks += 1
            if ratio < -3 or (setbacks >= 3 and ratio < -1):
                radius, setbacks = length / min(-ratio, 4), 0
