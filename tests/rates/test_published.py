import numpy as np
import pytest
from numpy.testing import assert_allclose

import pricewise as pw
from pricewise import steps
from tests.rates.reference import Case, assert_optimal


def notes_example(seed=1):
    """The shape of §5.2 of the notes: 10 flows, 12 links, 3 or 4 links a flow."""
    rng = np.random.default_rng(seed)
    paths = [rng.choice(12, rng.integers(3, 5), replace=False) for _ in range(10)]
    return pw.RateControl.from_paths(paths, rng.uniform(0.1, 1, 12))


def test_the_price_update_is_that_of_the_notes():
    problem = notes_example()
    routes, capacity = problem.routes.toarray(), problem.capacity
    prices, rows = routes.any(axis=1) * 1.0, []
    for _ in range(60):
        rates = 1 / (routes.T @ prices)
        margin = capacity - routes @ rates
        feasible = rates / ((routes @ rates / capacity)[:, None] * routes).max(axis=0)
        rows.append((np.log(rates).sum() + prices @ margin, np.log(feasible).sum(), max(0, -margin.min())))
        prices = np.maximum(prices - 3 * margin, 0)
    result = problem.solve("subgradient", step=3, max_iter=60)
    history = [result.history[key] for key in ("upper_bound", "feasible_utility", "violation")]
    assert_allclose(np.transpose(history), rows, rtol=1e-10, atol=1e-13)
    assert result.bound == pytest.approx(min(row[0] for row in rows))
    assert result.objective == pytest.approx(max(row[1] for row in rows))


@pytest.mark.parametrize(
    ("step", "gap"),
    [
        (3, 1e-8),
        (None, 1e-8),
        (steps.ConstantLength(0.1), 1e-2),
        (steps.Diminishing(100, 20), 1e-3),
        (steps.InverseSqrt(10), 1e-3),
        (steps.Polyak(), 1e-2),
    ],
    ids=repr,
)
def test_every_step_rule_closes_in_on_the_optimum(step, gap):
    problem = notes_example()
    result, best = problem.solve("subgradient", step=step, max_iter=2000), problem.solve()
    assert result.gap <= gap
    assert result.objective <= best.bound and best.objective <= result.bound


def test_polyak_steps_with_the_optimum_known():
    problem = notes_example()
    best = problem.solve(tol=1e-12).objective
    assert problem.solve("subgradient", step=steps.Polyak(best), max_iter=300).bound == pytest.approx(
        best, abs=1e-8
    )


def test_the_default_step_does_not_depend_on_units():
    routes, capacity, weight = pw.gallery.backbone("sndlib/germany50", 300)
    problems = (pw.RateControl(routes, capacity * unit, pw.utilities.Log(weight)) for unit in (1, 1e9))
    small, large = (problem.solve("subgradient", max_iter=500) for problem in problems)
    assert_allclose(
        small.history["upper_bound"][:20] - small.history["feasible_utility"][:20],
        large.history["upper_bound"][:20] - large.history["feasible_utility"][:20],
        rtol=1e-4,
    )
    assert max(small.gap, large.gap) < small.history["gap"][0] / 2


def test_algorithm_1_takes_the_steps_of_the_paper():
    routes, capacity, weight = data = pw.gallery.bernoulli(30)
    routes, ceiling = routes.toarray(), capacity.max() + 1

    def at(prices):
        route_prices = routes.T @ prices
        rates = np.where(route_prices > weight / ceiling, weight / route_prices, ceiling)
        margin = capacity - routes @ rates
        norm = np.hypot(prices, margin)
        hessian = routes * np.where(rates < ceiling, rates**2 / weight, 0) @ routes.T
        return norm - prices - margin, np.diag(prices / norm - 1) + (margin / norm - 1)[:, None] * hessian

    prices, merits = np.ones(30), []
    for _ in range(8):
        phi, jacobian = at(prices)
        move = np.linalg.solve(jacobian, -phi)
        length = 1.0
        while (
            np.sum(at(prices + length * move)[0] ** 2) / 2
            > phi @ phi / 2 + 1e-4 * length * phi @ jacobian @ move
        ):
            length *= 0.9
        prices = prices + length * move
        merits.append(np.sum(at(prices)[0] ** 2) / 2)
    assert_allclose(data.problem().solve("semismooth", max_iter=8).history["merit"], merits, rtol=1e-6)


@pytest.mark.parametrize("method", ["semismooth", "semismooth-barrier"])
@pytest.mark.parametrize("seed", range(4))
def test_both_algorithms_solve_the_papers_family(method, seed):
    data = pw.gallery.bernoulli(seed=seed)
    result = data.problem().solve(method)
    assert_optimal(Case(*data), result)
    assert result.iterations <= 40
    assert result.history["evaluations"][-1] > result.iterations


def test_the_tail_is_superlinear():
    error = pw.gallery.bernoulli().problem().solve("semismooth", tol=1e-13).history["error"]
    ratios = error[1:] / error[:-1]
    assert ratios[-3:].min() < 1e-4 < np.median(ratios)


def test_the_barrier_falls_by_the_papers_rule():
    levels = np.unique(pw.gallery.bernoulli().problem().solve("semismooth-barrier").history["barrier"])[::-1]
    assert_allclose(levels[:4], [0.1, 0.01, 1e-3, 1e-3**1.5])


def test_the_min_function():
    data = pw.gallery.parking_lot(4)
    assert_optimal(Case(*data), data.problem().solve("semismooth", complementarity="min"))


def test_a_singular_jacobian_brings_a_reset():
    """At these prices no flow sends anything, so R D Rᵀ is zero."""
    problem = pw.RateControl([[1, 1]], 1, pw.utilities.Log(shift=2))
    result = problem.solve("semismooth", complementarity="min", warm_start=[1.5])
    assert result.history["kind"][0] == 2
    assert_allclose(result.x, 0.5, rtol=1e-6)


def test_a_link_with_no_price_and_no_margin():
    problem = pw.RateControl([[1, 0], [1, 1]], [1, 3], pw.utilities.Log([1, 4]))
    result = problem.solve("semismooth", warm_start=[0, 1])
    assert_allclose(result.x, [0.6, 2.4], rtol=1e-6)


def test_a_network_too_large_to_factorise_is_refused():
    with pytest.raises(ValueError, match="at most 4,000 links"):
        pw.gallery.parking_lot(5000).problem().solve("semismooth")
