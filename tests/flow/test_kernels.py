"""Each kernel against plain NumPy or SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csgraph

import pricewise as pw
from pricewise._kernels import flow_interior
from pricewise.flow import _interior as rows
from pricewise.flow._graph import Graph, by_move
from pricewise.linalg import laplacian

seeds = st.integers(0, 10_000)


def random_graph(seed, loops=True):
    rng = np.random.default_rng(seed)
    nodes, arcs = rng.integers(2, 25), rng.integers(1, 60)
    tail = rng.integers(0, nodes, arcs)
    head = (tail + rng.integers(0 if loops else 1, nodes, arcs)) % nodes
    incidence = np.eye(nodes)[head].T - np.eye(nodes)[tail].T
    return Graph(tail.astype(np.int32), head.astype(np.int32), int(nodes)), incidence, rng


def adjacency(graph, weight):
    return sp.csr_array((weight, (graph.tail, graph.head)), shape=(graph.nodes, graph.nodes))


@given(seeds)
def test_public_kernels(seed):
    graph, a, rng = random_graph(seed)
    by_node, by_arc, ends = (
        rng.normal(size=graph.nodes),
        rng.normal(size=graph.arcs),
        (graph.tail, graph.head),
    )
    np.testing.assert_allclose(pw.kernels.potential_differences(*ends, by_node), a.T @ by_node)
    np.testing.assert_allclose(
        pw.kernels.node_surplus(*ends, by_arc, by_node), a @ by_arc + by_node, atol=1e-13
    )
    matrix = pw.kernels.weighted_laplacian(*ends, by_arc, graph.nodes)
    np.testing.assert_allclose(matrix.toarray(), a * by_arc @ a.T, atol=1e-13)
    responses = pw.kernels.arc_responses(pw.costs.Queueing(2), by_arc, upper=0.5)
    np.testing.assert_allclose(
        responses, np.minimum(2 - np.sqrt(2 / np.maximum(-by_arc, 0.5)), 0.5), atol=1e-15
    )


def test_public_kernels_check_their_indices():
    with pytest.raises(ValueError, match="head must be an index"):
        pw.kernels.potential_differences([0], [2], [1, 2])
    with pytest.raises(ValueError, match="flow must be"):
        pw.kernels.node_surplus([0], [1], [1, 2], [0, 0])
    with pytest.raises(ValueError, match="tail must be an index"):
        pw.kernels.weighted_laplacian([-1], [1], 1, 2)


@given(seeds)
def test_components_and_reach(seed):
    graph, _, _ = random_graph(seed)
    matrix, forward = adjacency(graph, np.ones(graph.arcs)), np.tile([True, False], graph.arcs)
    count, strong = graph.strong_components(forward)
    for ours, kind in [(graph.component, "weak"), (strong, "strong")]:
        theirs = csgraph.connected_components(matrix, connection=kind)[1]
        assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    assert count == strong.max() + 1 and (strong[graph.tail] <= strong[graph.head]).all()
    reached = graph.reach(forward, np.arange(graph.nodes) == 0)
    assert np.array_equal(reached, np.isfinite(csgraph.dijkstra(matrix, indices=0)))


@given(seeds)
def test_route_is_a_maximum_flow(seed):
    graph, a, rng = random_graph(seed, loops=False)
    capacity, supply, zero = rng.integers(0, 9, graph.arcs), np.zeros(graph.nodes), np.zeros(graph.arcs)
    supply[:2] = 1000, -1000
    flow, left = graph.route(zero, supply, zero, capacity.astype(float), lambda: None)
    assert (
        1000 + left[1] == csgraph.maximum_flow(adjacency(graph, capacity.astype(np.int32)), 0, 1).flow_value
    )
    assert np.array_equal(left, a @ flow + supply) and (flow >= 0).all() and (flow <= capacity).all()


@given(seeds)
def test_settle_is_bellman_ford(seed):
    graph, a, rng = random_graph(seed)
    length = rng.integers(-2, 12, graph.arcs).astype(float)
    potentials, cycle = graph.settle(np.zeros(graph.nodes), by_move(length, length + np.inf), lambda: None)
    distance = np.zeros(graph.nodes)
    for _ in range(graph.nodes):
        np.minimum.at(distance, graph.head, distance[graph.tail] + length)
    if (distance[graph.tail] + length < distance[graph.head]).any():
        assert length[cycle >> 1].sum() < 0 and not a[:, cycle >> 1].sum(1).any()
    else:
        assert not len(cycle) and np.array_equal(-potentials, distance)


@given(seeds)
def test_drain_conserves_on_the_heaviest_forest(seed):
    graph, a, rng = random_graph(seed, loops=False)
    weight, flow = 2.0 ** rng.permutation(graph.arcs), rng.normal(size=graph.arcs)
    supply = a @ rng.normal(size=graph.arcs)
    drained, forest = graph.drain(flow, supply, weight), []
    for j in np.argsort(-weight):
        if np.linalg.matrix_rank(a[:, [*forest, j]]) > len(forest):
            forest.append(j)
    assert np.abs(a @ drained + supply).max() < 1e-12 and set(np.flatnonzero(drained != flow)) == set(forest)


@pytest.mark.parametrize("spread", [0, 4])
@pytest.mark.parametrize(
    ("network", "kind"),
    [
        (pw.gallery.grid_network(10), laplacian._Elimination),
        (pw.gallery.grid_network(75), laplacian._Elimination),
        (pw.gallery.expander_network(600), laplacian._Forest),
    ],
)
def test_laplacian_solves(network, kind, spread):
    rng, nodes = np.random.default_rng(0), len(network.supply) + 1
    tail, head = network.tail.astype(np.int32), network.head.astype(np.int32)
    weight, truth = 10 ** rng.uniform(-spread, spread, len(tail)), rng.normal(size=nodes)
    current = weight * (truth[tail] - truth[head])
    solver = laplacian.Laplacian(tail, head, nodes)
    solver.update(weight)
    x, iterations, converged = solver.solve(
        np.bincount(tail, current, nodes) - np.bincount(head, current, nodes), 1e-8
    )
    error = weight * (x[tail] - x[head]) - current
    assert converged and iterations < 70 and isinstance(solver._preconditioner, kind)
    assert (error**2 / weight).sum() < 1e-14 * (current**2 / weight).sum()


def test_the_forest_gives_way_when_it_is_slow():
    """A hub hides the grid's diameter, but its arcs are too light to help."""
    grid = pw.gallery.grid_network(100)
    tail, head = (
        np.int32(np.r_[grid.tail, np.full(10_000, 10_000)]),
        np.int32(np.r_[grid.head, np.arange(10_000)]),
    )
    solver, rhs = laplacian.Laplacian(tail, head, 10_001), np.r_[np.repeat([1.0, -1.0], 5000), 0]
    assert isinstance(solver._preconditioner, laplacian._Forest)
    solver.update(np.where(tail == 10_000, 1e-9, grid.capacity[0]))
    assert solver.solve(rhs, 1e-2).converged and isinstance(solver._preconditioner, laplacian._Elimination)


@given(seeds)
def test_an_interior_step_solves_the_newton_equations(seed):
    graph, a, rng = random_graph(seed, loops=False)
    s, (potential, change) = rng.uniform(0.1, 1, (13, graph.arcs)), rng.normal(size=(2, graph.nodes))
    x, _, sl, su, zl, zu, slope, rise = s[:8].copy()
    flow_interior.weigh(graph.tail, graph.head, potential, 0.0, s)
    flow_interior.aim(0.3, 0.0, s)
    primal, dual, *_ = flow_interior.direction(graph.tail, graph.head, change, 0, 3.0, s)
    dx, dzl, dzu = s[[rows.DX, rows.DZL, rows.DZU]]
    np.testing.assert_allclose(
        slope + rise * dx - (zl + dzl) + (zu + dzu), -a.T @ (potential + change), atol=1e-12
    )
    np.testing.assert_allclose([sl * (zl + dzl) + zl * dx, su * (zu + dzu) - zu * dx], 0.3)
    assert primal == pytest.approx(1 / max(1, (-dx / sl).max(), (dx / su).max()))
    assert dual == pytest.approx(1 / max(1, (-dzl / zl).max(), (-dzu / zu).max()))
    total, *_ = flow_interior.advance(x - sl, x + su, primal / 2, dual / 2, 0.3, s)
    assert total == pytest.approx(
        (sl + primal / 2 * dx) @ (zl + dual / 2 * dzl) + (su - primal / 2 * dx) @ (zu + dual / 2 * dzu)
    )
