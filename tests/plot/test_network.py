import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.collections import LineCollection

import pricewise as pw
from pricewise.plot._layout import complete

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def drawn(ax):
    """Each line's width and colour, by its two ends."""
    ax.figure.canvas.draw()
    (lines,) = (item for item in ax.collections if isinstance(item, LineCollection))
    parts = zip(lines.get_segments(), lines.get_linewidths(), lines.get_colors(), strict=True)
    return {tuple(path[[0, -1]].round(-1).flat): (width, tuple(colour)) for path, width, colour in parts}


def test_load_is_width_and_price_is_colour_on_the_graphs_coordinates():
    graph = nx.DiGraph(
        [("a", r"$\b$", {"capacity": 1}), (r"$\b$", "c", {"capacity": 2}), ("c", r"$\b$", {"capacity": 1})]
    )
    nx.set_node_attributes(graph, {"a": (0, 0), r"$\b$": (200, 0), "c": (200, 200)}, "pos")
    ax = pw.plot.network(graph, pw.RateControl.from_graph(graph, [("a", "c")]).solve())
    lines = drawn(ax)
    full, half, idle = lines[0, 0, 200, 0], lines[200, 0, 200, 200], lines[200, 200, 200, 0]
    assert half[0] == pytest.approx((full[0] + idle[0]) / 2) and full[0] > idle[0]
    assert full[1] != half[1] == idle[1]
    assert {text.get_text() for text in ax.texts} >= set(graph)


def test_a_flow_is_drawn_from_its_problem():
    problem = pw.NetworkFlow([0, 0], [1, 2], [3, -1, -2], pw.costs.Linear(1))
    result = problem.solve()
    ax = pw.plot.network(problem, result, positions={0: (0, 0), 1: (0, 200), 2: (200, 0)}, labels=False)
    lines = drawn(ax)
    assert lines[0, 0, 200, 0][0] > lines[0, 0, 0, 200][0]
    assert ax.collections[0].get_array().tolist() == result.prices.tolist()


def test_another_networks_result_is_refused():
    result = pw.RateControl.from_graph(nx.path_graph(3), [(0, 2)], capacity=1).solve()
    with pytest.raises(ValueError, match="names no edge"):
        pw.plot.network(nx.path_graph(2), result)
    with pytest.raises(ValueError, match="graph has 36 links, but the result has 4"):
        pw.plot.network(pw.io.read_network("topohub:sndlib/polska", capacity=1), result)
    with pytest.raises(TypeError, match="not str"):
        pw.plot.network("links.csv", result)


@given(st.integers(0, 10**6), st.sampled_from([0, 0.5]))
def test_every_node_gets_a_place_of_its_own_and_given_ones_stay(seed, share):
    rng = np.random.default_rng(seed)
    nodes = rng.integers(1, 15)
    points = np.where(rng.random((nodes, 1)) < share, rng.normal(size=(nodes, 2)), np.nan)
    placed = complete(points, *rng.integers(0, nodes, (2, rng.integers(0, 20))))
    assert np.isfinite(placed).all() and len(np.unique(placed, axis=0)) == nodes
    known = np.isfinite(points[:, 0])
    assert known.sum() < 2 or (placed[known] == points[known]).all()


def test_a_ring_is_laid_out_as_a_circle():
    placed = complete(np.full((12, 2), np.nan), np.arange(12), np.roll(np.arange(12), 1))
    radius = np.hypot(*(placed - placed.mean(axis=0)).T)
    assert np.ptp(radius) < 0.02 * radius.mean()


def arrows(ax):
    return [np.sign(np.subtract(note.xy, note.xyann)).tolist() for note in ax.texts if note.arrow_patch]


@pytest.mark.parametrize("ends", [([0], [1]), ([1], [0])])
def test_an_arrow_points_the_way_that_the_flow_goes(ends):
    problem = pw.NetworkFlow(*ends, [-4, 4], pw.costs.Quadratic(1))
    ax = pw.plot.network(problem, problem.solve(), positions={0: (0, 0), 1: (200, 0)})
    assert arrows(ax) == [[-1, 0]]


def red(ax):
    return {ends for ends, (_, colour) in drawn(ax).items() if colour[0] > 4 * colour[1]}


def test_a_problem_with_no_solution_shows_its_certificate():
    places = {0: (0, 0), 1: (200, 0), 2: (200, 200)}
    problem = pw.NetworkFlow([0, 1], [1, 2], [4, 0, -4], pw.costs.Linear(1), upper=[5, 2])
    ax = pw.plot.network(problem, problem.solve(), positions=places)
    assert red(ax) == {(200, 0, 200, 200)} and ax.get_title().startswith("infeasible")
    graph = nx.DiGraph([(0, 1, {"capacity": 1}), (1, 2, {"capacity": 9})])
    result = pw.RateControl.from_graph(graph, [(0, 2)], min_rate=2).solve()
    assert red(pw.plot.network(graph, result, positions=places)) == {(0, 0, 200, 0)}


def test_an_unfinished_solve_says_so():
    network = pw.io.read_network("topohub:sndlib/polska", capacity=1)
    result = pw.io.read_rates(network).solve(max_iter=1)
    assert pw.plot.network(network, result).get_title() == "iteration_limit: not proved optimal"


def test_roads_show_traffic_as_width_and_volume_over_capacity_as_colour():
    cost = pw.costs.BPR(1, [10, 40, 20])
    problem = pw.Routing([1, 2, 3], [2, 3, 1], [1, 2, 3], [2, 3, 1], [20, 20, 10], cost=cost)
    places = {"1": (0, 0), "2": (200, 0), "3": (200, 200)}
    lines = drawn(pw.plot.network(problem, problem.solve(), positions=places))
    jammed, wide, quiet = lines[0, 0, 200, 0], lines[200, 0, 200, 200], lines[200, 200, 0, 0]
    assert jammed[0] == pytest.approx(wide[0]) and wide[0] > quiet[0]
    assert jammed[1] != wide[1] == quiet[1]
