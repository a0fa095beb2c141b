"""The proximal bundle method with a cut for each piece (Kiwiel, 1990).

The step is also kept long enough to aim at a fixed share of the gap, as in the doubly stabilised
method of de Oliveira and Solodov (2016): short steps can find the optimum, but cannot prove it.
"""

import math

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from .domain import Approach, enter
from .oracle import Oracle


def bundle(oracle: Oracle, start: Vector) -> Steps:
    """Evaluate at the minimum of the model plus a distance from the best point."""
    best = yield from enter(oracle, start)
    if best is None:
        return
    model, space = oracle.model, oracle.space
    step = 1 / (
        float(np.abs(space.tangent(best.gradient) * model.unit).max(initial=0.0)) / model.scale or 1.0
    )
    setbacks, approach = 0, Approach(oracle)
    while not approach.hopeless:
        # An inexact piece may have seemed lower than later cuts show it to be.
        best = best._replace(value=max(best.value, model.value_at(best.point)))
        gap, size = best.value - oracle.floor(), model.scale * space.pieces
        enough = 0.1 * gap if math.isfinite(gap) else 1e-7 * size
        for _ in range(12):
            point = model.proximal(best.point, step)
            if point is None:
                return
            expected = best.value - model.value_at(point)
            if expected >= enough or step > 1e10:
                break
            step *= 4
        assert point is not None
        if expected <= 1e-12 * size:
            return
        # A step far beyond what restrains the point would take many setbacks to bring back.
        step = min(
            step,
            max(
                float(np.square((point - best.point) / model.unit).sum()) * 300 * model.scale / expected,
                1e-3 * step,
            ),
        )
        trial = oracle.evaluate(approach.towards(best.point, point))
        yield {"step": step}
        ratio = (best.value - trial.value) / expected
        approach.saw(trial)
        if ratio > 0.01:
            best, setbacks = trial, 0
            if ratio > 0.5:
                step /= max(1 - ratio, 0.05)
        elif trial.finite and ratio < 0:
            setbacks += 1
            if ratio < -3 or setbacks >= 3:
                step, setbacks = step / min(1 - ratio, 5), 0
