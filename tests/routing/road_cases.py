"""Seeded road problems, and Wardrop's conditions checked from their data with NumPy alone."""

from types import SimpleNamespace

import numpy as np

import pricewise as pw

COSTS = ("bpr", "system", "powers", "queue", "toll", "custom", "mixed", "linear")
UTILITIES = (None, "quadratic", "log", "linear", "shifted", "custom")


def road_case(seed, cost="bpr", utility=None, capacities=False, classes=False, nodes=8, unit=1.0, minute=1.0):
    """A two-way ring with chords, some of them parallel. Traffic is in `unit`s, and time in `minute`s."""
    rng = np.random.default_rng(seed)
    ring, chords = np.arange(nodes), rng.integers(nodes, size=(2, 2 * nodes))
    tail, head = np.r_[ring, np.roll(ring, 1), chords[0]], np.r_[np.roll(ring, 1), ring, chords[1]]
    links, count = len(tail), 3 * nodes
    source, target = rng.integers(nodes, size=(2, count))
    demand = rng.lognormal(0, 1.5, count) * (rng.random(count) < 0.9) * unit
    case = SimpleNamespace(tail=tail, head=head, source=source, target=target, demand=demand, nodes=nodes)
    case.equivalent, case.charges, case.vehicle = np.ones(count), np.zeros((1, links)), np.zeros(count, int)
    case.options = {}
    if classes:
        case.vehicle, toll = rng.integers(2, size=count), rng.uniform(0, 2, links) * minute
        closed = (np.arange(links) >= 2 * nodes) & (rng.random(links) < 0.3)
        case.equivalent = np.array([1, 2.5])[case.vehicle]
        case.charges = np.array([0 * toll, np.where(closed, np.inf, toll)])
        kinds = {0: pw.VehicleClass(), 1: pw.VehicleClass(2.5, toll=toll, closed=closed)}
        case.options = {"classes": kinds, "vehicle_class": case.vehicle}

    # Limits are a little above the traffic of a routing that goes one way round the ring or the other.
    onward = (ring[:, None] - source) % nodes < (target - source) % nodes
    back = ~onward & (source != target)
    fits = np.r_[np.roll(back, 1, 0), np.roll(onward, 1, 0), np.zeros((2 * nodes, count))]
    fits = fits @ (demand * case.equivalent) / 2 + 0.1 * unit
    case.capacity = np.where(rng.random(links) < 0.7, fits * rng.uniform(1, 1.1, links), np.inf)
    case.capacity = case.capacity if capacities else np.full(links, np.inf)
    case.options["cost"], case.slope = _cost(cost, rng, fits, unit, minute)
    case.options["utility"], case.marginal = _utility(utility, rng, demand + unit, minute)
    case.problem = pw.Routing(tail, head, source, target, demand, capacity=case.capacity, **case.options)
    return case


def _cost(name, rng, fits, unit, minute):
    """A cost, and its slope written out."""
    links = len(fits)
    time = rng.uniform(0.5, 3, links) * (rng.random(links) < 0.9) * minute
    size, toll = rng.uniform(1, 6, links) * unit, rng.uniform(0, 2, links) * minute
    beta = rng.choice([0, 0.5, 1, 2.7, 4, 9], links) if name == "powers" else 4.0
    room = fits * rng.uniform(1.01, 1.5, links)

    def road(x, factor=1):
        return time * (1 + 0.15 * factor * (x / size) ** beta)

    if name == "queue":
        return pw.costs.Queueing(room, unit * minute), lambda x: unit * minute * room / (room - x) ** 2
    if name == "custom":
        # Davidson's curve is steep and a cosh is flat at first, so between them they try the parabolas.
        value, slope = (
            (lambda x, t, s: t * (x + s * np.cosh(x / s))),
            (lambda x, t, s: t * (1 + np.sinh(x / s))),
        )
        return pw.costs.Custom(value, slope, args=[time, 3 * size], lower=0), lambda x: slope(
            x, time, 3 * size
        )
    if name == "mixed":
        odd = np.arange(links) % 2 == 1
        parts = [(odd, pw.costs.Quadratic((time / size)[odd])), (~odd, pw.costs.Linear(toll[~odd]))]
        return pw.costs.Mixed(parts), lambda x: np.where(odd, time / size * x, toll)
    return {
        "system": (pw.costs.BPR(time, size, total=True), lambda x: road(x, 5)),
        "toll": (pw.costs.BPR(time, size) + pw.costs.Linear(toll), lambda x: road(x) + toll),
        "linear": (pw.costs.Linear(toll), lambda x: toll),
    }.get(name, (pw.costs.BPR(time, size, beta=beta), road))


def _utility(name, rng, size, minute):
    """A utility, and its derivative written out."""
    worth, peak = rng.uniform(2, 12, len(size)) * minute, size * rng.uniform(0.5, 2, len(size))
    falling = (
        lambda x, w, p: -w * p * np.exp(-x / p),
        lambda x, w, p: w * np.exp(-x / p),
        lambda x, w, p: -w / p * np.exp(-x / p),
    )
    return {
        None: (None, None),
        "quadratic": (pw.utilities.Quadratic(peak, worth), lambda x: worth * np.maximum(1 - x / peak, 0)),
        "log": (pw.utilities.Log(worth * peak / 4), lambda x: worth * peak / 4 / x),
        "linear": (pw.utilities.Linear(worth), lambda x: worth),
        "shifted": (pw.utilities.Log(worth * peak, peak), lambda x: worth * peak / (x + peak)),
        "custom": (pw.utilities.Custom(*falling, args=[worth, peak]), lambda x: falling[1](x, worth, peak)),
    }[name]


def distances(case, lengths):
    table = np.full((case.nodes, case.nodes), np.inf)
    np.minimum.at(table, (case.tail, case.head), lengths)
    np.fill_diagonal(table, 0)
    for k in range(case.nodes):
        table = np.minimum(table, table[:, [k]] + table[[k]])
    return table[case.source, case.target]


def assert_wardrop(case, result, tol=2e-6):
    """Used paths are cheapest, rates are best responses, and only full links have tolls."""
    assert result.success, result.message
    routes, owner, x = result.routes.toarray(), result.owner, result.x
    ends = np.eye(case.nodes)
    assert np.array_equal(
        (ends[case.head] - ends[case.tail]).T @ routes, (ends[case.target] - ends[case.source])[owner].T
    )
    traffic, rates = routes @ (x * case.equivalent[owner]), np.bincount(owner, x, len(case.demand))
    np.testing.assert_allclose(result.traffic, traffic, rtol=1e-12)
    assert (x > 0).all() and (traffic <= case.capacity * (1 + 2e-10)).all()
    tolls = np.where(traffic >= case.capacity * (1 - tol), result.tolls, 0)
    prices = case.slope(traffic) + tolls + case.charges
    cheapest = np.array([distances(case, row) for row in prices])[case.vehicle, np.arange(len(rates))]
    paid = np.where(routes > 0, prices[case.vehicle[owner]].T, 0).sum(axis=0)
    spent = np.bincount(owner, x * paid, len(rates))
    np.testing.assert_allclose(result.route_prices, cheapest, rtol=tol)
    if case.marginal is None:
        np.testing.assert_allclose(rates, case.demand, rtol=1e-12)
        assert (spent <= rates * cheapest * (1 + tol)).all()
        return
    asked = case.demand > 0
    with np.errstate(divide="ignore"):
        less, more = (case.marginal(rates * (1 + sign * tol)) for sign in (-1, 1))
    assert (rates <= case.demand * (1 + 1e-12)).all()
    assert (spent[asked] <= rates[asked] * np.maximum(cheapest, less)[asked] * (1 + 2 * tol)).all()
    assert ((less >= cheapest * (1 - tol)) | (rates <= tol * case.demand)).all()
    assert ((more <= cheapest * (1 + tol)) | (rates >= case.demand * (1 - tol))).all()
