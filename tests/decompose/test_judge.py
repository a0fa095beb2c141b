"""The judge is handed answers that are slightly wrong, and must refuse them."""

import numpy as np
import pytest

import pricewise as pw
from pricewise.decompose._judge import Judge
from pricewise.decompose._point import Point
from pricewise.subsystems import QP, Function, PiecewiseLinear, Reply

BUDGET = 1e10


def plants():
    """Costs of 1 and 2 for 3 units, at most 2 each. A budget and a fine of 1e12 change nothing."""
    parts = [
        QP(None, [price, 0, 1e12], G=[[1, 0, -1]], h=2, A=[[1, 1, 0]], b=BUDGET, lb=0, public=[0])
        for price in (1, 2)
    ]
    return pw.Decomposition(parts, resources=pw.Resources([[-1], [-1]], -3))


def judged(made=(2, 1), price=2, capacity_price=1):
    judge = Judge(plants(), 1e-6)
    x = np.array([[each, BUDGET - each, 0] for each in made]).ravel()
    judge.see_solution(x, np.array([capacity_price, 0, 0, 0.0]), np.array([float(price)]))
    return judge


def test_the_right_answer_is_accepted():
    judge = judged()
    assert judge.verdict()[0] == "optimal"
    assert (judge.objective, judge.bound) == (4, pytest.approx(4, abs=1e-12))


@pytest.mark.parametrize("made", [(2, 1 - 1e-7), (2 + 1e-6, 1 - 1e-6)], ids=["coupling", "own row"])
def test_a_point_that_breaks_a_row_is_refused(made):
    judge = judged(made)
    assert judge.best is None and judge.verdict() is None


def test_a_dearer_point_leaves_a_gap():
    assert judged((2 - 1e-4, 1 + 1e-4)).gap() == pytest.approx(2.5e-5, rel=1e-3)


@pytest.mark.parametrize(("price", "capacity_price"), [(2 + 1e-6, 1), (2 - 1e-4, 1), (2, 1 - 1e-6), (-2, 1)])
def test_wrong_prices_prove_less(price, capacity_price):
    judge = judged(price=price, capacity_price=capacity_price)
    assert judge.bound < 4 - 1e-5 and judge.verdict() is None


def see(judge, public, costs, scales=(0, 0)):
    point = Point([[y] for y in public], *(np.array(each, float) for each in (public, costs, scales)))
    return judge.see_point(point, "tried")


def two_on_a_net():
    return Judge(pw.Decomposition([Function(print, 1)] * 2, nets=[[0], [0]]), 1e-6)


@pytest.mark.parametrize("size", [1e-20, 1, 1e20])
def test_pins_must_agree_on_their_own_scale(size):
    assert not see(two_on_a_net(), [size, size * (1 + 1e-8)], [1, 1])
    assert see(two_on_a_net(), [size, size * (1 + 1e-10)], [1, 1])


def test_a_bound_above_the_cost_is_a_gap():
    judge = two_on_a_net()
    see(judge, [1, 1], [1, 1])
    judge.see_bound(2.001, np.zeros(2))
    assert judge.gap() == pytest.approx(5e-4) and judge.verdict() is None


def test_what_a_point_gains_from_the_tolerance_counts_as_gap():
    judge = two_on_a_net()
    see(judge, [1, 1 + 1e-9], [1, 1])
    judge.see_bound(2.0, np.array([1e6, -1e6]))
    assert judge.gap() == pytest.approx(5e-4, rel=1e-3)


@pytest.mark.parametrize(
    ("costs", "scales", "bound", "closed"),
    [
        ([5, -5], [5, 5], -1e-12, True),
        ([5, -5], [5, 5], -1e-9, False),
        ([1e-20, 0], [1, 0], 0, True),
        ([0, 3], [1e16, 3], 0, False),
        ([0, 0], [0, 0], -1e-30, False),
    ],
)
def test_an_optimum_of_zero_is_judged_by_the_point_alone(costs, scales, bound, closed):
    judge = two_on_a_net()
    see(judge, [1e9, 1e9], [1e18, 1e18])
    see(judge, [1, 1], costs, scales)
    judge.see_bound(bound, np.zeros(2))
    assert (judge.verdict() is not None) == closed


@pytest.mark.parametrize("options", [{}, {"method": "bundle"}, {"method": "bundle", "side": "primal"}])
def test_optima_of_zero_are_proved(options):
    unpaid = [QP(None, [0, 1e9], G=[[-1, -1]], h=-k, lb=0, public=[0]) for k in (1, 2)]
    cancelling = [QP(None, [k], lb=1, ub=2, public=[0], constant=c) for k, c in ((0.3, 0), (-0.1, -0.2))]
    fits = [PiecewiseLinear([[k], [-k]], [-0.7 * k, 0.7 * k], public=[0]) for k in (0.1, 3)]
    for parts in (unpaid, cancelling, fits):
        result = pw.Decomposition(parts, nets=[[0], [0]]).solve(**options)
        assert result.success and abs(result.objective) < 1e-11


def test_rays_and_farkas_multipliers_are_checked():
    parts = [QP(None, [-1], lb=1, public=[0]), QP(None, [0.5], public=[0])]
    judge = Judge(pw.Decomposition(parts, nets=[[0], [0]]), 1e-6)
    assert not judge.see_ray(np.array([1, 1 - 1e-6])) and not judge.see_ray(np.array([-1.0, -1.0]))
    assert judge.see_ray(np.array([0.5, 0.5])) and judge.ray.slope == -0.5

    for limit, proved in ((2, False), (2 - 1e-6, True)):
        judge = Judge(pw.Decomposition(parts[:1] * 2, resources=pw.Resources([[1], [1]], limit)), 1e-6)
        assert judge.see_farkas(np.empty(0), np.ones(1)) == proved


def test_a_subsystem_that_has_replied_is_never_called_infeasible():
    def refuse(*_):
        return pw.subsystems.Infeasible()

    parts = [Function(lambda p, k=k: Reply(k - p, k - p, p @ p / 2), 1, fix=refuse) for k in (0, 2)]
    result = pw.Decomposition(parts, nets=[[0], [0]]).solve(side="primal")
    assert result.status != "infeasible" and result.bound <= 1
