"""Untidy random networks, and a check of any answer in plain NumPy that trusts nothing in the solver."""

from dataclasses import dataclass

import numpy as np

import pricewise as pw

LINEAR, QUADRATIC, POWER, QUEUEING, ROAD, COSH = range(6)


@dataclass
class Case:
    """Arc j costs price × x plus weight × unit × f(x / unit), with f by its family."""

    tail: np.ndarray
    head: np.ndarray
    supply: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    family: np.ndarray
    price: np.ndarray
    weight: np.ndarray
    unit: np.ndarray
    exponent: np.ndarray

    def cost(self):
        def part(family):
            at = self.family == family
            w, u, p = self.weight[at], self.unit[at], self.exponent[at]
            return at, [
                lambda: pw.costs.Linear(0),
                lambda: pw.costs.Quadratic(w / u),
                lambda: pw.costs.Power(p, w / u ** (p - 1)),
                lambda: pw.costs.Queueing(u, w * u),
                lambda: pw.costs.BPR(w, u),
                lambda: pw.costs.Custom(lambda x: w * u * np.cosh(x / u), lambda x: w * np.sinh(x / u)),
            ][family]()

        return pw.costs.Mixed(map(part, np.unique(self.family))) + pw.costs.Linear(self.price)

    def problem(self):
        return pw.NetworkFlow(
            self.tail, self.head, self.supply, self.cost(), lower=self.lower, upper=self.upper
        )

    def curve(self, x):
        """Each arc's cost and slope."""
        with np.errstate(all="ignore"):
            r, p = x / self.unit, self.exponent
            values = [0 * r, r * r / 2, abs(r) ** p / p, r / (1 - r), r + 0.03 * r**5, np.cosh(r)]
            slopes = [0 * r, r, np.sign(r) * abs(r) ** (p - 1), (1 - r) ** -2.0, 1 + 0.15 * r**4, np.sinh(r)]
            value, slope = np.choose(self.family, values), np.choose(self.family, slopes)
            return self.price * x + self.weight * self.unit * value, self.price + self.weight * slope

    def surplus(self, x):
        nodes, x = len(self.supply), x * (self.tail != self.head)
        return np.bincount(self.head, x, nodes) - np.bincount(self.tail, x, nodes) + self.supply

    def dual_value(self, potentials):
        drop = potentials[self.tail] - potentials[self.head]
        low, high = (np.arcsinh(np.clip(end / self.unit, -1e60, 1e60)) for end in (self.lower, self.upper))
        for _ in range(75):
            middle = (low + high) / 2
            below = self.curve(self.unit * np.sinh(middle))[1] < drop
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        x = np.clip(self.unit * np.sinh(low), self.lower, self.upper)
        blur = 1e-14 * (abs(potentials[self.tail]) + abs(potentials[self.head]))
        level = (self.family == LINEAR) & (abs(drop - self.price) <= blur)
        x = np.where(level, np.clip(0, self.lower, self.upper), x)
        return potentials @ self.supply - (drop * x - self.curve(x)[0]).sum()


def untidy(seed, most_nodes=12):
    """Loops, parallel arcs, loose nodes, odd bounds, negative costs, tight cuts and odd units."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(max(1, most_nodes // 12), most_nodes + 1))
    arcs = int(rng.integers(1, 5 * nodes + 1))
    tail = rng.integers(0, nodes, arcs)
    head = (tail + rng.integers(-4, 5, arcs)) % nodes if rng.random() < 0.3 else rng.integers(0, nodes, arcs)
    menu = [[LINEAR], [LINEAR], [int(rng.integers(1, 5))], range(5), range(5 + (rng.random() < 0.3))]
    family = rng.choice(menu[rng.integers(5)], arcs)
    integral = rng.random() < 0.5

    def draw(low, high, size=arcs):
        values = rng.uniform(low, high, size)
        return np.rint(values) if integral else values

    def some(*shares):
        return rng.random(arcs) < rng.choice(shares)

    upper, lower = draw(1, 9), np.zeros(arcs)
    one_way = np.isin(family, (QUEUEING, ROAD))
    unit = np.where(family == QUEUEING, upper * np.where(some(0, 0.3), 1.5, 1), draw(1, 5))
    lower = np.where(some(0, 0.3), np.where(one_way, upper / 4, draw(-5, 1)), lower)
    flow = lower + (upper - lower) * rng.uniform(0, rng.choice([0.5, 0.999]), arcs)
    flow = np.maximum(np.floor(flow), lower) if integral else flow
    flow = np.where(some(0, 0.3, 0.9), lower, flow)
    flow = np.where(some(0, 0.3, 0.9) & ((family != QUEUEING) | (rng.random() < 0.1)), upper, flow)
    fixed = some(0, 0.2) & ((family != QUEUEING) | (flow < unit))
    lower, upper = np.where(fixed, flow, lower), np.where(fixed, flow, upper)
    upper = np.where(some(0, 0.3, 1) & (family != QUEUEING), rng.choice([np.inf, np.inf, 1e12]), upper)
    lower = np.where(some(0, 0, 0.2, 1) & ~one_way, -np.inf, lower)
    supply = np.bincount(tail, flow * (tail != head), nodes) - np.bincount(head, flow * (tail != head), nodes)
    if rng.random() < 0.15:
        supply *= 2
    price = draw(rng.choice([0, 0, -3]), 10) * ~some(0, 0.3, 1)
    weight = 10 ** (rng.uniform(-1, 1, arcs) * rng.choice([0, 1, 3]))
    if rng.random() < 0.1:
        # On an arc that runs freely backwards, such a price would call for flows of 1e50.
        price = np.where(some(0.1) & np.isfinite(lower), 1e10, price)
    size, worth = rng.choice([1, 1, 1, 1e-9, 1e12]), rng.choice([1, 1, 1, 1e-7, 1e10])
    exponent = rng.choice([1.2, 1.5, 2, 2.852, 3, 6], arcs)
    scaled = supply * size, lower * size, upper * size, family, price * worth, weight * worth, unit * size
    return Case(tail, head, *scaled, exponent)


def check_flow(case, x):
    assert (case.lower <= x).all() and (x <= case.upper).all()
    scale = max(abs(case.supply).max(), abs(x[case.tail != case.head]).max(initial=0))
    assert abs(case.surplus(x)).max() <= 1e-12 * scale


def check(case, result, tol=1e-8):
    """Fail unless the result proves its own status."""
    if result.status == "infeasible":
        inside = np.isin(np.arange(len(case.supply)), result.certificate.nodes)
        out, back = inside[case.tail] & ~inside[case.head], inside[case.head] & ~inside[case.tail]
        net = case.supply[inside].sum()
        over = net - case.upper[out].sum() + case.lower[back].sum()
        under = case.lower[out].sum() - case.upper[back].sum() - net
        assert abs(result.certificate.shortfall - max(over, under)) <= 1e-11 * abs(
            case.supply
        ).sum() + 1e-12 * max(over, under)
        assert np.array_equal(result.certificate.arcs, np.flatnonzero(out | back))
        if result.certificate.shortfall == 0:
            assert ((case.family == QUEUEING) & (case.upper == case.unit) & (out | back)).any()
    elif result.status == "unbounded":
        arcs, forward = result.certificate.arcs, result.certificate.directions > 0
        start = np.where(forward, case.tail[arcs], case.head[arcs])
        assert np.array_equal(np.roll(start, -1), case.tail[arcs] + case.head[arcs] - start)
        assert np.isinf(np.where(forward, case.upper[arcs], case.lower[arcs])).all()
        assert (case.family[arcs] == LINEAR).all() and case.price[arcs] @ result.certificate.directions < 0
    else:
        assert result.status == "optimal", result.message
        check_flow(case, result.x)
        costs = case.curve(result.x)[0]
        rounding = (
            1e-13
            * (abs(result.prices).max() + case.weight.min())
            * (abs(case.supply).sum() + 1e-6 * case.unit.max())
        )
        allowed = 1.01 * tol * abs(costs).sum() + rounding
        assert abs(costs.sum() - case.dual_value(result.prices)) <= allowed
        assert abs(costs.sum() - result.objective) <= allowed


def planted(seed, most_nodes=12):
    """Flows and prices that span many orders of magnitude, built around a known optimum; and its cost.

    Amounts are multiples of 1/8 and prices of 1/4, so the supplies balance exactly. Huge flows are free.
    """
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, most_nodes + 1))
    arcs = int(rng.integers(nodes, 4 * nodes))
    tail = rng.integers(0, nodes, arcs)
    head = (tail + rng.integers(1, nodes, arcs)) % nodes
    huge, dear = 10.0 ** rng.integers(3, 13, 2)
    potential = rng.integers(0, rng.choice([2, 4, 20]), nodes) * 3.25
    drop = potential[tail] - potential[head]
    large = (rng.random(arcs) < rng.choice([0, 0.3, 0.6])) & (drop >= 0)
    state = np.where(large & (drop > 0), 2, rng.choice(3, arcs, p=[0.4, 0.4, 0.2]))  # idle, between, full
    amount = rng.integers(1, 40, arcs) / 8 + huge * large
    flow = amount * (state > 0)
    upper = np.where(state == 2, flow, flow + rng.choice([0.5, 3, huge, 1e30, np.inf], arcs))
    family = np.where(large, LINEAR, rng.choice([[LINEAR], [QUADRATIC], range(5)][rng.integers(3)], arcs))
    unit = np.where(family == QUEUEING, 8.0, 1.0)
    upper = np.where(family == QUEUEING, np.minimum(upper, unit), upper)
    supply = np.bincount(tail, flow, nodes) - np.bincount(head, flow, nodes)
    ones = np.ones(arcs)
    case = Case(tail, head, supply, 0 * ones, upper, family, 0 * ones, ones, unit, 3 * ones)
    margin = np.choose(state, [rng.choice([0, 1, dear], arcs), 0, -rng.choice([0, 1], arcs)])
    case.price = np.where(large & (state > 0), 0, drop - case.curve(flow)[1] + margin)
    return case, case.curve(flow)[0]
