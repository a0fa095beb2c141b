"""The primal-dual predictor-corrector method (Mehrotra, 1992), for every kind of problem.

Each inequality has a slack and a multiplier, and μ is the mean of their products. The master chooses where
the products should go and how far to step. It sees only scalars: the point, its vectors and its linear
algebra belong to a `NewtonSystem`, which may keep them in compiled code or on a cluster.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._core.driver import Steps
from .stall import Stall


class Linearisation(NamedTuple):
    """What a system says of its point once it is factored."""

    mu: float  # 0 if there is no inequality: the step is then Newton's own
    error: float  # any measure of the distance to the optimum; the method ends when it stops halving
    least_target: float = 0.0  # keeps the products from running ahead of an error in the utilities or costs


class Direction(NamedTuple):
    """How far the latest direction can be followed. A reach may exceed 1, or be infinite."""

    primal: float  # the longest step that leaves no slack negative
    dual: float  # and no multiplier
    mu: float = math.nan  # after those steps, each cut to 1; read only from the predictor


class NewtonSystem(Protocol):
    """An interior point, and the Newton equations there. It is made at its starting point."""

    def factor(self) -> Linearisation | None:
        """Linearise at the point and prepare to solve; None if there is no way on."""

    def direction(self, target: float, correction: float) -> Direction:
        """Find and keep the direction that clears the residuals and brings each product to `target`.

        `correction` times the second-order term of the previous direction is taken off each target.
        The predictor comes first after `factor`, with both at 0.
        """

    def move(self, primal: float, dual: float) -> bool:
        """Step along the latest direction; false if the numbers have broken down."""

    def report(self) -> Mapping[str, float]:
        """Show the point to the judge, if that is worth its cost, and give figures for the history."""


@dataclass(frozen=True)
class Settings:
    """What a kind of problem may tune."""

    # The share of the way to the boundary that a step goes: a slack at zero could never grow again.
    to_boundary: float = 0.99
    # Limits on target / μ. Inexact solves cannot deliver a greater cut, and at 1 there is no progress.
    least_centring: float = 1e-4
    most_centring: float = 0.8
    # After a predictor this short its second-order term misleads, and is scaled by the product of its steps.
    short_predictor: float = 0.1
    # A corrector this short is dropped for a plain step towards the central path, with the next centring.
    short_corrector: float = 0.1
    recentring: float = 0.5
    # With curved costs, unequal primal and dual steps leave a dual residual that may not shrink.
    equal_steps: bool = False
    # Iterations in which the error does not halve. Hard LPs creep for about ten before they take off.
    patience: int = 15


def interior_point(system: NewtonSystem, settings: Settings) -> Steps:
    """Predict, correct and move, until the system breaks down or stalls."""
    stall = Stall(settings.patience)
    while (here := system.factor()) and not stall.after(here.error):
        step = system.direction(target=0.0, correction=0.0)
        if here.mu > 0:
            step = _corrected(system, here, step, settings)
        if not system.move(*_lengths(step, settings)):
            return
        yield system.report()


def _corrected(
    system: NewtonSystem, here: Linearisation, predictor: Direction, settings: Settings
) -> Direction:
    target = _target(here, predictor, settings)
    step = system.direction(target, _trust(predictor, settings))
    if min(step.primal, step.dual) < settings.short_corrector:
        return system.direction(max(target, settings.recentring * here.mu), correction=0.0)
    return step


def _target(here: Linearisation, predictor: Direction, settings: Settings) -> float:
    """Mehrotra's rule: the cube of the share of μ that the predictor leaves."""
    left = predictor.mu / here.mu
    centring = max(left**3 if abs(left) < 1 else 1.0, settings.least_centring, here.least_target / here.mu)
    return here.mu * min(centring, settings.most_centring)


def _trust(predictor: Direction, settings: Settings) -> float:
    primal, dual = min(predictor.primal, 1.0), min(predictor.dual, 1.0)
    return primal * dual if min(primal, dual) < settings.short_predictor else 1.0


def _lengths(step: Direction, settings: Settings) -> tuple[float, float]:
    primal, dual = min(1.0, settings.to_boundary * step.primal), min(1.0, settings.to_boundary * step.dual)
    return (min(primal, dual),) * 2 if settings.equal_steps else (primal, dual)
