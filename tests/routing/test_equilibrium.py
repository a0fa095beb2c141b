"""Routing under congestion costs: Wardrop's conditions from the data alone, and known answers."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pricewise as pw
from tests.routing.road_cases import COSTS, UTILITIES, assert_wardrop, road_case

METHOD = "gradient-projection"
seeds, powers = st.integers(0, 2**32), st.integers(-6, 6)


def examples(count):
    return settings(max_examples=count, deadline=None, derandomize=True, phases=[Phase.generate])


@pytest.mark.parametrize("cost", COSTS)
@examples(6)
@given(seeds, st.sampled_from(UTILITIES), st.booleans(), st.booleans(), powers, powers)
def test_wardrops_conditions_hold_in_any_units(cost, seed, utility, capacities, classes, flow, time):
    case = road_case(seed, cost, utility, capacities, classes, unit=10.0**flow, minute=10.0**time)
    assert_wardrop(case, case.problem.solve(METHOD))


@examples(12)
@given(seeds, st.sampled_from(["bpr", "system", "queue", "toll"]), st.booleans())
def test_one_origin_gives_the_network_flow(seed, cost, capacities):
    case = road_case(seed, cost, capacities=capacities)
    own, cost = case.source == case.source[0], case.options["cost"]
    source, target, demand = case.source[own], case.target[own], case.demand[own]
    supply = np.bincount(source, demand, case.nodes) - np.bincount(target, demand, case.nodes)
    flow = pw.NetworkFlow(case.tail, case.head, supply, cost, upper=case.capacity).solve()
    routed = pw.Routing(
        case.tail, case.head, source, target, demand, cost=cost, capacity=case.capacity
    ).solve()
    assert flow.success and routed.success
    assert routed.objective == pytest.approx(flow.objective, rel=1e-6, abs=1e-12)


def braess(bridge=0.0, **options):
    """Braess's network of 1968, whose times are 10 x, 50 + x, 50 + x, 10 x and 10 + x."""
    cost = pw.costs.Quadratic([10, 1, 1, 10, 1]) + pw.costs.Linear([0, 50, 50, 0, 10 + bridge])
    return pw.Routing(list("sasba"), list("atbtb"), ["s"], ["t"], 6, cost=cost, **options)


def test_braess_paradox():
    assert braess().solve().route_prices == pytest.approx([92])
    closed = braess(capacity=[9, 9, 9, 9, 0]).solve()
    assert closed.route_prices == pytest.approx([83]) and closed.traffic == pytest.approx([3, 3, 3, 3, 0])
    assert closed.tolls == pytest.approx([0, 0, 0, 0, 13]), "the toll at which the first driver would cross"


def test_the_price_of_a_capacity_is_the_toll_that_enforces_it():
    limited = braess(capacity=[9, 9, 9, 9, 1]).solve()
    assert limited.success and limited.tolls == pytest.approx([0, 0, 0, 0, 6.5])
    assert braess(bridge=6.5).solve().traffic == pytest.approx(limited.traffic)


def test_a_demand_that_just_fits_is_solved_and_one_more_is_refused():
    def problem(demand):
        return pw.Routing([0, 0], [1, 1], [0], [1], demand, cost=pw.costs.BPR([1, 5], 4), capacity=[3, 4])

    assert problem(7).solve().success
    result = problem(7.1).solve()
    assert result.status == "infeasible" and result.certificate.share == pytest.approx(7 / 7.1)
    assert 7.1 * result.prices.min() > result.prices @ [3, 4]


@pytest.mark.parametrize("load", [0.5, 0.9999])
def test_queues_share_traffic_by_the_square_root_rule(load):
    capacity = np.array([4.0, 9.0])
    result = pw.Routing([0, 0], [1, 1], [0], [1], 13 * load, cost=pw.costs.Queueing(capacity)).solve()
    spare = 13 * (1 - load) * np.array([2, 3]) / 5
    assert result.success and capacity - result.traffic == pytest.approx(spare, rel=1e-6)
    assert result.times == pytest.approx(1 / spare) and result.total_time == pytest.approx(result.objective)


def test_queues_that_cannot_hold_the_demand_are_infeasible():
    assert pw.Routing([0], [1], [0], [1], 2, cost=pw.costs.Queueing(1)).solve().status == "infeasible"


@pytest.mark.parametrize("utility", [pw.utilities.Linear(6), pw.utilities.Log(18)])
def test_elastic_demand_needs_no_upper_limit(utility):
    result = pw.Routing([0], [1], [0], [1], np.inf, cost=pw.costs.Quadratic(2), utility=utility).solve()
    assert result.success and result.rates == pytest.approx([3])


def test_shares_of_a_route_weigh_its_links():
    routes = np.array([[1, 0.5, 0], [0, 0.5, 2]])
    result = pw.Routing.from_routes(routes, [0, 0, 1], [4, 0.5], cost=pw.costs.Quadratic(1)).solve()
    assert result.success and result.x == pytest.approx([1, 3, 0.5]) and result.traffic == pytest.approx(2.5)


def test_enough_shortest_paths_give_the_answer_over_all():
    case = road_case(5, nodes=5, classes=True)
    ends = case.tail, case.head, case.source, case.target, case.demand
    few, many = (pw.Routing(*ends, paths=k, **case.options).solve() for k in (1, 200))
    assert few.objective > many.objective * 1.001
    assert_wardrop(case, many)


@pytest.fixture(scope="module")
def town():
    return pw.gallery.city(14, 40, seed=1)


def test_a_congested_town_is_solved_in_few_rounds_and_runs_repeat(town):
    one, again, alone = (town.problem().solve(threads=threads) for threads in (2, 2, 1))
    assert one.success and one.iterations <= 20 and alone.objective == pytest.approx(one.objective, rel=1e-8)
    assert np.array_equal(one.x, again.x) and np.array_equal(one.routes.indices, again.routes.indices)
    leaving = sp.csr_array((np.ones(len(town.tail)), (town.tail, np.arange(len(town.tail))))) @ one.routes
    assert leaving.max() == 1 and leaving[: town.zones].sum() == len(one.x), "no loop, and no zone on the way"


def test_a_warm_start_pays(town, tmp_path):
    first = town.problem().solve()
    pw.io.save_result(first, tmp_path / "first.npz")
    for start in first, pw.io.load_result(tmp_path / "first.npz"):
        assert town.problem().solve(warm_start=start, tol=1e-7).iterations == 1
    # A street of middling traffic goes, which renumbers the links, and the demands come in another order.
    streets = np.arange(len(town.tail)) != np.argsort(first.traffic[: -4 * town.zones])[500]
    changed = town._replace(
        **{name: getattr(town, name)[streets] for name in ("tail", "head", "free_time", "capacity")},
        **{name: getattr(town, name)[::-1] for name in ("source", "target", "demand")},
    ).problem()
    cold, warm = changed.solve(), changed.solve(warm_start=first)
    assert warm.success and warm.objective == pytest.approx(cold.objective, rel=1e-8)
    assert warm.history["gap"][0] < cold.history["gap"][0] / 10 and warm.iterations < cold.iterations


def test_an_early_stop_has_a_feasible_point_and_a_true_bound(town):
    seen = []
    early = town.problem().solve(callback=lambda progress: seen.append(progress.x) or progress.gap < 1e-2)
    assert early.status == "stopped" and early.feasible and np.allclose(seen[-1], early.traffic)
    assert early.bound < town.problem().solve().objective < early.objective
    assert early.gap == pytest.approx(1 - town.demand @ early.route_prices / (early.traffic @ early.prices))
