"""Ranges of supply, fixed potentials and the greatest flow, against closed forms and other solvers."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import pricewise as pw
from pricewise.costs import Linear, Power, Quadratic, Queueing

seeds = st.integers(0, 10_000)


def random_arcs(seed):
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(2, 9))
    tail = rng.integers(0, nodes, rng.integers(1, 4 * nodes))
    head = (tail + rng.integers(1, nodes, len(tail))) % nodes
    return tail, head, np.eye(nodes)[head].T - np.eye(nodes)[tail].T, rng


@pytest.mark.parametrize("method", ["auto", "subgradient"])
def test_the_cheaper_plant_makes_all_that_it_can(method):
    problem = pw.NetworkFlow(
        ["near", "far"], ["town", "town"], {"town": -7}, Linear([1, 3]), max_supply={"near": 5, "far": 9}
    )
    result = problem.solve(method, max_iter=50)
    assert result.feasible and result.bound <= 11 <= result.objective
    if method == "auto":
        assert result.success and result.x.tolist() == [5, 2]
        assert result.potential_dict() == {"town": -3, "near": -2, "far": 0}
        assert result.tables()["nodes"]["supply"].tolist() == [-7, 5, 2]


def test_three_reservoirs_meet_at_the_level_that_conserves():
    level = np.array([100.0, 80, 30])
    problem = pw.NetworkFlow([0, 1, 2], [3, 3, 3], 0, Power(3, [2, 1, 4]), potential=[*level, np.nan])
    result = problem.solve(tol=1e-12)
    drop = level - result.prices[3]
    assert result.success and result.prices[:3].tolist() == level.tolist()
    np.testing.assert_allclose(result.x, np.sign(drop) * np.sqrt(np.abs(drop) / [2, 1, 4]), rtol=1e-5)
    np.testing.assert_allclose(result.supply, [*result.x, 0], atol=1e-12)
    assert problem.solve(warm_start=result).iterations == 0


@pytest.mark.parametrize("level", [0, 1e7, -1e5])
def test_the_datum_of_fixed_potentials_loosens_nothing(level):
    result = pw.NetworkFlow([0, 1, 0], [1, 2, 2], [0, 0, -1], Power(3), potential={0: level}).solve()
    assert result.success and result.x[0] == pytest.approx(2**0.5 - 1, rel=2e-4) and result.prices[0] == level
    assert (
        result.objective
        == result.history["objective"][-1]
        == pytest.approx((2 - 2**0.5) ** 2 / 3 - level, abs=1e-8)
    )


def test_a_slack_bus_takes_up_the_imbalance():
    tail, head, supply, resistance = pw.gallery.grid_network(20)
    balanced = pw.NetworkFlow(tail, head, supply, Quadratic(resistance)).solve()
    slack = pw.NetworkFlow(tail, head, [0, *supply[1:]], Quadratic(resistance), potential={0: 230}).solve(
        tol=1e-11
    )
    assert slack.success and slack.supply[0] == pytest.approx(supply[0])
    np.testing.assert_allclose(slack.prices, 230 + balanced.prices - balanced.prices[0], atol=1e-4)


@given(seeds)
@pytest.mark.parametrize("curved", [False, True])
def test_ranges_and_markets_prove_their_status(curved, seed):
    tail, head, a, rng = random_arcs(seed)
    nodes, arcs = a.shape
    supply, price, upper = (
        rng.integers(-3, 4, nodes),
        rng.integers(0, 5, arcs),
        rng.choice([2, 9, np.inf], arcs),
    )
    least, most = (supply + sign * rng.choice([0, 0, 2, np.inf], nodes) for sign in (-1, 1))
    level = np.where(rng.random(nodes) < 0.4, rng.integers(-5, 5, nodes), np.nan)
    cost, earned = Quadratic(1.0 * curved) + Linear(price), np.nan_to_num(level)
    result = pw.NetworkFlow(
        tail, head, supply, cost, lower=0, upper=upper, min_supply=least, max_supply=most, potential=level
    ).solve()
    bounds = np.r_[np.c_[0 * price, upper], np.c_[least, most]]
    costs = np.r_[price, -earned] * (not curved)
    peer = linprog(
        costs, A_eq=np.c_[a, np.eye(nodes)], b_eq=0 * supply, bounds=bounds, options={"presolve": False}
    )
    assert result.status == {0: "optimal", 2: "infeasible", 3: "unbounded"}[peer.status]
    if result.status == "infeasible":
        inside = np.isin(np.arange(nodes), result.certificate.nodes)
        over = least[inside].sum() - upper[inside[tail] & ~inside[head]].sum()
        under = -most[inside].sum() - upper[inside[head] & ~inside[tail]].sum()
        assert 0 < result.certificate.shortfall == max(over, under)
    elif result.status == "unbounded":
        path = result.certificate.arcs
        assert (head[path[:-1]] == tail[path[1:]]).all() and np.isinf(upper[path]).all()
        assert (
            0 > result.certificate.cost == price[path].sum() - earned[tail[path[0]]] + earned[head[path[-1]]]
        )
    else:
        assert np.abs(a @ result.x + result.supply).max() < 1e-12
        assert (least <= result.supply).all() and (result.supply <= most).all()
        objective = cost.value(result.x).sum() - earned @ result.supply
        gain, reduced = result.prices - earned, -a.T @ result.prices - price
        best = np.clip(reduced, 0, upper) if curved else np.where(reduced > 0, upper, 0)
        ends = np.where(gain > 0, least, np.where(gain < 0, most, 0))
        bound = gain @ ends - reduced @ best + curved * best @ best / 2
        assert result.objective == pytest.approx(objective) and bound == pytest.approx(objective, abs=1e-5)
        assert curved or result.objective == pytest.approx(peer.fun)


@given(seeds)
def test_max_flow_agrees_with_networkx(seed):
    tail, head, a, rng = random_arcs(seed)
    graph = nx.empty_graph(len(a), nx.DiGraph)
    for ends in zip(tail.tolist(), head.tolist(), strict=True):
        graph.add_edge(*ends, weight=int(rng.integers(9)), capacity=int(rng.integers(6)))
    result, theirs = pw.NetworkFlow.from_graph(graph).max_flow(0, 1), nx.max_flow_min_cost(graph, 0, 1)
    assert result.success and result.objective == result.bound == nx.cost_of_flow(graph, theirs)
    side = set(result.min_cut.nodes.tolist())
    across = sum(c for i, j, c in graph.edges(data="capacity") if i in side and j not in side)
    assert 0 in side and 1 not in side
    assert result.throughput == across == result.min_cut.most == nx.maximum_flow_value(graph, 0, 1)


def test_max_flow_takes_supplies_as_limits_and_curved_costs():
    arcs = ["a", "b", "m"], ["m", "m", "z"], {"a": 9, "b": 0.4, "z": -5}
    result = pw.NetworkFlow(*arcs, Quadratic([1, 1, 1]), lower=0, upper=[9, 9, 1.3]).max_flow(tol=1e-12)
    assert result.success and result.throughput == pytest.approx(1.3, rel=1e-15)
    np.testing.assert_allclose(result.x, [0.9, 0.4, 1.3], atol=1e-6)
    assert result.min_cut.arcs.tolist() == [2]


def test_max_flow_without_a_limit_or_through_a_full_queue():
    endless = pw.NetworkFlow([0, 1], [1, 2], 0, Linear(1)).max_flow(0, [2])
    assert endless.status == "unbounded" and endless.certificate.arcs.tolist() == [0, 1]
    queue = pw.NetworkFlow([0, 1], [1, 2], 0, Queueing([3, 2])).max_flow(0, 2)
    assert queue.status == "infeasible" and queue.throughput == 2 and "arc 1 at a bound" in queue.message


@pytest.mark.parametrize("side", ["dual", "primal"])
def test_markets_in_a_decomposition(side):
    """Two traders earn 4 and 2 a unit on a line that has room for 5."""
    traders = [pw.NetworkFlow([0], [1], 0, Linear(1), upper=3, potential=[gain, 0]) for gain in (5, 3)]
    result = pw.Decomposition(traders, resources=pw.Resources([sp.eye_array(1)] * 2, [5])).solve(side=side)
    assert result.success and result.objective == pytest.approx(-16, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "ends", "words"),
    [
        ({"max_supply": {"a": 0.5}}, (), "leave node 'a' no supply"),
        ({"min_supply": [0, 0, 0]}, (), r"one for each node \(2\)"),
        ({"potential": {"a": np.inf}}, (), "potential must be finite"),
        ({"potential": {"q": 1}}, (), "names node 'q'"),
        ({"potential": {"a": 1}}, (), "node 'a' may both send and take"),
        ({}, ("a",), "both a source and a target"),
        ({}, ("a", ["a", "b"]), "both have node 'a'"),
        ({}, ("a", "q"), "target names node 'q'"),
    ],
)
def test_bad_supplies(options, ends, words):
    with pytest.raises(ValueError, match=words):
        pw.NetworkFlow([0], [1], [1, -1], Linear(1), node_names="ab", **options).max_flow(*ends)
