"""The decentralised price update of Boyd, Xiao, Mutapcic and Mattingley, §5.1."""

import math

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from ..masters.subgradient import subgradient
from ..steps import _Rule
from ._oracle import Oracle


class _Dual:
    """The dual function, which bounds the utility from above."""

    sign = 1.0

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self.figures: dict[str, float] = {}

    def evaluate(self, point: Vector) -> tuple[float, Vector]:
        oracle, constant = self._oracle, self._oracle.survey.constant
        bound, traffic = oracle.respond(point)
        utility = oracle.recover(point, bound, traffic).utility
        margin = oracle.spare - traffic
        self.figures = {
            "upper_bound": bound + constant,
            "feasible_utility": utility + constant,
            "violation": max(0.0, -float(margin.min(initial=0))),
        }
        return bound + constant, margin

    def project(self, point: Vector) -> Vector:
        return np.maximum(point, 0)

    def floor(self) -> float:
        return self._oracle.judge.figures()["objective"]


def price_updates(oracle: Oracle, rule: _Rule, start: Vector | None, from_ones: bool) -> Steps:
    """Without a `start`, prices begin at 1 as in the notes if `from_ones`, else at the opening prices."""
    oracle.restrict(oracle.links.live)
    scale = oracle.opening_prices(drop=False)[1]
    usual = np.ones(len(scale)) if from_ones else scale
    prices = usual if start is None else start[oracle.working]
    dual = _Dual(oracle)
    top = float(scale.max(initial=0)) or 1.0
    for figures in subgradient(dual, prices, rule, top * max(1.0, math.sqrt(np.square(scale / top).sum()))):
        yield {**dual.figures, **figures}
