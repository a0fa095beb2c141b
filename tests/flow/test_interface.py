import dataclasses
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pricewise as pw
from pricewise.costs import BPR, Custom, Linear, Mixed, Quadratic, Queueing

GRID = pw.gallery.grid_network(25)


def grid(load=1.0):
    return pw.NetworkFlow(GRID.tail, GRID.head, load * GRID.supply, Queueing(GRID.capacity))


def test_results_use_the_users_labels():
    problem = pw.NetworkFlow(
        [0, 1], [1, 2], {"a": 2, "c": -2}, Linear({"x": 1, "y": 3}), node_names="abc", arc_names="xy"
    )
    result = problem.solve()
    tables = {
        name: {key: list(column) for key, column in table.items()} for name, table in result.tables().items()
    }
    assert tables == {
        "arcs": {
            "arc": ["x", "y"],
            "source": ["a", "b"],
            "target": ["b", "c"],
            "flow": [2, 2],
            "drop": [1, 3],
        },
        "nodes": {
            "node": ["a", "b", "c"],
            "supply": [2, 0, -2],
            "potential": [4, 3, 0],
            "surplus": [0, 0, 0],
        },
    }
    assert result.potential_dict() == {"a": 4, "b": 3, "c": 0}
    assert result.flow_dict() == {"a": {"b": 2}, "b": {"c": 2}, "c": {}}


@pytest.mark.parametrize("form", [np.array, sp.csr_array, sp.coo_matrix])
def test_from_incidence(form):
    matrix = form(np.array([[-1, -1, 0, 0], [1, 0, 1, 0], [0, 1, -1, 0]]))
    result = pw.NetworkFlow.from_incidence(matrix, [3, 0, -3], Quadratic(1)).solve()
    np.testing.assert_allclose(result.x, [1, 2, -1, 0], atol=1e-12)


def test_undirected_edges_are_one_arc_or_two():
    graph = nx.Graph()
    graph.add_edge("a", "b", weight=2, capacity=4, ohms=1)
    graph.add_edge("b", "c", weight=1, capacity=4, ohms=2)
    graph.add_edge("c", "c", weight=1, capacity=4, ohms=2)
    demand = {"a": 3, "c": -3}
    signed = pw.NetworkFlow.from_graph(graph, Quadratic("ohms"), demand=demand).solve()
    assert signed.flow_dict() == {"a": {"b": -3}, "b": {"c": -3}, "c": {"c": 0}}
    for cost, objective in [(None, 9), (Queueing("capacity"), 6)]:
        result = pw.NetworkFlow.from_graph(graph, cost, demand=demand).solve()
        assert result.objective == pytest.approx(objective)
        assert result.tables()["arcs"]["arc"][3:] == [("b", "a"), ("c", "b")]
        np.testing.assert_allclose(result.x, [0, 0, 0, 3, 3], atol=1e-7)


def test_directed_edges_run_one_way_unless_lower_says_otherwise():
    graph, demand = nx.DiGraph([(0, 1, {"least": -2})]), {0: 1, 1: -1}
    assert pw.NetworkFlow.from_graph(graph, Quadratic(1), demand=demand).solve().status == "infeasible"
    assert pw.NetworkFlow.from_graph(graph, Quadratic(1), demand=demand, lower="least").solve().x == [-1]


def test_labels_beat_positions():
    arcs = pd.DataFrame(
        {"from": [*"aab"], "to": [*"bcc"], "cost": [1, 5, 1], "room": [2, 9, 9]}, index=[*"xyz"]
    )
    supply = pd.Series({"c": -3, "b": 0, "a": 3})
    problem = pw.NetworkFlow(arcs["from"], arcs.to, supply, Linear(arcs.cost[::-1]), upper=arcs.room[::-1])
    result = problem.solve(warm_start=supply[::-1])
    assert result.x.tolist() == [2, 1, 2] and result.tables()["arcs"]["arc"] == [*"xyz"]
    incidence = pd.DataFrame([[-1, -1, 0], [1, 0, -1], [0, 1, 1]], index=[*"abc"], columns=[*"xyz"])
    assert pw.NetworkFlow.from_incidence(incidence, supply, Linear(arcs.cost[::-1])).solve().objective == 6
    arcs.index = [10, 20, 30]
    cheap, turned = arcs.cost == 5, arcs.iloc[[1, 2, 0]]
    cost = Mixed([(cheap, Linear(1)), (~cheap, Linear(7))])
    assert pw.NetworkFlow(turned["from"], turned.to, supply, cost).solve().objective == 3
    cost = Mixed([([102], Linear(1)), ([101, 103], Linear(5))])
    assert pw.NetworkFlow([0] * 3, [1] * 3, [3, -3], cost, arc_names=[101, 102, 103]).solve().x[1] == 3


@pytest.mark.parametrize("capacity", ["capacity", 10])
def test_a_roads_nominal_capacity_is_no_limit_unless_asked(capacity):
    graph, demand = nx.MultiDiGraph([(0, 1, {"capacity": 10}), (0, 1, {"capacity": 3})]), {0: -23, 1: 23}
    cost = Mixed([([0], BPR(1, capacity)), ([1], Linear(0))])
    assert pw.NetworkFlow.from_graph(graph, cost, demand=demand).solve().x == pytest.approx([20, 3])
    assert (
        pw.NetworkFlow.from_graph(graph, cost, demand=demand, capacity="capacity").solve().status
        == "infeasible"
    )


def test_a_toll_on_an_undirected_edge_is_paid_both_ways():
    graph, cost = nx.Graph([(0, 1, {"toll": 3})]), Quadratic(1) + Linear("toll")
    for sign in (1, -1):
        result = pw.NetworkFlow.from_graph(graph, cost, demand=[2 * sign, -2 * sign]).solve()
        assert result.objective == pytest.approx(8)


def test_graphs_close_edges_and_free_supplies_and_refuse_misspellings():
    graph = nx.DiGraph([(0, 2, {"weight": np.inf}), (1, 2, {"weight": 4, "capacity": 9})])
    nx.set_node_attributes(graph, {0: {"output": 9}, 1: {"output": 9}, 2: {"demand": 5}})
    assert pw.NetworkFlow.from_graph(graph, max_supply="output").solve().x.tolist() == [0, 5]
    for argument in ("capacity", "weight", "demand", "lower", "max_supply", "potential"):
        with pytest.raises(ValueError, match="'typo', which no"):
            pw.NetworkFlow.from_graph(graph, **{argument: "typo"})


def test_an_arc_held_idle_is_not_called_full():
    cost = Mixed([([0], Quadratic(1)), ([1], Custom(lambda x: -np.log(x), lambda x: -1 / x, lower=0))])
    message = pw.NetworkFlow([0, 0], [1, 2], [1, -1, 0], cost, arc_names=["main", "pump"]).solve().message
    assert message.endswith("which holds arc 'pump' at a bound of infinite cost.")


def test_callbacks_see_copies_of_the_users_own_flows():
    seen = []
    problem = pw.NetworkFlow(GRID.tail, GRID.head, GRID.supply, Queueing(GRID.capacity), potential={0: 1})
    result = problem.solve(callback=seen.append)
    assert len(seen[0].prices) == len(GRID.supply) and np.abs(seen[0].x - result.x).max() > 0.1
    np.testing.assert_allclose(seen[-1].x, result.x, atol=1e-2)


def test_warm_starts_save_iterations():
    first = grid().solve()
    plain = pw.Result(**{field.name: getattr(first, field.name) for field in dataclasses.fields(pw.Result)})
    assert grid().solve(warm_start=plain).iterations == 0
    cold = grid(1.01).solve()
    for start in (first, first.prices + 7):
        warm = grid(1.01).solve(warm_start=start)
        assert warm.success and warm.iterations <= cold.iterations // 2
        assert warm.objective == pytest.approx(cold.objective, rel=2e-8)
    assert grid().solve("subgradient", warm_start=first, max_iter=1).gap < 1e-4


@pytest.mark.parametrize("method", ["auto", "subgradient"])
def test_limits_and_callbacks_leave_a_feasible_flow(method):
    def interrupt(progress):
        raise KeyboardInterrupt

    seen, best = [], grid().solve().objective
    for status, options in [
        ("iteration_limit", {"max_iter": 2}),
        ("stopped", {"callback": lambda progress: seen.append(progress) or progress.iteration == 2}),
        ("stopped", {"callback": interrupt}),
    ]:
        result = grid().solve(method, **options)
        assert result.status == status and result.feasible and result.violation < 1e-12
        assert result.bound < best < result.objective < np.inf and f"{result.gap:.1e}" in result.message
    assert len(seen) == 2 and seen[1].prices[-1] == 0
    late = grid().solve(method, time_limit=0)
    assert late.status == "time_limit" and not late.feasible and "no feasible flow" in late.message


def test_a_tolerance_beyond_rounding_ends():
    result = grid().solve(tol=1e-30)
    assert result.status == "inaccurate" and result.gap < 1e-12 and result.iterations < 60


@pytest.mark.parametrize("network", [pw.gallery.expander_network(9000), pw.gallery.grid_network(105)])
def test_runs_repeat_and_leave_their_inputs_alone(network):
    arrays = [array.copy() for array in network]
    for array in arrays:
        array.flags.writeable = False
    problem = pw.NetworkFlow(*arrays[:3], Queueing(arrays[3]))
    first, second = problem.solve(threads=1), pickle.loads(pickle.dumps(problem)).solve(threads=2)
    assert np.array_equal(first.x, second.x) and np.array_equal(first.prices, second.prices)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"tail": [0, 3]}, ValueError, "tail must be an index among the 3 nodes"),
        ({"head": [1]}, ValueError, "equally long"),
        ({"tail": ["a", "b"]}, ValueError, "the nodes have names"),
        ({"supply": [1, np.nan, 0]}, ValueError, "supply must be a number, but is nan for node 1"),
        ({"supply": {5: 1}}, ValueError, "node 5, which no arc touches"),
        ({"supply": [], "tail": [], "head": []}, ValueError, "at least one node"),
        ({"lower": 2, "upper": [3, 1]}, ValueError, "leave arc 1 no flow of finite cost"),
        ({"lower": [0, 5]}, ValueError, "leave arc 1 no flow of finite cost"),
        ({"lower": np.inf}, ValueError, "lower must be below infinity"),
        ({"upper": [1, np.nan]}, ValueError, "upper must be a number"),
        ({"node_names": "aab"}, ValueError, "has node 'a' twice"),
    ],
)
def test_bad_problems(change, error, words):
    with pytest.raises(error, match=words):
        pw.NetworkFlow(**{"tail": [0, 1], "head": [1, 2], "supply": [1, 0, -1], "cost": Queueing(5)} | change)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: grid().solve("newton"), ValueError, "method must be one of"),
        (lambda: grid().solve(client=object()), ValueError, "client must be None"),
        (lambda: grid().solve(step=1), ValueError, "step applies only"),
        (lambda: grid().solve(warm_start=[1, 2]), ValueError, "warm_start must be"),
        (lambda: pw.NetworkFlow.from_incidence([[1], [1]], [0, 0], Linear(1)), ValueError, "column 0 holds"),
        (lambda: pw.NetworkFlow.from_incidence([[1], [-1]], [0, 0, 0], Linear(1)), ValueError, "each row"),
        (lambda: pw.NetworkFlow.from_graph({}), TypeError, "NetworkX graph"),
        (
            lambda: pw.NetworkFlow.from_graph(nx.path_graph(2), Queueing("c")),
            ValueError,
            "attribute 'c', which no arc has",
        ),
        (lambda: pw.NetworkFlow.from_graph(nx.Graph([(0, 1, {"weight": "3"})])), TypeError, "is '3' for arc"),
        (lambda: pw.NetworkFlow.from_graph(nx.path_graph(2), lower=1), ValueError, "directed graph"),
    ],
)
def test_bad_calls(call, error, words):
    with pytest.raises(error, match=words):
        call()
