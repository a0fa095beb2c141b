"""Published values, closed forms and other solvers."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import pricewise as pw
from tests.flow.cases import LINEAR, check, untidy


def five_nodes(load=1.0):
    tail, head, supply, capacity = pw.gallery.five_node_network()
    return pw.NetworkFlow(tail, head, load * supply, pw.costs.Queueing(capacity))


def incidence(tail, head, nodes):
    arcs = np.arange(len(tail))
    entries = np.repeat([-1.0, 1.0], len(tail))
    return sp.csr_array((entries, (np.r_[tail, head], np.r_[arcs, arcs])), shape=(nodes, len(tail)))


def test_the_notes_optimum():
    result = five_nodes().solve()
    assert result.success and result.objective == pytest.approx(2.4764815, abs=1e-7)
    assert result.prices[-1] == 0 and np.abs(result.surplus).max() < 1e-15


def test_the_notes_hundred_steps_of_size_one():
    result = five_nodes().solve("subgradient", step=1.0, max_iter=100)
    assert result.status == "iteration_limit"
    assert result.history["residual"][-1] == pytest.approx(4.64e-3, abs=5e-6)
    assert result.bound == pytest.approx(2.476430, abs=1e-6)
    assert result.prices[-1] == 0
    assert result.feasible and result.violation < 1e-15 and 2.4764815 < result.objective < 2.477


def test_the_notes_step_of_three_does_not_converge():
    result = five_nodes().solve("subgradient", step=3.0, max_iter=1000)
    assert not result.success and result.history["residual"][-100:].min() > 0.1


@pytest.mark.parametrize("step", [None, 1.0, pw.steps.Polyak(2.476481506)])
def test_potential_updates_reach_the_optimum(step):
    result = five_nodes().solve("subgradient", step=step, tol=1e-7)
    assert result.success and result.objective == pytest.approx(2.4764815, abs=1e-6)


def test_potential_updates_bracket_a_linear_optimum():
    tail, head, supply, _ = pw.gallery.five_node_network()
    problem = pw.NetworkFlow(tail, head, supply, pw.costs.Linear([1, 5, 3, 4, 1, 6, 7]))
    result, best = problem.solve("subgradient", max_iter=500), problem.solve().objective
    assert result.feasible and result.bound - 1e-12 <= best <= result.objective + 1e-12 and result.gap < 0.02


@pytest.mark.parametrize(
    "network", [pw.gallery.grid_network(6), pw.gallery.grid_network(40), pw.gallery.expander_network(500)]
)
def test_resistors_obey_kirchhoff(network):
    tail, head, supply, resistance = network
    a = incidence(tail, head, len(supply))
    voltage = np.r_[spsolve((a @ sp.diags_array(1 / resistance) @ a.T)[:-1, :-1].tocsc(), supply[:-1]), 0]
    result = pw.NetworkFlow(tail, head, supply, pw.costs.Quadratic(resistance)).solve()
    assert result.success and result.iterations == 1
    np.testing.assert_allclose(result.prices, voltage, atol=1e-7 * np.abs(voltage).max())
    np.testing.assert_allclose(result.x, -(a.T @ voltage) / resistance, atol=1e-6)


@pytest.mark.parametrize("exponent", [1.2, 1.5, 2.852, 3, 8])
def test_parallel_pipes_share_by_the_closed_form(exponent):
    weight = np.array([1.0, 4, 9])
    result = pw.NetworkFlow([0, 1, 0], [1, 0, 1], [5, -5], pw.costs.Power(exponent, weight)).solve(tol=1e-13)
    share = weight ** (-1 / (exponent - 1))
    np.testing.assert_allclose(result.x, 5 * share / share.sum() * [1, -1, 1], atol=1e-5)


def test_braess_paradox():
    """Roads of 10x, 50 + x and 10 + x: six drivers each need 83 without the link and 92 with it."""
    times = []
    for link in (0, np.inf):
        cost = pw.costs.BPR([1e-9, 50, 50, 1e-9, 10], 1, alpha=[1e10, 0.02, 0.02, 1e10, 0.1], beta=1)
        problem = pw.NetworkFlow([0, 0, 1, 2, 1], [1, 2, 3, 3, 2], [6, 0, 0, -6], cost, upper={4: link})
        times.append(problem.solve(tol=1e-12).prices[0])
    assert times == pytest.approx([83, 92], abs=1e-4)


def test_a_potential_is_the_cost_of_more_supply():
    tail, head, supply, capacity = pw.gallery.five_node_network()
    more, less = (
        pw.NetworkFlow(tail, head, supply + d * np.array([0, 1, 0, 0, -1]), pw.costs.Queueing(capacity))
        for d in (1e-4, -1e-4)
    )
    slope = (more.solve(tol=1e-13).objective - less.solve(tol=1e-13).objective) / 2e-4
    assert five_nodes().solve(tol=1e-13).prices[1] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("spare", [1e-2, 1e-4, 1e-6])
def test_queues_close_to_saturation(spare):
    capacity = np.array([1.0, 4.0, 9.0])
    demand = 14 * (1 - spare)
    result = pw.NetworkFlow([0, 0, 0], [1, 1, 1], [demand, -demand], pw.costs.Queueing(capacity)).solve()
    assert result.success and result.objective == pytest.approx(36 / (14 - demand) - 3, rel=2e-8)


@pytest.mark.parametrize("network", [pw.gallery.grid_network(75, 1), pw.gallery.expander_network(4500, 1)])
def test_large_queueing_networks_carry_their_proof(network):
    tail, head, supply, capacity = network
    result = pw.NetworkFlow(tail, head, supply, pw.costs.Queueing(capacity)).solve()
    drop = np.maximum(result.prices[tail] - result.prices[head], 0)
    bound = result.prices @ supply - (np.maximum(np.sqrt(capacity * drop) - 1, 0) ** 2).sum()
    assert result.success and result.iterations <= 15 and result.x.min() >= 0
    assert (result.x / (capacity - result.x)).sum() == pytest.approx(bound, rel=1e-8)
    assert np.abs(incidence(tail, head, len(supply)) @ result.x + supply).max() < 1e-11


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("netgen_8_08a", 142274536),
        ("netgen_8_10a", 369269289),
        ("netgen_8_13a", 1184953451),
        ("gridgen_Network1", 250408004),
        ("circulation_100_0_10", -352582),
        ("transport_40x30", 42667),
        ("assignment_50x50", 50),
    ],
)
def test_dimacs_files_reach_their_optima_in_whole_numbers(public_data, name, optimum):
    result = pw.io.read_dimacs(public_data / "dimacs" / f"{name}.min").solve()
    assert result.success and result.objective == result.bound == optimum and result.violation == 0
    assert (result.x == np.rint(result.x)).all() and (result.prices == np.rint(result.prices)).all()


def test_linear_costs_agree_with_highs():
    seen = set()
    for seed in range(1500):
        case = untidy(seed, 20)
        if (case.family != LINEAR).any() or not 0.1 < case.unit.max() * np.abs(case.price).max() < 1e3:
            continue
        if np.nan_to_num(case.upper, posinf=0).max() > 1e3 or case.unit.max() < 0.1:
            continue
        a, bounds = incidence(case.tail, case.head, len(case.supply)), np.c_[case.lower, case.upper]
        peer = linprog(case.price, A_eq=a, b_eq=-case.supply, bounds=bounds, options={"presolve": False})
        result = case.problem().solve()
        check(case, result)
        assert result.status == {0: "optimal", 2: "infeasible", 3: "unbounded"}[peer.status]
        assert not result.success or result.objective == pytest.approx(peer.fun, rel=1e-9, abs=1e-9)
        seen.add(result.status)
    assert len(seen) == 3


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_graphs_agree_with_networkx(kind):
    rng, graph = np.random.default_rng(3), kind()
    for i in range(12):
        graph.add_edge(f"n{i}", f"n{(i + 1) % 12}", weight=50)
    for a, b in rng.integers(0, 12, (50, 2)).tolist():
        if b != (a + 1) % 12:
            graph.add_edge(f"n{a}", f"n{b}", weight=int(rng.integers(-2, 9)), capacity=int(rng.integers(6)))
    nx.set_node_attributes(graph, {"n0": -9, "n5": 4, "n7": 5}, "demand")
    best, theirs = nx.network_simplex(graph)
    result = pw.NetworkFlow.from_graph(graph).solve()
    ours = result.flow_dict()
    assert result.objective == best
    assert {a: set(out) for a, out in ours.items()} == {a: set(out) for a, out in theirs.items()}
    if graph.is_multigraph():
        assert sum(ours[a][b][k] * w for a, b, k, w in graph.edges(keys=True, data="weight")) == best
    else:
        assert nx.cost_of_flow(graph, ours) == best
