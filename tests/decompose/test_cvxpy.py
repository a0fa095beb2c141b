import pickle

import cvxpy as cp
import numpy as np
import pytest

import pricewise as pw
from pricewise.subsystems import from_cvxpy


def log_utilities(rng, xs):
    """Unbounded at the first prices, along no ray."""
    use = rng.random((len(xs), 2, 3))
    problems = [cp.Problem(cp.Maximize(rng.random(3) @ cp.log(x))) for x in xs]
    return (
        problems,
        xs,
        [sum(u @ x for u, x in zip(use, xs, strict=True)) <= 1],
        {"resources": pw.Resources(use, 1)},
    )


def nonlinear_use(rng, xs):
    problems = [cp.Problem(cp.Minimize(cp.sum_squares(x - 3 * rng.normal(size=3))), [x >= -2]) for x in xs]
    uses = [[cp.norm(x), cp.sum(cp.exp(x))] for x in xs]
    rules = [sum(use[k] for use in uses) <= limit for k, limit in enumerate([4, 8])]
    return problems, uses, rules, {"resources": pw.Resources([np.eye(2)] * len(xs), [4, 8])}


def curved_domains(rng, xs):
    problems = [
        cp.Problem(cp.Minimize(rng.normal(size=3) @ x), [cp.norm(x - rng.random(3)) <= 2]) for x in xs
    ]
    return problems, xs, [x == xs[0] for x in xs[1:]], {"nets": [range(3)] * len(xs)}


def matrices_and_parameters(rng, xs):
    Xs, weight = [cp.Variable((2, 2), PSD=True) for _ in xs], cp.Parameter(value=0.5)
    problems = [cp.Problem(cp.Minimize(weight * k * X[0, 1] - cp.log_det(X) + 2)) for k, X in enumerate(Xs)]
    traces = [cp.trace(X) for X in Xs]
    return problems, traces, [sum(traces) <= 3], {"resources": pw.Resources([[1]] * len(xs), 3)}


@pytest.mark.parametrize("side", ["dual", "primal"])
@pytest.mark.parametrize("build", [log_utilities, nonlinear_use, curved_domains, matrices_and_parameters])
def test_cvxpy_models_match_the_solve_in_one_piece(build, side):
    problems, public, rules, coupling = build(np.random.default_rng(0), [cp.Variable(3) for _ in range(3)])
    subsystems = [from_cvxpy(*pair) for pair in zip(problems, public, strict=True)]
    result = pw.Decomposition(pickle.loads(pickle.dumps(subsystems)), **coupling).solve(side=side)
    assert all(variable.value is None for problem in problems for variable in problem.variables())

    cost = sum(p.objective.expr * (1 if isinstance(p.objective, cp.Minimize) else -1) for p in problems)
    whole = cp.Problem(cp.Minimize(cost), rules + [rule for p in problems for rule in p.constraints])
    best = whole.solve(solver="CLARABEL")
    assert result.success
    assert result.bound <= best + 1e-7 * abs(best)
    for subsystem, x in zip(subsystems, result.x, strict=True):
        subsystem.unpack(x)
    assert cost.value == pytest.approx(best, rel=2e-6)
    assert cost.value == pytest.approx(result.objective, rel=1e-7)
    assert max(np.max(rule.violation()) for rule in whole.constraints) < 1e-7


@pytest.mark.parametrize("side", ["dual", "primal"])
def test_balls_that_do_not_meet_are_infeasible(side):
    x = cp.Variable(2)
    balls = [from_cvxpy(cp.Problem(cp.Minimize(x[0]), [cp.norm(x - centre) <= 1]), x) for centre in (0, 2)]
    assert pw.Decomposition(balls, nets=[[0, 1]] * 2).solve(side=side).status == "infeasible"


def test_an_optimum_of_zero_is_recognised():
    rng, x = np.random.default_rng(0), cp.Variable(3, name="fit")
    fits = [
        from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(A @ (x - 1)))), x)
        for A in rng.normal(size=(3, 2, 3))
    ]
    result = pw.Decomposition(fits, nets=[range(3)] * 3).solve()
    assert result.success
    np.testing.assert_allclose(result.nets, 1, atol=1e-3)
    assert result.tables()["variables"]["variable"][:2] == ["fit[0]", "fit[1]"]


def test_models_that_are_not_convex_are_refused():
    x, whole_number = cp.Variable(), cp.Variable(integer=True, name="k")
    cases = [
        (cp.Maximize(x**2), x, "DCP"),
        (cp.Minimize(x), cp.sqrt(x), "affine or convex"),
        (cp.Minimize(whole_number), x, "continuous variables, but has k"),
        (cp.Minimize(x + cp.Parameter(name="p")), x, "parameter p has no value"),
    ]
    for objective, public, message in cases:
        with pytest.raises(ValueError, match=message):
            from_cvxpy(cp.Problem(objective), public)


def test_a_discrete_set_is_refused_wherever_it_stands():
    x = cp.Variable(name="level")
    rule = cp.FiniteSet(x, [0, 5])
    for problem in (
        cp.Problem(cp.Minimize(x), [rule]),
        cp.Problem(cp.Minimize(x + cp.transforms.indicator([rule]))),
    ):
        with pytest.raises(ValueError, match="FiniteSet constraint on level"):
            from_cvxpy(problem, x)


@pytest.mark.parametrize("method", ["interior-point", "bundle"])
def test_indicators_and_objectives_with_a_shape(method):
    x, y = cp.Variable(), cp.Variable((1, 1))
    costs = (x - 2) ** 2 + 2 * cp.transforms.indicator([x <= 1]), cp.abs(y - 3)
    parts = [from_cvxpy(cp.Problem(cp.Minimize(cost)), v) for cost, v in zip(costs, (x, y), strict=True)]
    result = pw.Decomposition(parts, nets=[[0], [0]]).solve(method)
    assert (result.method, result.objective) == (method, pytest.approx(3, rel=1e-6))
    assert result.success and result.x[0][0] <= 1


def test_a_variable_in_two_models_must_be_tied_by_nets():
    x, aim = cp.Variable(2, name="level"), cp.Parameter(value=0.0)
    models = [cp.Problem(cp.Minimize(cp.sum_squares(x - k) + aim * x[0])) for k in (0, 2)]
    parts = {k: from_cvxpy(model, x) for k, model in zip("ab", models, strict=True)}
    for nets in (None, [[0, None], [0, None]], [[0, 1], [1, 0]]):
        with pytest.raises(ValueError, match="level is in both subsystem 'a' and subsystem 'b'"):
            pw.Decomposition(parts, nets=nets)
    assert pw.Decomposition(parts, nets=[[0, 1]] * 2).solve().objective == pytest.approx(4)
    aim.value = 2.0
    assert pw.Decomposition([parts["a"], from_cvxpy(models[0], x)]).solve().objective == pytest.approx(-1)


@pytest.mark.parametrize("capacity", [1e-6, 1e10])
@pytest.mark.parametrize("kind", ["log", "root", "delay"])
def test_cones_in_any_units(kind, capacity):
    cost, power = {
        "log": (lambda x: -cp.log(x), 1),
        "root": (lambda x: -cp.sqrt(x), 2),
        "delay": (cp.inv_pos, 0.5),
    }[kind]
    weights, rates = np.array([1, 3]), [cp.Variable() for _ in range(2)]
    users = [from_cvxpy(cp.Problem(cp.Minimize(w * cost(x))), x) for w, x in zip(weights, rates, strict=True)]
    result = pw.Decomposition(users, resources=pw.Resources([[1]] * 2, capacity)).solve()
    shares = capacity * weights**power / (weights**power).sum()
    assert result.success
    assert result.objective == pytest.approx(weights @ cost(shares).value, rel=2e-6, abs=0)
