from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pricewise as pw
from tests.rates.reference import Case


def example(seed, kind, size=25):
    rng = np.random.default_rng(seed)
    routes, capacity, weight = pw.gallery.bernoulli(size, max(5 / size, 0.015), seed)
    options = {
        "log": {},
        "alphas": {"alpha": rng.uniform(0.5, 3, size)},
        "bounds": {"low": 0.06, "high": 0.3, "shift": 0.2},
        "mixed": {"alpha": np.arange(size) % 2},
        "linear": {"alpha": 0},
    }[kind]
    return Case(routes * rng.uniform(0.5, 1, routes.shape), capacity + 1, weight + 0.2, **options), rng


@pytest.mark.parametrize(
    ("kind", "size"),
    [("log", 25), ("alphas", 25), ("bounds", 25), ("mixed", 25), ("linear", 25), ("log", 800)],
)
def test_against_finite_differences(kind, size):
    case, rng = example(3, kind, size)
    by_link, by_flow, h = rng.normal(size=size), rng.normal(size=size), 1e-5
    up, down = (
        replace(case, capacity=case.capacity + t * by_link, weight=case.weight + t * by_flow)
        .problem()
        .solve(tol=1e-12)
        for t in (h, -h)
    )
    change = case.problem().solve().derivative(capacity=by_link, weight=by_flow)
    assert_allclose(change.x, (up.x - down.x) / (2 * h), rtol=1e-3, atol=1e-4)
    assert_allclose(change.prices, (up.prices - down.prices) / (2 * h), rtol=1e-3, atol=1e-4)


@given(st.integers(0, 999), st.sampled_from(["log", "alphas", "bounds"]))
def test_the_gradient_is_the_transpose(seed, kind):
    case, rng = example(seed, kind)
    result = case.problem().solve()
    capacity, weight, x, prices = rng.normal(size=(4, 25))
    forward, backward = result.derivative(capacity, weight), result.gradient(x, prices)
    assert forward.x @ x + forward.prices @ prices == pytest.approx(
        backward.capacity @ capacity + backward.weight @ weight, rel=1e-6, abs=1e-6
    )


def test_dependent_links_have_a_derivative_only_if_they_stay_tied():
    result = pw.RateControl([[1, 1], [1, 1]], 2).solve()
    change = result.derivative(capacity=[1, 1])
    assert_allclose(change.x, 0.5, rtol=1e-6)
    assert change.prices.sum() == pytest.approx(-0.5)
    with pytest.raises(ValueError, match="breaks a tie"):
        result.derivative(capacity=[1, 0])


def test_scaling_a_fat_tree_scales_its_rates():
    data = pw.gallery.fat_tree(12, 3000)
    result = data.problem().solve()
    assert_allclose(result.derivative(capacity=data.capacity).x, result.x, rtol=1e-4)


def test_only_an_optimum_has_derivatives():
    with pytest.raises(ValueError, match="iteration_limit"):
        pw.gallery.bernoulli().problem().solve(max_iter=1).derivative(1)
