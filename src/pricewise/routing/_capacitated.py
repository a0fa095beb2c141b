"""The interior-point method for routing under capacities, with linear costs or none."""

from collections.abc import Callable

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from ._judge import RoutingJudge
from ._least_load import prove_overload
from ._model import Model
from ._paths import Paths
from ._program import PathProgram, direct_routing
from ._warm import Start


def interior_steps(
    model: Model, judge: RoutingJudge, start: Start | None, check_time: Callable[[], None]
) -> Steps:
    """A bold run. If that ends unproved, a search for a bottleneck, and then a cautious run."""
    if not model.linear:
        raise ValueError("method='interior-point' takes only linear costs; use 'gradient-projection'")

    def offer(paths: Paths, x: Vector, tolls: Vector) -> bool:
        return judge.offer(paths, x, tolls).holds

    if (direct := direct_routing(model)) is not None and offer(*direct, np.zeros(model.links)):
        yield {}
    program = PathProgram(model, start, np.where(model.capacity > 0, model.capacity, np.inf))
    yield from program.steps(offer, judge.tol, check_time)
    if model.utility is None and prove_overload(model, judge, check_time):
        yield {}
    yield from program.steps(offer, judge.tol, check_time, cautious=True)
