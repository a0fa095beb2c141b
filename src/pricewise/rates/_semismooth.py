"""Algorithms 1 and 2 of Bai and Raghunathan (2013), with their parameters.

Both solve Φ(λ) = 0, where Φ pairs each link's price λ with its margin c - R x(λ). Prices may turn
negative on the way; the judge is shown their positive part.
"""

import warnings
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from .._core.checks import spread
from .._core.driver import Driver, Steps
from .._core.roots import decreasing_roots
from .._core.types import Vector
from .._kernels.row_editing import transposed
from ..linalg.cg import dot
from ._local import LocalFlows
from ._matrix import assembled, submatrix
from ._oracle import Oracle

SIGMA, RHO, OMEGA, ETA, TAU, MOST_RESETS = 1e-4, 0.9, 0.5, 0.5, 1e-8, 2
FIRST_BARRIER, LAST_BARRIER = 0.1, 1e-40  # the paper leaves them open
MOST_LINKS = 4000  # a factorisation cannot be interrupted, and takes about a second at this size
NEWTON, GRADIENT, RESET = 0, 1, 2


def _fischer_burmeister(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    """The function and its two partial derivatives, away from (0, 0)."""
    norm = np.hypot(a, b)
    return norm - a - b, a / norm - 1, b / norm - 1


def _minimum(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    first = (a <= b).astype(np.float64)
    return np.minimum(a, b), first, 1 - first


COMPLEMENTARITY = {"fischer-burmeister": _fischer_burmeister, "min": _minimum}


class _Point(NamedTuple):
    prices: Vector
    margin: Vector
    slopes: Vector
    phi: Vector
    merit: float


class _Equations:
    def __init__(self, oracle: Oracle, driver: Driver, function: str) -> None:
        if len(oracle.links.live) > MOST_LINKS:
            raise ValueError(
                f"the semismooth methods factorise a dense Jacobian, so they take at most {MOST_LINKS:,} "
                f"links in use, not {len(oracle.links.live):,}; use method='auto'"
            )
        oracle.restrict(oracle.links.live)
        assert isinstance(oracle.flows, LocalFlows)
        self.oracle, self.flows, self.driver = oracle, oracle.flows, driver
        self.function: Callable[[Vector, Vector], tuple[Vector, Vector, Vector]] = COMPLEMENTARITY[function]
        self.rows = submatrix(self.flows.rows, oracle.working)
        self.transpose = transposed(self.rows)
        self.barrier, self.evaluations = 0.0, 0
        self._guess = self.flows.curves.room / 2

    def at(self, prices: Vector) -> _Point:
        self.driver.check_time()
        self.evaluations += 1
        count = self.rows.width
        route_prices, rates, slopes = np.empty(count), np.empty(count), np.empty(count)
        self.flows.layout.route_sums(prices, route_prices)
        if self.barrier:
            rates, slopes = self._barrier_responses(route_prices)
        else:
            self.flows.curves.respond(route_prices, rates, slopes, self.flows.threads)
        margin = self.oracle.spare - self.flows.link_sums(rates)
        with np.errstate(all="ignore"):
            phi = self.function(prices, margin)[0]
        return _Point(prices, margin, slopes, phi, dot(phi, phi) / 2)

    def _barrier_responses(self, route_prices: Vector) -> tuple[Vector, Vector]:
        curves, mu = self.flows.curves, self.barrier
        marginals = np.empty(len(route_prices))

        def gain(rates: Vector) -> tuple[Vector, Vector]:
            curves.evaluate(rates, marginals, self.flows.threads)
            headroom = curves.room - rates
            fall = curves.curvature(rates, marginals) + mu / rates**2 + mu / headroom**2
            return marginals + mu / rates - mu / headroom - route_prices, fall

        def newton_point(rates: Vector) -> tuple[Vector, Vector]:
            value, fall = gain(rates)
            return value, rates + value / fall

        movable = curves.room > 0
        rates = decreasing_roots(newton_point, 0.0, curves.room, self._guess, movable)
        self._guess = np.where((rates > 0) & (rates < curves.room), rates, curves.room / 2)
        with np.errstate(all="ignore"):
            return rates, np.where(movable, 1 / gain(rates)[1], 0.0)

    def jacobian(self, point: _Point) -> Any:
        """An element of the B-subdifferential of Φ."""
        hessian = assembled(self.rows, self.transpose, point.slopes, self.flows.threads)
        a, b = point.prices, point.margin
        corner = (a == 0) & (b == 0)
        if corner.any():
            xi = corner.astype(np.float64)
            a, b = np.where(corner, xi, a), np.where(corner, hessian @ xi, b)
        _, by_price, by_margin = self.function(a, b)
        hessian.data *= np.repeat(by_margin, np.diff(hessian.indptr))
        return hessian + sp.diags_array(by_price)

    def search(self, point: _Point, direction: Vector, gradient: Vector) -> _Point | None:
        """Armijo's rule, eq. 17; None if the step would be shorter than τ."""
        slope, length = dot(gradient, direction), 1.0
        while length >= TAU and slope < 0:
            trial = self.at(point.prices + length * direction)
            if trial.merit <= point.merit + SIGMA * length * slope:
                return trial
            length *= RHO
        return None

    def report(self, point: _Point, kind: int) -> dict[str, float]:
        prices = np.maximum(point.prices, 0)
        self.oracle.recover(prices, *self.oracle.respond(prices))
        figures = {
            "error": _error(point),
            "merit": point.merit,
            "evaluations": self.evaluations,
            "kind": kind,
        }
        return {**figures, "barrier": self.barrier} if self.barrier else figures


def _error(point: _Point) -> float:
    return float(np.abs(np.minimum(point.prices, point.margin)).max(initial=0))


def _newton_direction(jacobian: Any, phi: Vector) -> Vector | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MatrixRankWarning)
        try:
            if jacobian.nnz > len(phi) ** 2 / 200:
                direction = np.linalg.solve(jacobian.toarray(), -phi)
            else:
                direction = spsolve(jacobian.tocsc(), -phi)
        except np.linalg.LinAlgError:
            return None
    return direction if np.isfinite(direction).all() else None


def _algorithm_1(
    equations: _Equations, prices: Vector, tolerance: float
) -> Generator[dict[str, float], None, Vector]:
    """Step until the error or the step is within `tolerance`, and return the prices."""
    point, resets = equations.at(prices), 0
    while _error(point) > tolerance:
        jacobian = equations.jacobian(point)
        gradient = jacobian.T @ point.phi
        direction = _newton_direction(jacobian, point.phi)
        kind, following = NEWTON, None if direction is None else equations.search(point, direction, gradient)
        if following is None:
            kind, following = GRADIENT, equations.search(point, -gradient, gradient)
        if (direction is None or following is None) and resets < MOST_RESETS:
            resets += 1
            shrink = min(OMEGA, min(dot(point.prices, point.prices), 1.0) ** ((1 + ETA) / 2))
            kind, following = RESET, equations.at(shrink * point.prices)
        if following is None:
            break
        moved, point = following.prices - point.prices, following
        yield equations.report(point, kind)
        if dot(moved, moved) <= tolerance**2:
            break
    return point.prices


def semismooth(oracle: Oracle, driver: Driver, start: Vector | None, function: str) -> Steps:
    """Algorithm 1, from prices of 1. The judge says when it is done, in place of the paper's ε."""
    equations = _Equations(oracle, driver, function)
    prices = np.ones(len(oracle.working)) if start is None else start[oracle.working]
    yield from _algorithm_1(equations, prices, 0.0)


def semismooth_barrier(oracle: Oracle, driver: Driver, start: Vector | None, function: str) -> Steps:
    """Algorithm 2, from the prices R w: Algorithm 1 under a falling barrier on the rates' bounds."""
    equations = _Equations(oracle, driver, function)
    weight = spread(equations.flows.instance.terms.weights(), equations.rows.width)
    prices = equations.flows.link_sums(weight) if start is None else start[oracle.working]
    equations.barrier = FIRST_BARRIER
    while equations.barrier > LAST_BARRIER:
        prices = yield from _algorithm_1(equations, prices, equations.barrier)
        equations.barrier = min(equations.barrier**1.5, 0.1 * equations.barrier)
