"""Labelled arguments go to the items that they name, in whatever order they come."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pricewise as pw
from pricewise.rates import _routing
from pricewise.utilities import Linear, Log, Mixed

PATHS = {"video": ["up"], "backup": ["up", "down"], "voice": ["down"]}
CAPACITY = {"up": 10.0, "down": 4.0}
WEIGHT = {"video": 4.0, "backup": 1.0, "voice": 2.0}
PLAIN = pw.RateControl([[1, 1, 0], [0, 1, 1]], [10, 4], Log([4, 1, 2]))


def backwards(mapping):
    return pd.Series(mapping)[::-1]


def rates(result):
    table = result.tables()["flows"]
    return pd.Series(table["rate"], table["flow"])[list(PATHS)].to_numpy()


@pytest.mark.parametrize("form", [dict, backwards])
def test_paths_capacities_and_weights(form):
    problem = pw.RateControl.from_paths(form(PATHS), form(CAPACITY), Log(backwards(WEIGHT)))
    assert_allclose(rates(problem.solve()), PLAIN.solve().x, rtol=1e-6)
    assert_allclose(rates(problem.max_min(backwards(WEIGHT))), PLAIN.max_min([4, 1, 2]).x)


def test_a_frame_of_routes_names_its_links_and_flows():
    routes = pd.DataFrame([[1, 1, 0], [0, 1, 1]], list(CAPACITY), list(PATHS))
    for names in ({}, {"link_names": ["down", "up"], "flow_names": iter(["voice", "video", "backup"])}):
        problem = pw.RateControl(routes, backwards(CAPACITY), Log(backwards(WEIGHT)), **names)
        assert_allclose(rates(problem.solve()), PLAIN.solve().x, rtol=1e-6)


def test_series_alone_name_the_flows():
    problem = pw.RateControl(
        [[1, 1]], 9, Log(pd.Series({"a": 1, "b": 2})), max_rate=pd.Series({"b": 5, "a": 9})
    )
    assert problem.flow_names == ("a", "b")
    assert_allclose(problem.solve().x, [4, 5], rtol=1e-6)


def test_mixed_picks_flows_by_name():
    utility = Mixed([(["voice", "video"], Log(pd.Series({"video": 4, "voice": 2}))), (["backup"], Log())])
    assert_allclose(pw.RateControl.from_paths(PATHS, CAPACITY, utility).solve().x, PLAIN.solve().x, rtol=1e-6)
    with pytest.raises(ValueError, match="'vidoe'"):
        pw.RateControl.from_paths(PATHS, CAPACITY, Mixed([(["voice", "vidoe", "backup"], Linear())]))


def test_updates_warm_starts_and_derivatives():
    problem = pw.RateControl.from_paths({**PATHS, "old": ["up"]}, {"up": 10, "down": 1})
    problem.update(capacity=pd.Series({"down": 4}), weight=backwards(WEIGHT), remove=pd.Series(["old"]))
    expected = PLAIN.solve()
    result = problem.solve(warm_start=backwards(dict(zip(CAPACITY, expected.prices, strict=True))))
    assert result.iterations == 1
    assert_allclose(result.x, expected.x, rtol=1e-6)
    change = result.derivative(capacity=backwards({"up": 1, "down": 0}))
    assert_allclose(change.x, expected.derivative(capacity=[1, 0]).x, rtol=1e-5)
    problem.update(add=pd.DataFrame({"new": {"down": 1, "up": 0}}))
    assert (problem.flow_names[-1], problem.routes.toarray()[:, -1].tolist()) == ("new", [0, 1])


def test_demands_as_a_series_and_a_misspelt_attribute():
    line = nx.path_graph("abc")
    nx.set_edge_attributes(line, 6, "capacity")
    demands = pd.Series({("a", "c"): 2, ("b", "c"): 1})
    assert_allclose(pw.RateControl.from_graph(line, demands).solve().x, [4, 2], rtol=1e-6)
    with pytest.raises(ValueError, match="did you mean 'capacity'"):
        pw.RateControl.from_graph(line, demands, capacity="capcity")
    with pytest.raises(TypeError, match="set_index"):
        pw.RateControl.from_graph(line, demands.reset_index())


def test_the_diagonal_of_a_traffic_matrix():
    graph, demands = nx.Graph([("a", "b")]), [("a", "a"), ("a", "b")]
    with pytest.warns(UserWarning, match="to itself"):
        problem = pw.RateControl.from_graph(graph, demands, capacity=4)
    assert_allclose([problem.solve().x, problem.max_min().x], [[0, 4], [0, 4]])
    assert_allclose(pw.RateControl.from_graph(graph, demands, capacity=4, max_rate=9).solve().x, [9, 4])


def test_flows_to_and_from_a_hub_need_two_trees(monkeypatch):
    rng, nodes, trees = np.random.default_rng(0), 600, []
    tail = np.tile(np.arange(nodes), 3)
    head, length = (tail + np.repeat([1, 7, 50], nodes)) % nodes, rng.random(len(tail))
    sources, targets = np.r_[1:nodes, [0] * (nodes - 1)], np.r_[[0] * (nodes - 1), 1:nodes]
    real = _routing.dijkstra
    monkeypatch.setattr(_routing, "dijkstra", lambda *a, **k: trees.extend(k["indices"]) or real(*a, **k))
    routes = _routing.shortest_routes(tail, head, length, nodes, sources, targets)
    assert len(trees) == 2
    monkeypatch.setattr(_routing, "_FEW_CELLS", np.inf)
    assert (routes != _routing.shortest_routes(tail, head, length, nodes, sources, targets)).nnz == 0


def test_a_warm_start_follows_the_links_names():
    last = pw.RateControl.from_paths(PATHS, CAPACITY).solve()
    assert pw.RateControl.from_paths(PATHS, backwards(CAPACITY)).solve(warm_start=last).iterations == 1
