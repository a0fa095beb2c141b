"""The judge accepts hand-worked optima, and refuses points and prices that are slightly wrong."""

import numpy as np
import pytest

import pricewise as pw
from pricewise.routing import Routing, VehicleClass
from pricewise.routing._judge import RoutingJudge
from pricewise.routing._model import Model
from pricewise.routing._paths import Paths
from pricewise.routing._search import PathSearch


def audit(problem, x, tolls=None, walks=None, owner=None):
    judge = RoutingJudge(Model(problem._network, 1), 1e-8)
    paths = judge.model.paths
    if walks is not None:
        starts = np.cumsum([0, *map(len, walks)])
        paths = Paths(starts, np.int32([k for walk in walks for k in walk]), np.int32(owner))
    found = judge.offer(paths, np.array(x, float), None if tolls is None else np.array(tolls, float))
    assert (judge.verdict() is not None) == found.holds
    return found


def two_roads(demand, **options):
    return Routing([0, 0], [1, 1], [0], [1], demand, cost=pw.costs.Quadratic([1, 2]), **options)


BOTH = {"walks": [[0], [1]], "owner": [0, 0]}


def test_the_equilibrium_holds_and_a_point_beside_it_does_not():
    right = audit(two_roads(6), [4, 2], **BOTH)
    assert right.holds and right.objective == right.bound == 12
    wrong = audit(two_roads(6), [4 + 1e-6, 2 - 1e-6], **BOTH)
    assert not wrong.holds and wrong.bound < 12 <= wrong.objective


def test_a_bound_on_the_wrong_side_is_shown_and_proves_nothing(monkeypatch):
    price = PathSearch.price
    monkeypatch.setattr(PathSearch, "price", lambda search, prices: 1.000001 * price(search, prices))
    found = audit(two_roads(6), [4, 2], **BOTH)
    assert not found.holds and found.gap < 0 and found.bound > found.objective
    result = Routing([0, 0], [1, 1], [0], [1], 6, capacity=[1, 2]).least_load(max_iter=30)
    assert not result.success and result.gap < 0 and result.bound > result.objective


def test_a_path_that_was_never_offered_counts():
    found = audit(two_roads(6), [6], walks=[[0]], owner=[0])
    assert found.feasible and found.gap == 1 and found.bound <= 12


def test_a_demand_that_is_not_carried_is_not_feasible():
    assert not audit(two_roads(6), [0, 0], **BOTH).feasible


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_a_light_demand_is_judged_by_its_own_terms(size):
    problem = Routing.from_routes(
        np.eye(4), [0, 0, 1, 1], np.array([6, 6e-12]) * size, cost=pw.costs.Quadratic([1, 2, 1, 2])
    )
    assert audit(problem, np.array([4, 2, 4e-12, 2e-12]) * size).holds
    found = audit(problem, np.array([4, 2, 3.9e-12, 2.1e-12]) * size)
    assert found.gap < 1e-12 and not found.holds


def test_a_capacity_needs_its_toll_and_may_not_be_passed():
    problem = two_roads(6, capacity=[3, np.inf])
    assert audit(problem, [3, 3], [3, 0], **BOTH).holds
    for x, tolls in ([3, 3], [3.00001, 0]), ([3, 3], [2.99999, 0]), ([3 + 1e-8, 3 - 1e-8], [3, 0]):
        assert not audit(problem, x, tolls, **BOTH).holds
    assert not audit(two_roads(6), [3, 3], [3, 0], **BOTH).holds, "a link with no capacity has no toll"


def test_a_toll_on_a_small_idle_link_cannot_keep_a_light_demand_out():
    problem = Routing.from_routes(np.eye(2), [0, 1], 5, capacity=[1, 1e-10], utility=pw.utilities.Linear())
    assert audit(problem, [1, 1e-10], [1, 1]).holds
    found = audit(problem, [1, 0], [1, 2])
    assert found.gap < 1e-8 and not found.holds


def test_a_light_demand_must_be_at_its_best_response():
    utility = pw.utilities.Log([1, 1e-12])
    problem = Routing.from_routes([[1, 1]], [0, 1], np.inf, capacity=1 + 1e-12, utility=utility)
    assert audit(problem, [1, 1e-12], [1]).holds
    found = audit(problem, [1, 0.9e-12], [1])
    assert found.gap < 1e-8 and not found.holds


def test_rates_that_may_be_refused_are_scaled_back_to_fit():
    problem = Routing.from_routes(np.eye(2), [0, 1], [1, 9], capacity=2, utility=pw.utilities.Linear())
    found = audit(problem, [1.5, 3], [0, 1])
    assert found.holds and found.x.tolist() == [1, 2] and found.objective == found.bound == 3


def test_huge_tolls_on_a_network_that_is_just_full_loosen_nothing():
    routes = [[1, 1], [1, 0], [0, 1]]
    problem = Routing.from_routes(routes, [0, 0], 1, capacity=[1, 9, 9], cost=pw.costs.Linear([0, 1, 2]))
    assert audit(problem, [1, 0], [1e10, 0, 0]).holds
    assert not audit(problem, [0, 1], [1e10, 0, 0]).holds


def test_a_short_cut_that_is_no_allowed_path_is_refused():
    def problem(**options):
        return Routing([0, 1, 0], [1, 2, 2], [0], [2], 1, cost=pw.costs.Linear([1, 1, 5]), **options)

    assert audit(problem(), [1], walks=[[0, 1]], owner=[0]).holds
    assert not audit(problem(), [1], walks=[[0]], owner=[0]).holds
    closed = {"classes": {"bus": VehicleClass(closed=[1])}, "vehicle_class": "bus"}
    for options in {"through": [0, 2]}, {"capacity": [1, 0, 1]}, closed:
        assert audit(problem(**options), [1], walks=[[2]], owner=[0]).holds
        assert not audit(problem(**options), [1], walks=[[0, 1]], owner=[0]).holds


def test_a_full_queue_is_not_feasible():
    problem = Routing([0], [1], [0], [1], 1, cost=pw.costs.Queueing(1))
    assert not audit(problem, [1], walks=[[0]], owner=[0]).feasible
