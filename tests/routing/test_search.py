"""Shortest paths and sums over paths, beside SciPy's."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import floyd_warshall

from pricewise.routing import _search
from pricewise.routing._paths import Paths
from pricewise.routing._search import Graph, PathSearch


def all_distances(graph, length):
    """Floyd and Warshall's method, through the allowed nodes only."""
    table = np.full((graph.nodes, graph.nodes), np.inf)
    np.minimum.at(table, (graph.tail, graph.head), length)
    np.fill_diagonal(table, 0)
    for k in np.flatnonzero(graph.through):
        table = np.minimum(table, table[:, [k]] + table[[k]])
    return table


def random_graph(rng, nodes, links):
    tail, head = rng.integers(nodes, size=(2, links), dtype=np.int32)
    return Graph(tail, head, nodes, rng.random(nodes) < 0.8)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 30), st.integers(0, 120), st.booleans())
def test_kept_trees_stay_exact_whatever_the_prices_do(seed, nodes, links, kept):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, nodes, links)
    source, target = rng.integers(nodes, size=(2, 40), dtype=np.int32)
    charges, vehicle = rng.choice([0, 1, np.inf], (3, links), p=[0.6, 0.3, 0.1]), rng.integers(3, size=40)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_search, "KEPT_NODES", _search.KEPT_NODES if kept else 6 * nodes)
        search = PathSearch(graph, source, target, 2, charges, vehicle)
    base = rng.random(links)
    for noise in (0, 0.01, 0.3, 5, 0):
        prices = base * rng.lognormal(0, noise, links) * rng.choice([0, 1], links, p=[0.3, 0.7])
        prices[rng.random(links) < 0.05] = np.inf
        expected = np.array([all_distances(graph, prices + row) for row in charges])[vehicle, source, target]
        np.testing.assert_allclose(search.price(prices), expected, rtol=1e-13)
        some = rng.permutation(np.flatnonzero(np.isfinite(expected)))
        paths = search.paths(some)
        assert paths.owner.tolist() == some.tolist() and graph.connects(paths, source, target).all()
        paid = np.array([paths.prices(prices + row) for row in charges])[vehicle[some], np.arange(len(some))]
        np.testing.assert_allclose(paid, expected[some], rtol=1e-13)


def test_threads_give_the_same_paths():
    rng = np.random.default_rng(0)
    tail, head = np.divmod(rng.choice(150**2, 900, replace=False).astype(np.int32), 150)
    source, target = np.divmod(np.arange(150**2, dtype=np.int32), 150)
    prices = rng.uniform(1, 2, 900)
    one, two = (PathSearch(Graph(tail, head, 150), source, target, threads) for threads in (1, 2))
    expected = floyd_warshall(sp.csr_array((prices, (tail, head)), shape=(150, 150))).ravel()
    np.testing.assert_allclose(two.price(prices), expected, rtol=1e-13)
    assert np.array_equal(one.price(prices), two.price(prices))
    assert np.array_equal(one.paths().links, two.paths().links)


def test_a_path_must_be_unbroken_and_keep_out_of_zones():
    tail, head = np.int32([0, 1, 2, 0, 3]), np.int32([1, 2, 4, 3, 4])
    graph = Graph(tail, head, 5, np.array([False, True, True, False, False]))
    walks = [[0, 1, 2], [0, 2], [1, 2], [0, 1], [3, 4], []]
    starts = np.cumsum([0, *map(len, walks)])
    paths = Paths(starts, np.int32([k for walk in walks for k in walk]), np.zeros(6, np.int32))
    assert graph.connects(paths, np.int32([0]), np.int32([4])).tolist() == [True] + [False] * 5


@pytest.mark.parametrize("shares", [False, True])
def test_sums_over_paths_are_products_with_their_matrix(shares):
    rng = np.random.default_rng(1)
    dense = (rng.random((50, 20_000)) < 0.2) * (rng.uniform(0.5, 2, (50, 20_000)) if shares else 1.0)
    paths = Paths.of_matrix(sp.csc_array(dense), np.arange(20_000))
    prices, x = rng.random(50), rng.random(20_000)
    np.testing.assert_allclose(paths.prices(prices, 2), prices @ dense)
    np.testing.assert_allclose(paths.traffic(x, 50, 2), dense @ x)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(paths.narrowest(prices), (prices[:, None] / dense).min(axis=0))
    joined = Paths.join([paths.take(np.array([7, 3])), paths.take(x < 0.01)])
    assert np.array_equal(joined.matrix(50).toarray(), dense[:, [7, 3, *np.flatnonzero(x < 0.01)]])
