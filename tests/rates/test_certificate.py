"""The judges refuse what is slightly wrong, and nothing elsewhere in a model changes an answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pricewise as pw
from pricewise.rates._certificate import Judge, relative_gap
from pricewise.rates._links import Links
from pricewise.rates._local import LocalFlows
from pricewise.rates._max_min import is_fair
from pricewise.utilities import AlphaFair, Custom, Linear, Log, Mixed, Quadratic

seeds = st.integers(0, 2**32 - 1)
# Two light flows share a link and have a slack one, beside a flow 1e12 times their weight and size.
LIGHT = pw.RateControl([[1, 1, 0], [1, 0, 0], [0, 0, 1]], [2, 5, 1e12], Log([1, 1, 1e12]))


def proof(problem, rates, prices):
    """What the judge makes of an offer that claims to be exact."""
    flows = LocalFlows(problem._instance, 1)
    links = Links(problem.capacity, *flows.census())
    flows.bound_rates(links.limiting, links.spare[links.limiting], 0.0)
    flows.feasible[:] = rates
    judge = Judge(flows, links, 0.0, 1e-8)
    judge.offer(np.arange(len(prices)), np.array(prices, float), 0.0, 0.0, 1.0, 0.0)
    assert (judge.verdict() is not None) == judge.proof().holds
    return judge.proof()


def test_the_optimum_is_accepted():
    assert proof(LIGHT, [1, 1, 1e12], [1, 0, 1]).holds


@pytest.mark.parametrize(
    ("rates", "prices"),
    [
        pytest.param([1 + 1e-13, 1, 1e12], [1, 0, 1], id="overloaded"),
        pytest.param([1 + 1e-5, 1 - 1e-5, 1e12], [1, 0, 1], id="unfair"),
        pytest.param([1, 1, 1e12], [1 + 1e-5, 0, 1], id="wrong price"),
        pytest.param([1 - 1e-5, 1 - 1e-5, 1e12], [1 + 1e-5, 0, 1], id="priced but not full"),
        pytest.param([1 - 1e-5, 1 + 1e-5, 1e12], [1 - 1e-5, 2e-5, 1], id="price on a slack link"),
        pytest.param([1, 1, 1e12], [1, -1e-20, 1], id="negative price"),
        pytest.param([1, 1, 1e12 * (1 - 1e-7)], [1, 0, 1], id="gap"),
        pytest.param([np.nan, 1, 1e12], [1, 0, 1], id="no number"),
    ],
)
def test_slight_faults_are_refused(rates, prices):
    found = proof(LIGHT, rates, prices)
    assert not (found.holds and found.prices.tolist() == prices)


@pytest.mark.parametrize(
    ("rates", "holds"), [([0.5, 0.5], True), ([-1e-9, 1], False), ([0.6 + 1e-9, 0.4 - 1e-9], False)]
)
def test_rate_bounds_hold_exactly(rates, holds):
    assert proof(pw.RateControl([[1, 1]], 1, Linear(), max_rate=[0.6, 2]), rates, [1]).holds == holds


def test_a_bound_on_the_wrong_side_is_shown():
    found = proof(LIGHT, [1, 1, 1.001e12], [1, 0, 1])
    assert found.gap == pytest.approx(-1e-3, rel=1e-3)
    assert found.bound < found.objective
    assert relative_gap(1 - 1e-16, 1, 1) == 0 > relative_gap(1 - 1e-11, 1, 1)


@pytest.mark.parametrize(
    ("rates", "bottleneck", "fair"),
    [
        ([1, 1, 4, 1e12], [0, 0, 1, 2], True),
        ([1 - 1e-8, 1 + 1e-8, 4 + 1e-8, 1e12], [0, 0, 1, 2], False),
        ([1, 1, 4 - 1e-7, 1e12], [0, 0, 1, 2], False),
        ([1, 1, 4 + 1e-10, 1e12], [0, 0, 1, 2], False),
        ([1, 1, 3, 1e12], [0, 0, 0, 2], False),
        ([1, 1, 3, 1e12], [0, 0, -1, 2], False),
    ],
    ids=["right", "uneven", "not full", "overloaded", "a link off the route", "no bottleneck"],
)
def test_the_check_of_max_min_fairness(rates, bottleneck, fair):
    problem = pw.RateControl([[1, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1]], [2, 5, 1e12])
    rates = np.array(rates, float)
    assert is_fair(problem._instance, np.ones(4), rates, problem.routes @ rates, np.array(bottleneck)) == fair


def mixture(seed, kinds, *, rescaled=False, padded=False):
    """One problem for each seed: its utility, and its solution after changes that should not matter."""
    rng = np.random.default_rng(seed)
    links, flows = rng.integers(1, 12), rng.integers(2, 20)
    routes = 1.0 * (rng.random((links, flows)) < 0.3)
    routes[rng.integers(links, size=flows), np.arange(flows)] = 1
    capacity, (weight, peak), kind = (
        rng.uniform(1, 10, links),
        rng.lognormal(0, 1, (2, flows)),
        rng.choice(kinds, flows),
    )
    row, unit = (10 ** (rescaled * rng.uniform(-6, 6, size)) for size in (links, flows))
    makers = {
        "linear": lambda w, p, u: Linear(w / u),
        "quadratic": lambda w, p, u: Quadratic(p * u, w / u),
        "log": lambda w, p, u: Log(w, p * u),
        "delay": lambda w, p, u: AlphaFair(2, w * u),
    }
    parts = [(np.flatnonzero(at := kind == k), makers[k](weight[at], peak[at], unit[at])) for k in kinds]
    routes, capacity, most = row[:, None] * routes / unit, row * capacity, np.inf
    if (
        padded
    ):  # a huge slack link, a huge slack bound, and a huge flow that is worth little on a link of its own
        routes = np.block(
            [
                [routes, np.zeros((links, 1))],
                [np.ones((1, flows + 1))],
                [np.zeros((1, flows)), np.ones((1, 1))],
            ]
        )
        capacity, most, parts = np.r_[capacity, 1e30, 1e12], 1e20, [*parts, ([flows], Log())]
    result = pw.RateControl(routes, capacity, Mixed(parts), max_rate=most).solve()
    assert result.status == "optimal", result.message
    x = result.x[:flows] / unit
    with np.errstate(divide="ignore"):
        sated = np.minimum(x, peak)
        each = {
            "linear": x,
            "quadratic": sated - sated**2 / (2 * peak),
            "log": np.log(x + peak),
            "delay": -1 / x,
        }
    return sum(weight[kind == k] @ each[k][kind == k] for k in kinds), weight.sum()


@given(
    seeds,
    st.sampled_from([("linear", "quadratic"), ("log", "quadratic"), ("linear", "quadratic", "log", "delay")]),
)
def test_units_and_idle_giants_change_nothing(seed, kinds):
    plain, size = mixture(seed, kinds)
    for change in ("rescaled", "padded"):
        assert_allclose(mixture(seed, kinds, **{change: True})[0], plain, atol=1e-6 * size)


def test_sated_flows_on_a_slack_link_pay_nothing():
    utility = Mixed([([0], Linear(4)), ([1, 2], Quadratic(peak=2, weight=3))])
    result = pw.RateControl([[1, 0, 0], [1, 1, 0], [1, 1, 1], [0, 0, 1]], [8, 2, 4.5, 7], utility).solve()
    assert result.status == "optimal"
    assert_allclose(result.x, [2, 0, 2], atol=1e-5)
    assert result.route_prices[2] == 0


@pytest.mark.parametrize(("money", "unit"), [(1, 1), (1e-15, 1), (1, 1e9), (1e12, 1e-9)])
def test_a_wrong_derivative_is_caught_at_any_scale(money, unit):
    def solve(error):
        functions = (
            lambda x: money * np.sqrt(x / unit),
            lambda x: error * money / 2 / np.sqrt(x * unit),
            lambda x: -error * money / 4 / np.sqrt(x**3 * unit),
        )
        return pw.RateControl([[1, 1]], 5 * unit, Custom(*functions, weight=[1, 2])).solve()

    assert_allclose(solve(1).x, [unit, 4 * unit], rtol=1e-5)
    with pytest.raises(ValueError, match="derivative that does not match its value"):
        solve(1.001)


def test_a_derivative_that_is_wrong_only_near_the_answer_is_caught():
    def slope(x):
        return 1 / x + 0.01 * np.exp(-(((x - 3) / 0.01) ** 2))

    problem = pw.RateControl([[1, 1, 1]], 9, Custom(np.log, slope, lambda x: -1 / x**2))
    with pytest.raises(ValueError, match="Custom"):
        problem.solve()


def test_a_callback_sees_feasible_rates():
    data, seen = pw.gallery.bernoulli(20), []
    result = pw.RateControl(data.routes, data.capacity, min_rate=1e-4).solve(
        callback=lambda now: seen.append(now.x)
    )
    assert all((data.routes @ x <= data.capacity * (1 + 1e-12)).all() for x in seen)
    assert not np.array_equal(seen[0], seen[-1])
    assert np.array_equal(seen[-1], result.x)
