import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pricewise as pw
from tests.rates.reference import assert_feasible, untidy


def filled_by_bisection(case):
    """Raise the level until a link overflows, freeze that link's flows, and go on."""
    rates, rising = case.low.copy(), case.weight > 0

    def at(level):
        return np.where(rising, np.clip(case.weight * level, case.low, case.high), rates)

    def overfull(level):
        return (case.routes @ at(level) > case.capacity * (1 + 1e-13)) & (case.routes @ rising > 0)

    for _ in range(len(rates)):
        low, high = 1e-40, 1e40
        for _ in range(64):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if overfull(middle).any() else (middle, high)
        rates, rising = at(low), rising & (case.routes.T @ overfull(high) == 0)
    return rates


@given(st.integers(0, 2**32 - 1))
def test_against_bisection(seed):
    case = untidy(seed, size=10, spread=1)
    result = case.problem().max_min(case.weight)
    expected = filled_by_bisection(case)
    assert_allclose(result.x, expected, rtol=1e-7, atol=1e-10 * expected.max() + 1e-30)


@settings(max_examples=150)
@given(st.integers(0, 2**32 - 1))
def test_every_flow_has_a_bottleneck(seed):
    case = untidy(seed)
    result = case.problem().max_min(case.weight)
    assert result.success
    assert_feasible(case, result.x)
    routes, rising = case.routes.toarray(), (case.weight > 0) & (result.x > case.low)
    for flow, link in enumerate(result.bottleneck):
        if link < 0:
            assert result.x[flow] == case.high[flow] or case.weight[flow] == 0
        else:
            rivals = rising & (routes[link] > 0)
            assert routes[link, flow] > 0
            assert routes[link] @ result.x >= case.capacity[link] * (1 - 1e-9)
            assert (
                result.x[rivals] / case.weight[rivals] <= result.x[flow] / case.weight[flow] * (1 + 1e-9)
            ).all()


def test_names_weights_and_bounds():
    paths = {"long": ["a", "b"], "left": ["a"], "right": ["b"], "capped": ["b"]}
    problem = pw.RateControl.from_paths(paths, {"a": 3, "b": 10}, max_rate={"capped": 2})
    flows = problem.max_min({"long": 2, "left": 1, "right": 1, "capped": 1}).tables()["flows"]
    assert_array_equal(flows["rate"], [2, 1, 6, 2])
    assert flows["bottleneck"] == ["a", "a", "b", None]


def test_large_alpha_nears_it():
    data = pw.gallery.parking_lot(3)
    assert_allclose(data.problem(200).solve().x, data.problem().max_min().x, rtol=5e-3)


def test_no_solution_and_bad_weights():
    assert pw.RateControl([[1, 1]], 1, min_rate=1).max_min().status == "infeasible"
    assert_array_equal(pw.RateControl([[1, 0]], 1).max_min().certificate.flows, [1])
    assert pw.RateControl(np.zeros((1, 0)), 1).max_min().success
    with pytest.raises(ValueError, match="weight must be at least 0"):
        pw.RateControl([[1, 1]], 1).max_min([1, -1])
