"""One solve of a rate-control problem: presolve, the chosen method, and the result."""

import math
from typing import Any

import numpy as np

from .._core.checks import labels, vector
from .._core.driver import Driver
from .._core.result import Result, Status
from .._core.types import Vector
from ._certificate import Judge
from ._flows import Flows
from ._links import Links, unlimited
from ._market import Market
from ._methods import Method
from ._network import Network
from ._result import RateResult


def start_prices(network: Network, warm_start: Any) -> Vector | None:
    """Finite prices for all links, from a result or an array."""
    if isinstance(warm_start, Result):
        if warm_start.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return None
        warm_start = warm_start.prices
    if warm_start is None:
        return None
    count, names = network.rows.height, network.link_names
    prices = vector("warm_start", warm_start, count, "link", names, least=0, finite=False, default=0.0)
    prices[prices == np.inf] = 0
    return prices


def solve(network: Network, flows: Flows, driver: Driver, method: Method, start: Vector | None) -> RateResult:
    """Run a method, unless the data alone decide."""
    links = Links(network.capacity, *flows.census())
    if len(links.overfull):
        return _refusal(
            network, flows, links, driver, method, Status.INFEASIBLE, *links.overload(network.link_names)
        )
    # The published methods are given the ceiling of Bai and Raghunathan, which seldom touches their steps.
    ceiling = links.spare[links.limiting].max(initial=0) + 1 if method.as_published else 0.0
    survey = flows.open(links.limiting, links.spare[links.limiting], ceiling)
    if len(survey.unlimited):
        reason = unlimited(survey.unlimited, network.flow_names)
        return _refusal(network, flows, links, driver, method, Status.UNBOUNDED, *reason)

    judge = Judge(flows, links, survey.constant, driver.tol)
    market = Market(flows, links, survey, judge, driver.tol)
    outcome = driver.run(method.steps(market, driver, start), judge)
    if not judge.offers and outcome["status"] != Status.STOPPED:
        # Even a solve with no time at all returns rates worth having.
        market.focus_on_all()
        prices = market.opening_prices(drop=False)[1] if start is None else start[links.live]
        market.settle(prices, *market.respond(prices))
        if judge.verdict():
            outcome = driver.decided(Status.OPTIMAL, "Proved optimal at the starting prices.")
    proof = judge.proof()
    prices = judge.all_prices(*judge.best)
    if len(links.full):
        prices[links.full] = flows.closing_prices(links.full)
    rates, route_prices = flows.answer(links.full, prices[links.full])
    if len(survey.starved):
        starved = labels("flow", survey.starved, network.flow_names)
        outcome["message"] = (
            f"{outcome['message'][:-1]}; the objective leaves out {starved}, held at no rate."
        )
    return RateResult(
        **outcome,
        method=method.name,
        x=rates,
        prices=prices,
        objective=proof.objective + survey.constant,
        bound=max(proof.bound, proof.objective) + survey.constant,
        gap=proof.gap,
        feasible=True,
        violation=proof.violation,
        traffic=proof.traffic,
        route_prices=route_prices,
        residual=proof.residual,
        _network=network,
        _tol=driver.tol,
    )


def _refusal(
    network: Network,
    flows: Flows,
    links: Links,
    driver: Driver,
    method: Method,
    status: Status,
    message: str,
    certificate: Any,
) -> RateResult:
    """The result when there is no optimum. Its rates are the minimum rates."""
    rates, infeasible = flows.minimum_rates(), status == Status.INFEASIBLE
    return RateResult(
        **driver.decided(status, message),
        method=method.name,
        x=rates,
        prices=np.zeros(len(links.spare)),
        objective=math.nan,
        bound=-math.inf if infeasible else math.inf,
        gap=math.nan,
        feasible=not infeasible,
        violation=float(certificate.excess.max()) if infeasible else 0.0,
        certificate=certificate,
        traffic=np.zeros(len(links.spare)) if links.reserved is None else links.reserved,
        route_prices=np.zeros(len(rates)),
        residual=math.nan,
        _network=network,
    )
