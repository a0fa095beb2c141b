"""The decentralised price update of Boyd, Xiao, Mutapcic and Mattingley, §5.1."""

import math

import numpy as np

from .._core.driver import Steps
from .._core.types import Vector
from ..masters.subgradient import subgradient
from ..steps import _Rule
from ._market import Market


class _Oracle:
    """The dual function, which bounds the utility from above."""

    sign = 1.0

    def __init__(self, market: Market) -> None:
        self._market = market
        self.figures: dict[str, float] = {}

    def evaluate(self, point: Vector) -> tuple[float, Vector]:
        market, constant = self._market, self._market.survey.constant
        bound, traffic = market.respond(point)
        utility = market.settle(point, bound, traffic).utility
        margin = market.spare - traffic
        self.figures = {
            "upper_bound": bound + constant,
            "feasible_utility": utility + constant,
            "violation": max(0.0, -float(margin.min(initial=0))),
        }
        return bound + constant, margin

    def project(self, point: Vector) -> Vector:
        return np.maximum(point, 0)

    def floor(self) -> float:
        return self._market.judge.figures()["objective"]


def price_updates(market: Market, rule: _Rule, start: Vector | None, from_ones: bool) -> Steps:
    """Without a `start`, prices begin at 1 as in the notes if `from_ones`, else at the opening prices."""
    market.focus_on_all()
    scale = market.opening_prices(drop=False)[1]
    usual = np.ones(len(scale)) if from_ones else scale
    prices = usual if start is None else start[market.focus]
    oracle = _Oracle(market)
    top = float(scale.max(initial=0)) or 1.0
    for figures in subgradient(oracle, prices, rule, top * max(1.0, math.sqrt(np.square(scale / top).sum()))):
        yield {**oracle.figures, **figures}
