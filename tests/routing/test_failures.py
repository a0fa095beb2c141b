"""Failures, against linear programs in link flows and against closed forms."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import pricewise as pw
from pricewise.routing._failures import two_way_links


def backbone(seed=0):
    """A ring with chords, and a spur whose failure cuts a node off."""
    rng = np.random.default_rng(seed)
    graph = nx.cycle_graph(6)
    graph.add_edges_from([(0, 3), (1, 4), (5, 6)])
    nx.set_edge_attributes(graph, {edge: rng.uniform(2, 9) for edge in graph.edges}, "capacity")
    pairs = [(0, 2), (2, 5), (4, 0), (6, 1), (3, 6), (1, 3)]
    return graph, {pair: rng.uniform(1, 8) for pair in pairs}


def by_highs(graph, demands, goal):
    """The variables are each demand's flow on each link, its rate, and the greatest load."""
    demands = {pair: size for pair, size in demands.items() if nx.has_path(graph, *pair)}
    graph, count = graph.to_directed(), len(demands)
    capacity = np.array([size for *_, size in graph.edges(data="capacity")])
    ends = np.zeros((count, len(graph), count))
    for d, (source, target) in enumerate(demands):
        ends[d, source, d], ends[d, target, d] = 1, -1
    flows = np.kron(np.eye(count), nx.incidence_matrix(graph, oriented=True).toarray())
    balance = np.c_[flows, ends.reshape(-1, count), np.zeros(len(flows))]
    loads = np.c_[np.tile(np.eye(len(capacity)), count), np.zeros((len(capacity), count)), -capacity]
    whole = goal == "least_load"
    rates = [(size * whole, size) for size in demands.values()]
    bounds = [(0, None)] * flows.shape[1] + rates + [(0, None if whole else 1)]
    cost = np.r_[np.zeros(flows.shape[1]), np.full(count, whole - 1), whole]
    return abs(linprog(cost, loads, 0 * capacity, balance, np.zeros(len(balance)), bounds).fun)


@pytest.mark.parametrize("goal", ["solve", "least_load"])
def test_each_failure_has_the_optimum_of_the_network_without_that_edge(goal):
    graph, demands = backbone()
    problem = pw.Routing.from_graph(
        graph, demands, utility=pw.utilities.Linear() if goal == "solve" else None
    )
    result = problem.fail_each(goal)
    table = result.failures
    assert result.success and result.objective == pytest.approx(by_highs(graph, demands, goal))
    assert sorted(map(sorted, table["link"])) == sorted(map(sorted, graph.edges))
    expected = [
        by_highs(nx.restricted_view(graph, [], [link]).copy(), demands, goal) for link in table["link"]
    ]
    assert table["objective"] == pytest.approx(expected, rel=1e-6)
    assert table["loss"] == pytest.approx(
        (table["objective"] - result.objective) * (-1 if goal == "solve" else 1)
    )
    spur = table["link"].index((5, 6))
    assert table["demands_cut_off"].tolist() == [2 * (k == spur) for k in range(9)]
    assert table["cut_off"][spur] == pytest.approx(result.rates[3] + result.rates[4])
    # Throughput counts what is cut off. A load does not, so such failures come first.
    assert goal == "solve" or spur == 0
    assert (np.diff(table["loss"][goal != "solve" :]) < 1e-6).all()
    again = problem.fail_each(goal, threads=1).failures
    assert again["link"] == table["link"] and np.array_equal(again["objective"], table["objective"])


def test_an_idle_link_still_cuts_off_a_demand_that_got_nothing():
    problem = pw.Routing([0, 1], [1, 2], [0, 0], [1, 2], 5, capacity=1, utility=pw.utilities.Linear([2, 1]))
    table = problem.fail_each().failures
    assert table["demands_cut_off"].tolist() == [2, 1] and table["loss"] == pytest.approx([2, 0])


def test_max_min_takes_its_weights_into_every_failure():
    problem = pw.Routing([0, 0], [1, 1], [0, 0], [1, 1], 100, capacity=[3, 9])
    table = problem.fail_each("max_min", weight=[1, 2]).failures
    assert table["link"] == [1, 0] and table["objective"] == pytest.approx([1, 3])


def braess():
    tail, head = ["s", "s", "a", "a", "b"], ["a", "b", "t", "b", "t"]
    cost = pw.costs.BPR([1e-8, 50, 50, 10, 1e-8], 1, [1e9, 0.02, 0.02, 0.1, 1e9], 1)
    return pw.Routing(tail, head, ["s"], ["t"], 6, cost=cost, link_names=["sa", "sb", "at", "ab", "bt"])


def test_roads_are_ranked_by_travel_time_so_that_braess_paradox_shows():
    result = braess().fail_each()
    table = result.tables()["failures"]
    assert result.total_time == pytest.approx(6 * 92)
    assert (table["link"][-1], table["loss"][-1]) == ("ab", pytest.approx(6 * (83 - 92)))
    assert table["total_time"][0] == pytest.approx(6 * 116)


def test_a_failure_that_leaves_too_little_room_is_infeasible_and_comes_first():
    result = pw.Routing(
        [0, 0], [1, 1], [0], [1], 5, capacity=[4, 6], cost=pw.costs.Linear([1, 2])
    ).fail_each()
    assert result.success and result.failures["link"] == [1, 0]
    assert result.failures["status"] == ["infeasible", "optimal"]
    assert result.failures["loss"] == pytest.approx([np.nan, 4], nan_ok=True)


def test_an_intact_network_without_an_answer_has_no_failures_tried():
    result = pw.Routing([0], [1], [1], [0], 1).fail_each()
    assert result.status == "infeasible" and "No failure was tried" in result.message
    assert all(len(column) == 0 for column in result.failures.values())


def test_parallel_links_fail_with_their_own_reverse():
    tail, head = [0, 1, 1, 0, 0, 2, 1], [1, 0, 0, 1, 2, 2, 2]
    network = pw.Routing(tail, head, [0], [1], 1, capacity=[10, 40, 10, 45, 1, 1, 0])._network
    assert [links.tolist() for links in two_way_links(network)] == [[0, 2], [1, 3], [4], [5]]


def test_chosen_links_fail_alone_or_together():
    ring = pw.Routing.from_graph(nx.cycle_graph("ABC"), {("A", "B"): 6}, cost=pw.costs.Quadratic(1))
    table = ring.fail_each(links=[("B", "A"), ("A", "B"), [("A", "B"), ("B", "C")]]).failures
    assert table["link"] == [("A", "B"), ("B", "A")] and table["with"] == ["B -> C, B -> A, C -> B", "A -> B"]
    assert table["cut_off"] == pytest.approx([6, 0]) and table["objective"] == pytest.approx([0, 36])
    with pytest.raises(ValueError, match="'Z'"):
        ring.fail_each(links=[("A", "Z")])
    with pytest.raises(ValueError, match="goal must be one of"):
        ring.fail_each("fail_each")


def test_progress_is_told_of_each_failure(capsys):
    seen = []
    braess().fail_each(progress=lambda *count: seen.append(count), verbose=True)
    assert seen == [(k, 5) for k in range(1, 6)] and "failure 5 of 5" in capsys.readouterr().out


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("progress", [lambda *_: True, interrupt])
def test_a_study_that_is_stopped_is_not_optimal_and_keeps_what_it_has(progress):
    result = braess().fail_each(progress=progress)
    assert result.status == "stopped" and "4 of 5 failures" in result.message
    assert result.failures["status"] == ["optimal"] + 4 * ["stopped"]


def test_a_failure_that_is_not_proved_spoils_the_status():
    graph, demands = backbone()
    problem = pw.Routing.from_graph(graph, demands, cost=pw.costs.BPR(1, "capacity"))
    result = problem.fail_each(warm_start=problem.solve(tol=1e-12), max_iter=1)
    assert result.status == "iteration_limit" and "The intact network is solved" in result.message
