import numpy as np
import pytest
from numpy.testing import assert_allclose

import pricewise as pw
from pricewise.utilities import AlphaFair, Custom, Linear, Log, Mixed, Quadratic

ROUTES, CAPACITY, WEIGHT = pw.gallery.bernoulli(40, 0.1)
SQUARE_ROOT = (lambda x: 2 * np.sqrt(x), lambda x: x**-0.5, lambda x: -0.5 * x**-1.5)
LOGARITHM = (np.log, lambda x: 1 / x, lambda x: -1 / x**2)


def solve(utility, method="auto", unit=1, **bounds):
    result = pw.RateControl(ROUTES, CAPACITY * unit, utility, **bounds).solve(method)
    assert result.success, result
    return result


@pytest.mark.parametrize("method", ["auto", "interior-point"])
@pytest.mark.parametrize(
    ("custom", "built_in"),
    [
        (Custom(*LOGARITHM, WEIGHT), Log(WEIGHT)),
        (Custom(*SQUARE_ROOT), AlphaFair(0.5)),
        (Custom(lambda x: WEIGHT * np.log(x), lambda x: WEIGHT / x, lambda x: -WEIGHT / x**2), Log(WEIGHT)),
        (
            Custom(
                lambda x, s: np.log(x + s),
                lambda x, s: 1 / (x + s),
                lambda x, s: -((x + s) ** -2),
                args=[WEIGHT],
            ),
            Log(shift=WEIGHT),
        ),
        (Custom(lambda x: x - x * x / 0.4, lambda x: 1 - x / 0.2, lambda x: -5.0), Quadratic(0.2)),
        (Custom(lambda x: x, lambda x: 1.0, lambda x: 0.0, WEIGHT), Linear(WEIGHT)),
    ],
    ids=["log", "root", "closure", "args", "falling", "linear"],
)
def test_custom_matches_the_built_in_families(custom, built_in, method):
    ours, theirs = solve(custom, method), solve(built_in)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)
    assert_allclose(ours.x, theirs.x, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_custom_in_any_units_and_with_bounds(unit):
    bounds = {"min_rate": 1e-4 * unit, "max_rate": 0.3 * unit}
    assert_allclose(
        solve(Custom(*LOGARITHM), unit=unit, **bounds).x, solve(Log(), unit=unit, **bounds).x, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("functions", "cause"),
    [
        ((np.square, lambda x: 2 * x, lambda x: 2.0), "is not concave"),
        ((np.square, lambda x: 2 * x, lambda x: -2.0), "second derivative that does not match"),
        (
            (lambda x: np.sin(9 * x), lambda x: 9 * np.cos(9 * x), lambda x: -81 * np.sin(9 * x)),
            "is not concave",
        ),
        ((np.log, lambda x: 2 / x, lambda x: -2 / x**2), "derivative that does not match its value"),
        ((np.log, lambda x: 1 / x, lambda x: -3 / x**2), "second derivative that does not match"),
        ((lambda x: np.log(x - 0.5), *LOGARITHM[1:]), "not a number"),
        ((lambda x: np.ones(3), *LOGARITHM[1:]), "value must map an array of rates to an array"),
    ],
)
def test_custom_refuses_what_it_sees_is_wrong(functions, cause):
    with pytest.raises(ValueError, match=cause):
        pw.RateControl([[1, 1]], 1, Custom(*functions))


def test_custom_with_no_link_is_unbounded_unless_it_peaks():
    assert pw.RateControl([[0]], 1, Custom(*LOGARITHM)).solve().status == "unbounded"
    hump = Custom(lambda x: -((x - 3) ** 2), lambda x: 6 - 2 * x, lambda x: -2.0)
    assert_allclose(pw.RateControl([[0]], 1, hump).solve().x, 3)


def test_every_family_at_once_matches_clarabel():
    import cvxpy as cp

    kind = np.arange(40) % 5
    nested = Mixed([(slice(0, None, 2), Log(WEIGHT[kind == 0])), (slice(1, None, 2), Linear(2))])
    parts = [(kind <= 1, nested), (kind == 2, Quadratic(0.5, 3)), (kind == 3, Custom(*SQUARE_ROOT))]
    result = solve(Mixed([*parts, (np.flatnonzero(kind == 4), AlphaFair(2, 0.01))]))
    x = cp.Variable(40, nonneg=True)
    total = WEIGHT[kind == 0] @ cp.log(x[kind == 0]) + 2 * cp.sum(x[kind == 1])
    total += 3 * cp.sum(0.25 - cp.pos(0.5 - x[kind == 2]) ** 2) + 2 * cp.sum(cp.sqrt(x[kind == 3]))
    total -= 0.01 * cp.sum(cp.inv_pos(x[kind == 4]))
    optimum = cp.Problem(cp.Maximize(total), [ROUTES @ x <= CAPACITY]).solve(solver="CLARABEL")
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_a_linear_flow_sets_the_price_of_its_link():
    result = pw.RateControl([[1, 1, 1]], 10, AlphaFair([0, 1, 2], [0.25, 1, 1])).solve()
    assert_allclose(result.x, [4, 4, 2], rtol=1e-5)
    assert result.method == "interior-point"
