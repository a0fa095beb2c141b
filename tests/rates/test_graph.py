import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricewise.rates import _routing
from pricewise.rates._graph import graph_routes
from pricewise.rates._routing import NoRoute, connected_pairs, shortest_routes


def column(routes, flow):
    return routes.indices[routes.indptr[flow] : routes.indptr[flow + 1]]


def named(found, flow):
    return {found.link_names[k] for k in column(found.routes, flow)}


@given(st.integers(0, 10**6), st.sampled_from([1, 30, 1 << 21]))
def test_routes_are_paths_as_short_as_networkx_finds(seed, batch):
    rng = np.random.default_rng(seed)
    nodes, links = rng.integers(1, 12), rng.integers(0, 40)
    tail, head, length = (
        rng.integers(0, nodes, links),
        rng.integers(0, nodes, links),
        rng.integers(0, 4, links),
    )
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(nodes))
    graph.add_weighted_edges_from(zip(tail.tolist(), head.tolist(), length.tolist(), strict=True))
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    pairs = rng.permutation([(s, t) for s in distance for t in distance[s]] * 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_routing, "_BATCH_CELLS", batch)
        patch.setattr(_routing, "_GROUP", batch)
        routes = shortest_routes(tail, head, length, nodes, *pairs.T)
        connected = connected_pairs(tail, head, nodes, 1000)
    assert routes.format == "csc" and routes.shape == (links, len(pairs))
    assert set(zip(*connected, strict=True)) == {(s, t) for s, t in pairs if s != t}
    for flow, (source, target) in enumerate(pairs):
        path = column(routes, flow)[::-1]
        assert [source, *head[path]] == [*tail[path], target]
        assert length[path].sum() == distance[source][target]


def test_an_unreachable_pair_is_named_and_the_others_counted():
    with pytest.raises(NoRoute, match="from node 'b' to node 'a', nor for 1 more") as caught:
        shortest_routes([0], [1], None, 3, [0, 1, 0], [1, 0, 2], node_names="abc")
    assert caught.value.flows.tolist() == [1, 2]


def test_no_flows_and_too_many_pairs():
    assert shortest_routes([0], [1], None, 2, [], []).shape == (1, 0)
    with pytest.raises(ValueError, match="more than 2 pairs"):
        connected_pairs(np.array([0, 1]), np.array([1, 2]), 3, 2)


@pytest.fixture
def triangle():
    graph = nx.Graph()
    graph.add_edge("a", "b", capacity=1, km=1)
    graph.add_edge("b", "c", capacity=2, km=1)
    graph.add_edge("a", "c", capacity=3, km=5)
    return graph


def test_an_undirected_edge_is_two_links(triangle):
    found = graph_routes(triangle, {("a", "c"): 2, ("c", "a"): 5}, length="km")
    assert named(found, 0) == {("a", "b"), ("b", "c")}
    assert named(found, 1) == {("c", "b"), ("b", "a")}
    assert found.capacity.tolist() == [triangle.edges[name]["capacity"] for name in found.link_names]
    assert found.weight.tolist() == [2, 5]


def test_hops_one_capacity_and_repeated_pairs(triangle):
    found = graph_routes(triangle, iter([("a", "c"), ["a", "c"]]), capacity=7)
    assert named(found, 1) == {("a", "c")}
    assert found.flow_names == (("a", "c"), ("a", "c", 1))
    assert found.weight is None and (found.capacity == 7).all()


def test_parallel_edges_give_the_widest_unless_a_path_names_one():
    graph = nx.MultiGraph([(0, 1, {"capacity": 1}), (0, 1, {"capacity": 9}), (1, 1, {"capacity": 1})])
    found = graph_routes(graph, [(0, 1), (1, 0), (1, 0)], paths=[None, [(1, 0, 0)], [1, 0]])
    assert [named(found, k) for k in range(3)] == [{(0, 1, 1)}, {(1, 0, 0)}, {(1, 0, 1)}]
    assert len(found.link_names) == 5


def test_paths_for_some_demands(triangle):
    found = graph_routes(triangle, [("a", "c"), ("c", "a")], paths={("a", "c"): "abc"})
    assert [named(found, 0), named(found, 1)] == [{("a", "b"), ("b", "c")}, {("c", "a")}]


@pytest.mark.parametrize(
    ("demands", "options", "message"),
    [
        ([("a", "z")], {}, "node 'z', which the graph does not have"),
        (["ab"], {}, "pairs"),
        ({("a", "b"): -1}, {}, r"at least 0, but is -1.0 for flow \('a', 'b'\)"),
        ([], {"capacity": "speed"}, "'speed', which no edge has"),
        ([], {"length": -1}, "length must be at least 0"),
        ([("a", "c")], {"paths": ["ab"]}, "must run from 'a' to 'c'"),
        ([("a", "c")], {"paths": ["aac"]}, "no edge does"),
        ([("a", "c")], {"paths": ["azc"]}, "but has 'z'"),
        ([("a", "c")], {"paths": [[("a", "b"), ("a", "c")]]}, "does not start where"),
        ([("a", "c")], {"paths": []}, "one path for each demand"),
        ([("a", "c")], {"paths": {("c", "a"): "ca"}}, "not among the demands"),
    ],
)
def test_mistakes_are_named(triangle, demands, options, message):
    with pytest.raises(ValueError, match=message):
        graph_routes(triangle, demands, **options)
