import numpy as np
import pytest
from numpy.testing import assert_allclose

import pricewise as pw
from pricewise.utilities import AlphaFair, Linear, Log, Quadratic
from tests.rates.reference import Case, assert_optimal, clarabel_optimum

METHODS = ["auto", "newton", "interior-point"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 2, 7])
def test_a_single_link_is_shared_by_a_root_of_the_weights(alpha, method):
    weight = np.array([1.0, 2, 3, 4])
    result = pw.RateControl(np.ones((1, 4)), 10, AlphaFair(alpha, weight)).solve(method)
    rates = 10 * weight ** (1 / alpha) / (weight ** (1 / alpha)).sum()
    assert result.success
    assert_allclose(result.x, rates, rtol=2e-6)
    assert_allclose(result.prices, weight[0] / rates[0] ** alpha, rtol=2e-6 * max(alpha, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("alpha", [0.5, 1, 2, 16])
@pytest.mark.parametrize("links", [1, 3, 40])
def test_parking_lot(links, alpha, method):
    result = pw.gallery.parking_lot(links).problem(alpha).solve(method)
    long = 1 / (1 + links ** (1 / alpha))
    assert_allclose(result.x, [long] + [1 - long] * links, rtol=2e-6)


@pytest.mark.parametrize("method", [*METHODS, "subgradient", "semismooth", "semismooth-barrier"])
def test_water_filling(method):
    """The resource allocation example of Johansson and Forsgren: x = max(0, 1/λ - floor)."""
    floors = np.array([0.1, 0.3, 0.6, 0.9, 2.0])
    level = (1 + floors[:3].sum()) / 3
    result = pw.RateControl(np.ones((1, 5)), 1, Log(shift=floors)).solve(method)
    assert result.success
    assert_allclose(result.x, np.maximum(level - floors, 0), atol=1e-6)
    assert_allclose(result.prices, 1 / level, rtol=1e-6)


def test_linear_utilities_fill_a_link_in_order_of_weight():
    result = pw.RateControl(np.ones((1, 4)), 5, Linear([4, 3, 2, 1]), max_rate=2).solve()
    assert_allclose(result.x, [2, 2, 1, 0], atol=1e-7)
    assert_allclose([result.objective, result.prices[0]], [16, 2], rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("capacity", "rates", "price"), [(3, [1, 2], 0.5), (6, [2, 4], 0), (50, [2, 4], 0)], ids=str
)
def test_quadratic_flows_stop_at_their_peaks(capacity, rates, price, method):
    result = pw.RateControl([[1, 1]], capacity, Quadratic([2, 4])).solve(method)
    assert result.success
    assert_allclose(result.x, rates, rtol=1e-6)
    assert_allclose(result.prices, price, atol=1e-6)


def test_a_price_is_the_utility_of_more_capacity():
    routes, capacity, weight = pw.gallery.bernoulli(20)
    result = pw.RateControl(routes, capacity, Log(weight)).solve(tol=1e-12)
    link = result.prices.argmax()
    more = capacity + 1e-6 * capacity[link] * (np.arange(20) == link)
    gain = pw.RateControl(routes, more, Log(weight)).solve(tol=1e-12).objective - result.objective
    assert gain / (1e-6 * capacity[link]) == pytest.approx(result.prices[link], rel=1e-4)


def test_the_published_benchmark():
    """The 20,000-link instance of arXiv:2509.10722, whose paper logs a utility of -33309.76."""
    rng = np.random.default_rng(42)
    paths = [rng.choice(20_000, max(1, rng.poisson(10)), replace=False) for _ in range(10_000)]
    result = pw.RateControl.from_paths(paths, rng.uniform(0.1, 1, 20_000)).solve()
    assert result.objective <= -33309.770289 + 1e-6 <= result.bound + 2e-6
    assert result.objective == pytest.approx(-33309.770289, abs=1.01e-4)


@pytest.mark.parametrize("seed", range(8))
def test_random_problems_with_rate_bounds_match_clarabel(seed):
    rng = np.random.default_rng(seed)
    routes, capacity, weight = pw.gallery.bernoulli(30, 0.15, seed)
    alpha = [1, 0.5, 2, rng.integers(0, 2, 30)][seed % 4]
    low = rng.uniform(0, 0.03, 30)
    case = Case(
        routes, capacity + 1, weight + 0.1, alpha, low=low * 3, high=low * 3 + rng.uniform(0.05, 0.6, 30)
    )
    result = case.problem().solve()
    assert_optimal(case, result)
    optimum, rates = clarabel_optimum(case)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert_allclose(result.x, rates, atol=1e-3)


@pytest.mark.parametrize("family", ["random", "fat tree", "backbone"])
@pytest.mark.parametrize("linear", [0.4, 1])
def test_linear_and_mixed_problems(family, linear):
    data = {
        "random": lambda: pw.gallery.random_routes(1000),
        "fat tree": lambda: pw.gallery.fat_tree(8, 1000),
        "backbone": lambda: pw.gallery.backbone("gabriel/100/0", 1000),
    }[family]()
    case = Case(*data, alpha=np.random.default_rng(0).random(len(data.weight)) >= linear)
    result = case.problem().solve()
    assert_optimal(case, result)
    if linear == 1:
        from scipy.optimize import linprog

        assert result.objective == pytest.approx(
            -linprog(-data.weight, data.routes, data.capacity).fun, rel=2e-8
        )


@pytest.mark.parametrize("alpha", [0.25, 1, 4, 16])
def test_units_do_not_matter(alpha):
    routes, capacity, weight = pw.gallery.backbone("sndlib/germany50", 500)
    results = [
        pw.RateControl(routes, capacity * unit, AlphaFair(alpha, weight)).solve() for unit in (1, 1e9, 1e-6)
    ]
    for result, unit in zip(results, (1, 1e9, 1e-6), strict=True):
        assert_optimal(Case(routes, capacity * unit, weight, alpha), result)
        assert_allclose(result.x / unit, results[0].x, rtol=1e-5)
        assert abs(result.iterations - results[0].iterations) <= 2


@pytest.mark.parametrize("alpha", [1 - 1e-10, 1 + 1e-10])
def test_alpha_next_to_one_is_nearly_the_logarithm(alpha):
    data = pw.gallery.bernoulli(30)
    result = data.problem(alpha).solve()
    assert result.success
    assert_allclose(result.x, data.problem().solve().x, rtol=3e-6)
    assert result.objective == pytest.approx(data.weight.sum() / (1 - alpha), rel=1e-8)


@pytest.mark.parametrize(
    "data", [pw.gallery.random_routes(60_000), pw.gallery.fat_tree(16, 50_000)], ids=["random", "fat tree"]
)
def test_problems_large_enough_for_threads_and_single_precision(data):
    result = data.problem().solve(threads=2)
    assert_optimal(Case(*data), result)
    assert result.method == "newton"
