"""Plain NumPy statements of rate control, which share no code with the package."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import pricewise as pw


@dataclass
class Case:
    """Utilities weight × (x + shift)^(1-α) / (1-α). Only logarithms have a shift."""

    routes: object
    capacity: np.ndarray
    weight: np.ndarray
    alpha: object = 1.0
    shift: object = 0.0
    low: object = 0.0
    high: object = np.inf

    def __post_init__(self):
        self.routes = sp.csr_array(self.routes, dtype=float)
        self.capacity = np.zeros(self.routes.shape[0]) + self.capacity
        for name in ("weight", "alpha", "shift", "low", "high"):
            setattr(self, name, np.zeros(self.routes.shape[1]) + getattr(self, name))

    def problem(self):
        u, log = pw.utilities, self.shift > 0
        utility = u.AlphaFair(self.alpha, self.weight)
        if log.any():
            rest = u.AlphaFair(self.alpha[~log], self.weight[~log])
            utility = u.Mixed([(log, u.Log(self.weight[log], self.shift[log])), (~log, rest)])
        return pw.RateControl(self.routes, self.capacity, utility, min_rate=self.low, max_rate=self.high)

    def utilities(self, x):
        z, alpha = x + self.shift, self.alpha
        with np.errstate(all="ignore"):
            plain = np.where(alpha == 1, np.log(z), z ** (1 - alpha) / (1 - alpha))
            return np.where(self.weight > 0, self.weight * plain, 0)

    def marginals(self, x):
        with np.errstate(all="ignore"):
            return np.where(self.weight > 0, self.weight * (x + self.shift) ** -self.alpha, 0)


def assert_feasible(case, x):
    assert (x >= case.low).all()
    assert (x <= case.high).all()
    assert (case.routes @ x <= case.capacity * (1 + 1e-12)).all()


def assert_optimal(case, result, tol=1e-8):
    """The Karush-Kuhn-Tucker conditions, each in relative terms, and the reported figures."""
    assert result.status == "optimal", result
    x, prices, near = result.x, result.prices, 101 * tol
    assert_feasible(case, x)
    assert (prices >= 0).all()
    traffic, route_prices = case.routes @ x, case.routes.T @ prices
    marginals = case.marginals(np.maximum(x, 1e-300))  # a best response may underflow
    np.testing.assert_allclose(result.traffic, traffic, rtol=1e-11)
    np.testing.assert_allclose(result.route_prices, route_prices, rtol=1e-11)

    factor = (1 + near) ** np.maximum(case.alpha, 1)
    assert ((marginals <= route_prices * factor) | (x >= case.high * (1 - near))).all(), "a flow wants more"
    assert ((marginals * factor >= route_prices) | (x <= case.low * (1 + near) + 1e-300)).all(), (
        "a flow wants less"
    )
    entries = case.routes.tocoo()
    slack = (traffic < case.capacity * (1 - near))[entries.row] & (case.high > case.low)[entries.col]
    worth = np.maximum(route_prices, marginals)[entries.col]
    shows = (
        (prices[entries.row] * entries.data > near * worth)
        & np.isfinite(worth)
        & (case.weight > 0)[entries.col]
    )
    assert not (slack & shows).any(), "a slack link has a price"

    utilities = case.utilities(x)
    counted = np.isfinite(utilities)
    size = np.abs(utilities[counted]).sum()
    assert abs(result.objective - utilities[counted].sum()) <= 1e-11 * (
        size + case.weight.sum() * (case.alpha == 1).any()
    )
    priced = np.isfinite(prices) & (prices > 0)
    spending = np.where(np.isfinite(marginals), marginals, 0) @ x
    unused = prices[priced] @ (case.capacity - traffic)[priced]
    assert unused <= 1.01 * tol * spending + 1e-14 * (prices[priced] @ case.capacity[priced])
    assert result.objective <= result.bound <= result.objective + 1.01 * tol * spending + 1e-15 * size


def clarabel_optimum(case):
    """The optimal utility and rates, from a conic solver."""
    import cvxpy as cp

    x = cp.Variable(case.routes.shape[1])
    total = 0
    for alpha in np.unique(case.alpha):
        own = np.flatnonzero((case.alpha == alpha) & (case.weight > 0))
        z = x[own] + case.shift[own]
        total += case.weight[own] @ (cp.log(z) if alpha == 1 else cp.power(z, 1 - alpha) / (1 - alpha))
    finite, capped = np.isfinite(case.capacity), np.isfinite(case.high)
    rules = [case.routes[finite] @ x <= case.capacity[finite], x >= case.low, x[capped] <= case.high[capped]]
    return cp.Problem(cp.Maximize(total), rules).solve(solver="CLARABEL"), x.value


def untidy(seed, size=30, alphas=(0.25, 0.5, 1, 1, 2, 4, 8), spread=6):
    """A feasible, bounded problem with a random choice of everything that real networks do."""
    rng = np.random.default_rng(seed)
    links, flows = rng.integers(1, size + 1, 2)

    def sometimes(chance=0.35):
        return rng.random() < chance

    def some(count, share=0.15):
        return rng.random(count) < share

    routes = some((links, flows), rng.choice([0.5, 3, 8]) / links).astype(float)
    routes[rng.integers(0, links, flows), np.arange(flows)] = 1
    if sometimes():
        routes *= rng.uniform(0.05, 2, routes.shape)
    orders = spread if sometimes() else 0.5
    capacity = 10 ** rng.uniform(-orders, orders, links) if sometimes(0.8) else np.ones(links)
    if sometimes():
        twins = rng.integers(0, links, (2, 3))
        routes = np.vstack([routes, routes[twins[0]], routes[twins[0]] + routes[twins[1]]])
        capacity = np.concatenate([capacity, capacity[twins[0]], capacity[twins[0]] + capacity[twins[1]]])
    if sometimes():
        routes = np.hstack([routes, routes[:, rng.integers(0, flows, 4)]])
    links, flows = routes.shape
    capacity *= rng.choice([1, 1, 1e9, 1e-6])
    orders = spread if sometimes() else 0.5
    weight = 10 ** rng.uniform(-orders, orders, flows) if sometimes(0.8) else np.ones(flows)
    alpha = rng.choice(alphas, flows if sometimes(0.2) else 1) + np.zeros(flows)
    fair = 1 / ((routes > 0) * (routes.sum(1) / capacity)[:, None]).max(0)
    shift = np.where(
        some(flows, 0.7 * sometimes()) & (alpha == 1), fair * 10 ** rng.uniform(-1, 1.5, flows), 0
    )
    low = np.where(some(flows, 0.5 * sometimes()), fair * rng.uniform(0, 1, flows), 0)
    high = np.where(some(flows, 0.5 * sometimes()), low + fair * rng.choice([0, 0.3, 1, 3], flows), np.inf)
    if sometimes(0.2):
        weight[some(flows)] = 0
    if sometimes(0.2):
        filled = some(links)
        capacity[filled] = (routes @ low)[filled]
    if sometimes(0.2):
        capacity[some(links)] = np.inf
        high = np.where(routes[np.isfinite(capacity)].any(0), high, low + fair)
    return Case(routes, capacity, weight, alpha, shift, low, high)
