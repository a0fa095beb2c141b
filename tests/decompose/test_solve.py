"""Every method and side against the solve in one piece."""

import numpy as np
import pytest

import pricewise as pw
from pricewise.subsystems import QP, Function, Reply, Unbounded
from tests.decompose.whole import Blocks, untidy

both_sides = pytest.mark.parametrize("side", ["dual", "primal"])


@both_sides
@pytest.mark.parametrize("seed", [*range(10), 113, 166, 192, 243, 319, 419, 1020])
def test_auto_on_untidy_problems(seed, side):
    case = untidy(seed)
    case.check(case.problem().solve(side=side))


@both_sides
@pytest.mark.parametrize("coupling", ["resources", "nets"])
@pytest.mark.parametrize(
    ("method", "linear"),
    [
        *((method, False) for method in ("newton", "quasi-newton", "subgradient")),
        *(
            (method, linear)
            for method in ("bundle", "cutting-plane", "ellipsoid", "admm")
            for linear in (False, True)
        ),
    ],
)
def test_each_method(method, linear, coupling, side):
    problem = getattr(pw.gallery, f"shared_{coupling}")(3, 4, 2, linear=linear, seed=1)
    tol = 1e-3 if method == "subgradient" else 1e-6
    result = problem.solve(method, side=side, tol=tol)
    Blocks.of(problem).check(result, tol)
    assert (result.method.split("+")[0], result.side) == (method, side)
    assert (np.diff(result.history["bound"]) >= 0).all()


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("family", [pw.gallery.shared_resources, pw.gallery.shared_nets])
def test_auto_needs_few_rounds(family, linear):
    problem = family(linear=linear, seed=3)
    result = problem.solve()
    Blocks.of(problem).check(result)
    assert result.iterations <= 25


@both_sides
@pytest.mark.parametrize("units", [(1e6, 1e-4, 1e3), (1e-5, 1e7, 1e-6), (1, 1, [1e-6, 1, 1e6])])
@pytest.mark.parametrize("linear", [False, True])
def test_units_do_not_matter(linear, units, side):
    case = Blocks.of(pw.gallery.shared_resources(4, 5, 3, linear=linear))
    plain, scaled = case.problem().solve(side=side), case.rescaled(*units).problem().solve(side=side)
    assert scaled.success
    assert scaled.objective / units[1] == pytest.approx(plain.objective, rel=2e-6)
    assert scaled.iterations <= 1.5 * plain.iterations + 3


@both_sides
@pytest.mark.parametrize("seed", [2, 15, 26, 39])
def test_huge_bounds_that_mean_none_do_no_harm(seed, side):
    case = untidy(seed)
    blocks = [{**b, "lb": np.maximum(b["lb"], -1e9), "ub": np.minimum(b["ub"], 1e9)} for b in case.blocks]
    case.check(Blocks(blocks, case.use, case.limit, case.equal, case.nets).problem().solve(side=side))


@both_sides
def test_huge_bounds_that_bind_are_kept(side):
    parts = [QP(None, [-1], lb=1, ub=1e9, public=[0]), QP(None, [0.5], public=[0])]
    result = pw.Decomposition(parts, nets=[[0], [0]]).solve(side=side)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-5e8))


def test_a_row_whose_terms_all_vanish_still_counts_as_met():
    case = untidy(326, "strict")
    case.check(case.problem().solve())


def test_a_resource_price_is_the_cost_saved_by_a_unit_of_limit():
    case = Blocks.of(pw.gallery.shared_resources(4, 5, 3))
    result = case.problem().solve(tol=1e-10)
    assert result.resource_prices.max() > 0.01
    for row, price in enumerate(result.resource_prices):
        moved = [
            Blocks(case.blocks, case.use, case.limit + d * np.eye(3)[row], case.equal, case.nets)
            for d in (-1e-3, 1e-3)
        ]
        assert (moved[0].optimum() - moved[1].optimum()) / 2e-3 == pytest.approx(price, abs=1e-4)


@both_sides
def test_the_prices_prove_the_bound(side):
    case = untidy(4, "linear", solvable=True)
    problem = case.problem()
    result = problem.solve(side=side)
    value = -result.resource_prices @ case.limit
    for subsystem, use, own in zip(problem.subsystems, case.use, result.net_prices, strict=True):
        prices = own + result.resource_prices @ use
        reply = subsystem.respond(prices)
        value += reply.cost + prices @ reply.public
    assert result.bound - 1e-9 <= value <= result.objective + 1e-9


@both_sides
def test_an_infeasible_coupling_comes_with_farkas_prices(side):
    boxes = [QP(np.eye(2), [0, 0], lb=1, ub=2, public=[0, 1])] * 2
    resources = pw.Resources([np.eye(2)] * 2, [3, 1.5], names=["steel", "hours"])
    result = pw.Decomposition(boxes, resources=resources).solve(side=side)
    assert (result.status, result.feasible) == ("infeasible", False)
    assert "resource 'hours'" in result.message
    prices = result.certificate.prices
    assert prices.min() >= 0
    assert 2 * prices.sum() - prices @ [3, 1.5] == pytest.approx(result.certificate.excess)
    assert result.certificate.excess > 0


@both_sides
def test_an_infeasible_subsystem_is_named(side):
    parts = {
        "fine": QP(None, [1], lb=0, public=[0]),
        "torn": QP(None, [1], G=[[1]], h=[-1], lb=0, public=[0]),
    }
    result = pw.Decomposition(parts, nets=[[0], [0]]).solve(side=side)
    assert (result.status, result.certificate.subsystem) == ("infeasible", 1)
    assert "subsystem 'torn'" in result.message


def test_a_resource_that_nobody_uses_must_allow_zero():
    part = QP(None, [1], lb=0, public=[0])
    assert pw.Decomposition([part], resources=pw.Resources([[[0]]], -1)).solve().status == "infeasible"
    assert pw.Decomposition([part], resources=pw.Resources([None], [1])).solve().success


@both_sides
@pytest.mark.parametrize(("cost", "status"), [(0.5, "unbounded"), (2, "optimal")])
def test_subsystems_that_are_unbounded_alone(cost, status, side):
    parts = [QP(None, [-1], lb=1, public=[0]), QP(None, [cost], public=[0])]
    result = pw.Decomposition(parts, nets=[[0], [0]]).solve(side=side)
    assert result.status == status
    if status == "unbounded":
        np.testing.assert_allclose([*result.certificate.direction, result.certificate.slope], [1, 1, -0.5])
    else:
        assert result.objective == pytest.approx(1)


def log_user(weight):
    def respond(price):
        if price[0] <= 0:
            return Unbounded([1.0], [1.0], 0.0)
        return weight / price, -weight * np.log(weight / price[0])

    return Function(respond, 1)


@pytest.mark.parametrize("limit", [1e-4, 1e6])
@pytest.mark.parametrize("method", ["auto", "bisection", "quasi-newton", "cutting-plane"])
def test_plain_functions_share_a_link_in_proportion(method, limit):
    problem = pw.Decomposition([log_user(w) for w in (1, 2, 3)], resources=pw.Resources([[1]] * 3, limit))
    result = problem.solve(method, tol=1e-8)
    assert result.success
    np.testing.assert_allclose(np.ravel(result.x), np.array([1, 2, 3]) / 6 * limit, rtol=1e-3)


@pytest.mark.parametrize("error", [1e-2, 1e-9])
def test_inexact_subsystems_never_lift_the_bound_above_the_optimum(error):
    def sloppy(price):  # f(x) = x², missed by √error
        x = -price / 2 + np.sqrt(error)
        return Reply(x, x, x @ x, bound=-(price @ price) / 4 - error)

    problem = pw.Decomposition([Function(sloppy, 1)] * 2, resources=pw.Resources([[1]] * 2, 2, equal=True))
    result = problem.solve(max_iter=100)
    assert 2 - 5 * error - 2e-6 <= result.bound <= 2 <= result.objective + 1e-8
    assert result.success == (error < 1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("gap8_4.txt.lp", -1126.1391502671),
        ("TEST0055.lp", 10.984),
        ("N1C2W2_O.BPP.lp", 25.8),
        ("noswot.mps", -43),
    ],
)
def test_published_block_models(public_data, name, optimum):
    model = public_data / "blocks" / name
    result = pw.io.read_blocks(model, model.with_suffix(".dec")).problem.solve()
    assert result.success
    assert result.objective == pytest.approx(optimum, rel=1e-6)
