import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricewise as pw
from pricewise.costs import BPR, Custom, Linear, Mixed, Power, Quadratic, Queueing

CURVED = {
    "quadratic": (Quadratic(3), lambda x: 1.5 * x**2),
    "pipe": (Power(2.852, 2), lambda x: 2 * abs(x) ** 2.852 / 2.852),
    "cubic": (Power(3), lambda x: abs(x) ** 3 / 3),
    "mild": (Power(1.5), lambda x: abs(x) ** 1.5 / 1.5),
    "queue": (Queueing(4, 2), lambda x: 2 * x / (4 - x)),
    "road": (BPR(2, 3), lambda x: 2 * (x + 0.15 * 3 * (x / 3) ** 5 / 5)),
    "total time": (BPR(2, 3, 0.5, 2.5, total=True), lambda x: 2 * x * (1 + 0.5 * (x / 3) ** 2.5)),
    "priced": (Linear(-1) + Queueing(4) + Linear(3), lambda x: x / (4 - x) + 2 * x),
    "custom": (
        Custom(lambda x, k: np.cosh(k * x), lambda x, k: k * np.sinh(k * x), None, 3, args=[0.5]),
        lambda x: 3 * np.cosh(x / 2),
    ),
}


@pytest.mark.parametrize("name", CURVED)
def test_values_and_derivatives(name):
    cost, formula = CURVED[name]
    x, h = np.linspace(0.2, 3.5, 9), 1e-6
    np.testing.assert_allclose(cost.value(x), formula(x), rtol=1e-13)
    np.testing.assert_allclose(cost.derivative(x), (formula(x + h) - formula(x - h)) / (2 * h), rtol=1e-7)
    bend = (cost.derivative(x + h) - cost.derivative(x - h)) / (2 * h)
    np.testing.assert_allclose(cost.curvature(x), bend, rtol=1e-5)


@pytest.mark.parametrize("name", CURVED)
@given(drop=st.floats(-6, 6))
def test_the_response_attains_the_conjugate_and_no_flow_beats_it(name, drop):
    cost, _ = CURVED[name]
    flow, conjugate = cost.response(drop), cost.conjugate(drop)
    assert conjugate == pytest.approx(drop * flow - cost.value(flow), abs=1e-12)
    others = flow + np.array([-5, -0.1, -1e-4, 1e-4, 0.1, 5])
    assert (drop * others - cost.value(others) <= conjugate + 1e-12).all()


def test_linear_responses_and_domains():
    assert Linear(2).response([1, 2, 3]).tolist() == [0, 0, np.inf]
    assert Linear(2).conjugate([1, 2, 3]).tolist() == [0, 0, np.inf]
    assert Queueing(1).value([-0.1, 1, 2]).tolist() == [np.inf] * 3
    assert BPR(2, [0, np.inf, 1], beta=[4, 4, 0]).value([0, 5, 5]).tolist() == [0, 10, 11.5]


def test_a_custom_queue_solves_like_the_compiled_one():
    tail, head, supply, capacity = pw.gallery.grid_network(5)
    own = Custom(
        lambda x, c: x / (c - x), lambda x, c: c / (c - x) ** 2, args=[capacity], lower=0, upper=capacity
    )
    ours, theirs = (pw.NetworkFlow(tail, head, supply, cost).solve() for cost in (Queueing(capacity), own))
    assert theirs.success and theirs.objective == pytest.approx(ours.objective, rel=2e-8)


def test_mixed_takes_masks_slices_positions_and_names():
    cost = Mixed(
        [
            (["d"], Linear({"d": 3})),
            ([True, False, False, False], Quadratic(1)),
            (slice(1, 3), Quadratic([2, 3])),
        ]
    )
    result = pw.NetworkFlow([0] * 4, [1] * 4, [10, -10], cost, arc_names="abcd").solve(tol=1e-12)
    np.testing.assert_allclose(result.x, [3, 1.5, 1, 4.5], atol=1e-6)


def test_parameters_are_copied():
    capacity = np.array([2.0])
    cost = Queueing(capacity)
    capacity[0] = 9
    assert cost.value(1.0) == [1]


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Queueing(-1), ValueError, "capacity must be at least 0"),
        (lambda: Queueing([1, np.nan]), ValueError, "capacity must be a number, but is nan for arc 'b'"),
        (lambda: Queueing([1, 2, 3]), ValueError, r"one for each arc \(2\)"),
        (lambda: Queueing("capacity"), TypeError, "needs from_graph"),
        (lambda: Power(1), ValueError, "exponent must be above 1"),
        (lambda: Linear([1, -np.inf]), ValueError, "unit_cost must be above -inf"),
        (lambda: Quadratic(1) + Power(3), TypeError, "only a Linear"),
        (lambda: Mixed([([0], Linear(1))]), ValueError, "arc 'b' is in no part"),
        (lambda: Mixed([(["a", "z"], Linear(1))]), ValueError, "names arc 'z'"),
        (lambda: Mixed([([1], Quadratic([-1])), ([0], Linear(1))]), ValueError, "for arc 'b'"),
        (lambda: Mixed([Linear(1)]), TypeError, "must be a pair"),
        (lambda: Custom(np.cos, lambda x: -np.sin(x)), ValueError, "not convex"),
        (lambda: Custom(np.square, lambda x: x), ValueError, "does not match its value"),
        (lambda: Custom(np.log, np.reciprocal), ValueError, "ends of its domain"),
        (lambda: Custom(lambda x: x[:1], np.ones_like), ValueError, "must return shape"),
        (lambda: Custom(np.square, 2), TypeError, "derivative must be callable"),
        (lambda: [1, 2], TypeError, "cost must come from pricewise.costs"),
    ],
)
def test_bad_costs(make, error, words):
    with pytest.raises(error, match=words):
        pw.NetworkFlow([0, 0], [1, 1], [1, -1], make(), arc_names="ab")


@pytest.mark.parametrize(("money", "unit"), [(1e-12, 1), (1, 1e6), (1e9, 1e-9)])
def test_a_wrong_derivative_is_caught_in_any_units(money, unit):
    def split(error):
        cost = Custom(
            lambda x: money * (x / unit) ** 2, lambda x: money * (2 + error(x / unit)) * x / unit**2
        )
        return pw.NetworkFlow([0, 0], [1, 1], [3 * unit, -3 * unit], cost).solve()

    assert split(lambda x: 0).objective == pytest.approx(4.5 * money)
    for error in (lambda x: 0.01, lambda x: 0.01 * (np.abs(x - 1.5) < 0.01)):
        with pytest.raises(ValueError, match="does not match its value"):
            split(error)
