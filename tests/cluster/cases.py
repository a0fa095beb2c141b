"""Problems for the cluster's tests, and a check of rates that shares nothing with the solver."""

import time

import numpy as np
import scipy.sparse as sp

import pricewise as pw


def check_log_rates(data, result):
    """The optimality conditions for weighted logarithms."""
    routes, capacity, weight = data
    assert result.status == "optimal"
    traffic, route_prices = routes @ result.x, routes.T @ result.prices
    assert (traffic <= capacity * (1 + 1e-12)).all()
    assert (result.prices >= 0).all()
    np.testing.assert_allclose(result.x * route_prices, weight, rtol=2e-6)
    bound = weight @ (np.log(weight / route_prices) - 1) + result.prices @ capacity
    assert bound - weight @ np.log(result.x) <= 1.001e-8 * weight.sum()
    np.testing.assert_allclose(result.traffic, traffic, rtol=1e-12)
    np.testing.assert_allclose(result.route_prices, route_prices, rtol=1e-12)


def untidy(seed):
    """Shares, rate bounds, mixed utilities, and closed, endless and empty links."""
    rng, u = np.random.default_rng(seed), pw.utilities
    links, flows = rng.integers(2, 12), rng.integers(1, 25)
    routes = (rng.random((links, flows)) < 0.3) * rng.choice([1, 1, 0.5], (links, flows))
    routes[0, rng.random(flows) < 0.97] = 1
    capacity = rng.choice([0, np.inf, 1, 3, 10], links, p=[0.05, 0.1, 0.25, 0.3, 0.3])
    capacity[0] = 20
    weight, kinds = rng.choice([0, 1, 2, 0.1], flows, p=[0.1, 0.3, 0.3, 0.3]), rng.integers(0, 4, flows)
    scales = rng.uniform(0.5, 2, flows)[kinds == 3]
    closure = u.Custom(
        lambda x: scales * np.log1p(x), lambda x: scales / (1 + x), lambda x: -scales / (1 + x) ** 2
    )
    parts = [u.Log(weight[kinds == 0]), u.AlphaFair(2, weight[kinds == 1]), u.Quadratic(4.0), closure]
    mixed = u.Mixed([(kinds == k, part) for k, part in enumerate(parts)])
    utility = [u.Log(weight), u.Log(weight, shift=rng.choice([0, 1.0], flows)), mixed][seed % 3]
    low = rng.choice([0, 0.5], flows, p=[0.85, 0.15]) * (seed % 2)
    return pw.RateControl(
        sp.csr_array(routes), capacity, utility, min_rate=low, max_rate=rng.choice([1, np.inf], flows)
    )


class Buyer:
    """Minimises -weight × log x, and does `act(self)` before each reply."""

    public_size = 1

    def __init__(self, weight, act=None):
        self.weight, self.act, self.calls = weight, act, 0

    def respond(self, prices):
        self.calls += 1
        if self.act:
            self.act(self)
        x = self.weight / np.maximum(prices, self.weight / 100)
        return pw.subsystems.Reply(x, x, -self.weight * np.log(x[0]))


def compute(seconds):
    """Use this much of a core, holding the GIL as Python code does."""
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        pass


def market(buyers, limit=10.0):
    """The buyers share one resource, in proportion to their weights at the optimum."""
    return pw.Decomposition(buyers, resources=pw.Resources([np.ones((1, 1))] * len(buyers), [limit]))


def check_market(weights, result, limit=10.0):
    weights = np.asarray(weights, float)
    best = -weights @ np.log(limit * weights / weights.sum())
    assert result.status == "optimal"
    assert abs(result.objective - best) <= 2e-6 * abs(best)
    assert np.sum(result.x) <= limit * (1 + 1e-6)
