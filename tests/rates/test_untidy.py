import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pricewise as pw
from pricewise.utilities import AlphaFair, Linear, Log, Quadratic
from tests.rates.reference import Case, assert_feasible, assert_optimal, untidy

seeds = st.integers(0, 2**32 - 1)
INF = np.inf


@settings(max_examples=150)
@given(seeds)
def test_untidy_fair_problems_meet_the_optimality_conditions(seed):
    case = untidy(seed)
    assert_optimal(case, case.problem().solve())


@given(seeds)
def test_untidy_linear_and_mixed_problems_do_too(seed):
    case = untidy(seed, alphas=(0, 0, 0.5, 1, 2), spread=3)
    assert_optimal(case, case.problem().solve())


@given(seeds, st.integers(0, 3), st.sampled_from(["auto", "interior-point", "subgradient", "semismooth"]))
def test_any_limit_leaves_feasible_rates_and_a_true_bound(seed, limit, method):
    case = untidy(seed, size=10, alphas=(0.5, 1, 2), spread=2)
    best, early = case.problem().solve(), case.problem().solve(method, max_iter=limit)
    assert_feasible(case, early.x)
    blur = 1e-12 * (abs(best.objective) + case.weight.sum() * (case.alpha == 1).any())
    assert early.objective <= best.bound + blur
    assert early.bound >= best.objective - blur
    assert early.iterations <= limit


@given(seeds)
def test_the_order_of_links_and_flows_does_not_matter(seed):
    routes, capacity, weight = pw.gallery.bernoulli(15, 0.3, seed)
    links, flows = np.random.default_rng(seed).permuted(np.tile(np.arange(15), (2, 1)), axis=1)
    shuffled = pw.RateControl(routes[links][:, flows], capacity[links], Log(weight[flows])).solve()
    assert_allclose(shuffled.x, pw.RateControl(routes, capacity, Log(weight)).solve().x[flows], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "interior-point"])
@pytest.mark.parametrize(
    ("case", "rates"),
    [
        pytest.param(Case([[1, 1], [0, 0]], [2, 5], 1), [1, 1], id="unused link"),
        pytest.param(Case([[1, 1], [1, 1]], [2, 2], 1), [1, 1], id="duplicate links"),
        pytest.param(Case([[1, 0], [0, 1], [1, 1]], [1, 2, 3], 1), [1, 2], id="dependent links"),
        pytest.param(Case([[1, 1], [1, 0]], [2, INF], 1), [1, 1], id="infinite capacity"),
        pytest.param(Case([[1, 1], [1, 0]], [2, 0], 1), [0, 2], id="zero capacity"),
        pytest.param(Case([[1, 1], [1, 0]], [2, 0], 1, 0.5), [0, 2], id="zero capacity, finite utility"),
        pytest.param(Case([[1, 1]], 2, [0, 1]), [0, 2], id="zero weight"),
        pytest.param(Case([[1, 1]], 2, [0, 1], low=0.5), [0.5, 1.5], id="zero weight with a minimum"),
        pytest.param(Case([[1, 0]], 2, [1, 0]), [2, 0], id="zero weight and no link"),
        pytest.param(Case([[1, 0]], 2, 1, high=7), [2, 7], id="no link but a maximum"),
        pytest.param(
            Case([[1, 1, 1, 0], [1, 0, 0, 1]], [0.3, 1], 1, low=0.1), [0.1, 0.1, 0.1, 0.9], id="minima fill"
        ),
        pytest.param(Case([[1, 1]], 2, 1, high=1), [1, 1], id="maxima fill"),
        pytest.param(Case([[0.5, 2]], 4, 1), [4, 1], id="fractional entries"),
        pytest.param(Case(np.zeros((2, 0)), 1, 1), [], id="no flows"),
        pytest.param(Case(np.zeros((0, 2)), 1, 1, high=3), [3, 3], id="no links"),
        pytest.param(Case(np.zeros((0, 0)), 1, 1), [], id="nothing"),
        pytest.param(Case([[1, 1]], 1 + 1e-12, [1, 1e-12]), [1, 1e-12], id="twelve orders"),
    ],
)
def test_each_kind_of_untidiness(case, rates, method):
    result = case.problem().solve(method)
    assert_optimal(case, result)
    assert_allclose(result.x, rates, rtol=2e-6)


@pytest.mark.parametrize("alpha", [0.5, 1, 4])
def test_twelve_orders_of_magnitude_on_a_backbone(alpha):
    rng = np.random.default_rng(0)
    routes = pw.gallery.backbone("gabriel/100/0", 3000).routes
    case = Case(routes, 10 ** rng.uniform(-6, 6, routes.shape[0]), 10 ** rng.uniform(-6, 6, 3000), alpha)
    assert_optimal(case, case.problem().solve())


def test_a_starved_flow_is_named_and_its_link_is_priceless():
    result = pw.RateControl.from_paths({"a": ["cut", "up"], "b": ["up"]}, {"cut": 0, "up": 2}).solve()
    assert "flow 'a'" in result.message
    assert result.objective == pytest.approx(np.log(2))
    assert_allclose(result.prices, [INF, 0.5])


def test_minimum_rates_that_overfill_a_link_are_infeasible():
    paths = {"a": ["x", "y"], "b": ["y"]}
    result = pw.RateControl.from_paths(paths, {"x": 5, "y": 3}, min_rate=2).solve()
    assert (result.status, result.feasible, result.violation) == ("infeasible", False, 1)
    assert "link 'y'" in result.message
    assert_array_equal([result.certificate.links, result.certificate.excess], [[1], [1]])


def test_a_tiny_overload_is_still_infeasible():
    assert pw.RateControl([[1, 1]], 2 - 1e-11, min_rate=1).solve().status == "infeasible"


@pytest.mark.parametrize("utility", [Log(), Linear(), AlphaFair(2)], ids=repr)
def test_a_flow_that_nothing_limits_is_unbounded(utility):
    result = pw.RateControl.from_paths({"a": ["x"], "b": ["y"], "c": []}, {"x": 1, "y": INF}, utility).solve()
    assert result.status == "unbounded"
    assert "flow 'b', flow 'c'" in result.message
    assert_array_equal(result.certificate.flows, [1, 2])


def test_a_peak_limits_a_flow():
    assert_allclose(pw.RateControl([[1, 0]], 1, Quadratic(3)).solve().x, [1, 3])


def test_a_tolerance_beyond_reach_stalls_with_a_good_answer():
    data = pw.gallery.bernoulli()
    result = data.problem().solve(tol=1e-30)
    assert result.status == "inaccurate"
    assert result.gap < 1e-12
    assert_feasible(Case(*data), result.x)


def test_a_link_that_carries_every_flow():
    routes, capacity, weight = pw.gallery.random_routes(40_000)
    case = Case(sp.vstack([routes, np.ones((1, 20_000))]), [*capacity, 500], weight)
    result = case.problem().solve()
    assert_optimal(case, result)
    assert result.prices[-1] > 0
    assert (case.routes @ result.x <= case.capacity).all()


def test_more_links_than_short_indices_can_name():
    links = 70_000
    result = pw.gallery.parking_lot(links).problem().solve()
    assert_allclose(result.x[:2], [1 / (links + 1), links / (links + 1)], rtol=2e-6)


@pytest.mark.parametrize("factor", [0, 1e-12, 1, 1e12])
def test_any_warm_start_reaches_the_optimum(factor):
    data = pw.gallery.backbone("sndlib/germany50", 500)
    cold = data.problem().solve()
    warm = data.problem().solve(warm_start=cold.prices * factor)
    assert_optimal(Case(*data), warm)
    assert factor != 1 or warm.iterations == 1


def test_a_linear_flow_on_every_link_makes_nothing_dense():
    routes, capacity, _ = pw.gallery.parking_lot(50_000)
    case = Case(routes, capacity, np.append(60_000, np.random.default_rng(0).uniform(0.5, 1.5, 50_000)), 0)
    result = case.problem().solve()
    assert_optimal(case, result)
    assert result.objective == pytest.approx(60_000, rel=2e-8)


@pytest.mark.parametrize("limit", range(1, 5))
def test_every_iterate_of_a_large_solve_is_feasible(limit):
    data = pw.gallery.random_routes(6000)
    assert_feasible(Case(*data), data.problem(0.5).solve(max_iter=limit).x)
