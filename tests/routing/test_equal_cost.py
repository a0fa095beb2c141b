"""Equal-cost splitting, against a plain recursion on NetworkX's distances and TopoHub's published loads."""

import networkx as nx
import numpy as np
import pytest
import topohub
from hypothesis import given
from hypothesis import strategies as st

import pricewise as pw
from pricewise.routing import _equal_cost


def plain_shares(tail, head, length, through, source, target):
    usable = [k for k in range(len(tail)) if through[head[k]] or head[k] == target]
    graph = nx.MultiDiGraph([(head[k], tail[k], {"weight": length[k]}) for k in usable])
    graph.add_node(target)
    ahead, shares = nx.single_source_dijkstra_path_length(graph, target), np.zeros(len(tail))

    def forward(node, amount):
        ways = [
            k for k in usable if tail[k] == node and length[k] + ahead.get(head[k], np.inf) == ahead[node]
        ]
        for link in ways:
            shares[link] += amount / len(ways)
            forward(head[link], amount / len(ways))

    if source not in ahead:
        return None
    forward(source, 1.0)
    return shares


def routes_of(problem):
    paths = problem.equal_cost()._network.paths
    return dict(
        zip(paths.owner.tolist(), paths.matrix(len(problem._network.capacity)).toarray().T, strict=True)
    )


@given(st.integers(0, 2**32), st.sampled_from([1, 0.1, 1e-9, 3e11]), st.sampled_from([1, 1 << 21]))
def test_shares_are_those_of_a_plain_recursion_in_any_unit_of_length(seed, unit, batch):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(8, size=(2, 30))
    source, target = rng.integers(8, size=(2, 12))
    length, through, is_open = rng.integers(1, 4, 30), rng.random(8) < 0.85, rng.random(30) < 0.9
    problem = pw.Routing(
        tail, head, source, target, 1, capacity=is_open * 1.0, length=length * unit, through=through
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_equal_cost, "_BATCH_ENTRIES", batch)
        found = routes_of(problem)
    for d, ends in enumerate(zip(source, target, strict=True)):
        expected = plain_shares(tail[is_open], head[is_open], length[is_open], through, *ends)
        assert (d in found) == (expected is not None)
        if d in found:
            assert found[d][is_open] == pytest.approx(expected) and not found[d][~is_open].any()


def test_links_of_no_length_neither_lose_traffic_nor_send_it_round():
    ring = nx.cycle_graph(4)
    (shares,) = routes_of(pw.Routing.from_graph(ring, {(0, 2): 1}, length=0)).values()
    assert sorted(shares) == [0] * 4 + [0.5] * 4


def test_a_class_keeps_off_the_links_closed_to_it():
    classes = {"car": pw.VehicleClass(), "truck": pw.VehicleClass(closed=[0])}
    problem = pw.Routing([0, 0], [1, 1], [0, 0], [1, 1], 1, classes=classes, vehicle_class=["car", "truck"])
    assert {d: shares.tolist() for d, shares in routes_of(problem).items()} == {0: [0.5, 0.5], 1: [0, 1]}


def test_topohubs_own_loads_come_out_when_its_demands_run_both_ways():
    edges = topohub.get("sndlib/germany50")["edges"]
    network = pw.io.read_network("topohub:sndlib/germany50", capacity=1)
    with pytest.warns(pw.io.InputWarning, match="both ways"):
        data = pw.io.read_routing(network, hops=True)._network
    traffic = _equal_cost.equal_cost_traffic(data, data.demand)
    published = [edge[way]["org"] for way in ("ecmp_fwd", "ecmp_bwd") for edge in edges]
    assert 100 * traffic / traffic.max() == pytest.approx(published, abs=0.006)
