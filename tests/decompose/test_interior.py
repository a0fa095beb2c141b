"""The interior-point method for blocks, with no other method to take over from it."""

import importlib
import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import pricewise as pw
from pricewise._kernels.shard import BUILDS
from pricewise.decompose._interior import _nodes, _system, pays
from pricewise.decompose._interior._goals import Goal, Ranges, program
from pricewise.decompose._solve import Solve
from tests.decompose.whole import Blocks, untidy


@pytest.fixture(autouse=True, scope="module")
def alone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Solve, "_by_rounds", lambda *_: iter(()))
        yield


def use_build(monkeypatch, name):
    monkeypatch.setattr(_nodes, "kernels", importlib.import_module(f"pricewise._kernels.{name}"))


def planted(count, size, rows, resources, *, density=1.0, rank=0, nets=0, alike=1.0, bounded=True, seed=0):
    """Blocks with an optimum. Each keeps the share `alike` of a common pattern of that `density`."""
    rng = np.random.default_rng(seed)
    patterns = [rng.random((height, size)) < density for height in (rows, rows // 3, resources)]
    values, used, blocks, use = rng.normal(size=nets), np.zeros(resources), [], []
    for _ in range(count):
        G, A, U = (rng.normal(size=each.shape) * each * (rng.random(each.shape) < alike) for each in patterns)
        root, x = rng.normal(size=(rank, size)), np.r_[values, rng.normal(size=size - nets)]
        room = np.full(size, 2.0 if bounded else np.inf)
        G = G if bounded else G[:0]
        blocks.append(
            {"P": root.T @ root if rank else None, "q": rng.normal(size=size), "G": G, "h": G @ x + 1, "A": A}
            | {"b": A @ x, "lb": x - room, "ub": x + room, "public": np.arange(size)}
        )
        use.append(U)
        used += U @ x
    on_nets = np.r_[np.arange(nets), np.full(size - nets, -1)]
    equal = np.arange(resources) % 2 == 0 if bounded else np.ones(resources, bool)
    return Blocks(blocks, use, used, equal, [on_nets] * count)


SHAPES = {
    "dense, in lanes": {"count": 11, "size": 21, "rows": 30, "resources": 3, "nets": 2},
    "dense, alone": {"count": 2, "size": 90, "rows": 120, "resources": 4},
    "long border, in lanes": {"count": 9, "size": 40, "rows": 9, "resources": 30, "density": 0.08},
    "long border, alone": {"count": 2, "size": 150, "rows": 90, "resources": 50, "density": 0.03},
    "nearly one pattern": {
        "count": 13,
        "size": 30,
        "rows": 15,
        "resources": 2,
        "density": 0.4,
        "alike": 0.93,
    },
    "no two alike": {
        "count": 7,
        "size": 30,
        "rows": 15,
        "resources": 9,
        "density": 0.3,
        "alike": 0.4,
        "nets": 3,
    },
    "loose variables": {"count": 6, "size": 20, "rows": 0, "resources": 5, "density": 0.3, "nets": 4},
}


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_one_newton_step_solves_equalities_as_numpy_does(shape, build, monkeypatch):
    """Without bounds the first step is the answer, so this holds every factorisation to a dense solve."""
    use_build(monkeypatch, build)
    case = planted(**SHAPES[shape], rank=2 * SHAPES[shape]["size"], bounded=False)
    P, q, _, _, A, b, _, _ = case.matrices()
    A = A.toarray()
    A, b = A[A.any(axis=1)], b[A.any(axis=1)]
    kkt = np.block([[P.toarray(), A.T], [A, np.zeros((len(b), len(b)))]])
    expected = np.linalg.solve(kkt - np.diag(np.r_[0 * q, 0 * b + 1e-13]), np.r_[-q, b])[: len(q)]
    result = case.problem().solve("interior-point", max_iter=1)
    assert np.concatenate(result.x) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rank", [0, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_layout_and_build_reaches_the_optimum_in_few_iterations(shape, rank, monkeypatch):
    case = planted(**SHAPES[shape], rank=rank)
    problem = case.problem()
    case.check(best := problem.solve("interior-point"))
    for name in BUILDS:
        use_build(monkeypatch, name)
        result = problem.solve("interior-point")
        assert result.iterations <= 25 and result.objective == pytest.approx(best.objective, rel=2e-6)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_untidy_problems_are_solved_or_refuted(seed):
    case = untidy(seed)
    result = case.problem().solve("interior-point")
    # At an optimum of exactly zero an interior point may leave a gap of 1e-40 that is all of the cost.
    if result.status != "inaccurate" or abs(case.optimum()) > 1e-12:
        case.check(result)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(-6, 6), st.integers(-6, 6), st.integers(-6, 6))
def test_units_do_not_matter(seed, x, cost, rows):
    case = planted(4, 8, 6, 3, density=0.6, rank=seed % 3, nets=seed % 2, seed=seed)
    plain = case.problem().solve("interior-point")
    scaled = case.rescaled(10.0**x, 10.0**cost, 10.0**rows).problem().solve("interior-point")
    assert scaled.success and scaled.objective == pytest.approx(plain.objective * 10.0**cost, rel=3e-6)
    assert scaled.iterations <= plain.iterations + 12


def market(limit=np.inf, fine=100.0, demand=30.0):
    """Plants of 10, 20 and 5 units at 1, 2 and 3 meet a demand or pay a fine; so may an outsider at 50."""
    plants = [
        pw.subsystems.QP(None, [c], lb=0, ub=most, public=[0]) for c, most in [(1, 10), (2, 20), (3, 5)]
    ]
    unmet = pw.subsystems.QP(
        None, [fine, 50], G=[[0, 1]], h=[limit], lb=[0, -limit], ub=[limit, 0], A=[[0, 1]], b=0, public=[0]
    )
    shared = pw.Resources([[[1], [1]]] * 4, [demand, min(limit, 1e30)], equal=[True, False])
    return pw.Decomposition([*plants, unmet], resources=shared)


@pytest.mark.parametrize(("limit", "fine"), list(itertools.product([1e9, 1e15, 1e30], [1e2, 1e6, 1e12])))
def test_numbers_for_no_limit_and_for_never(limit, fine):
    assert market(limit, fine, 25).solve().objective == pytest.approx(40, rel=1e-6)
    paid = market(limit, fine, 37).solve()
    assert paid.success and paid.objective == pytest.approx(65 + 2 * fine, rel=1e-6)
    assert paid.resource_prices[0] == pytest.approx(-fine, rel=1e-4)


def test_dependent_rows_fixed_variables_and_a_variable_on_two_nets():
    twice = pw.subsystems.QP(
        None, [1, 2, 5], A=[[1, 1, 1], [2, 2, 2]], b=[6, 12], lb=[0, 0, 1], ub=[9, 9, 1], public=[0, 0]
    )
    others = [pw.subsystems.QP([[2.0]], [-2 * wish], public=[0]) for wish in (1.0, 2.0)]
    result = pw.Decomposition([twice, *others], nets=[[0, 1], [0], [1]]).solve("interior-point", tol=1e-9)
    assert result.success and result.x[0] == pytest.approx([1.75, 3.25, 1], abs=1e-4)


def test_the_block_that_is_infeasible_is_named():
    good = pw.subsystems.QP(None, [1, 1], lb=0, public=[0])
    bad = pw.subsystems.QP(None, [1, 1], G=[[1, 1]], h=-1, lb=0, public=[0])
    result = pw.Decomposition([good, bad, good], nets=[[0]] * 3).solve("interior-point")
    assert result.status == "infeasible" and result.certificate.subsystem == 1


def test_threads_and_callbacks_change_no_bit():
    problem = pw.gallery.shared_resources(300, linear=True)
    one, two = (problem.solve("interior-point", threads=threads) for threads in (1, 2))
    assert one.success and np.array_equal(one.x, two.x) and np.array_equal(one.prices, two.prices)
    seen = []
    watched = problem.solve("interior-point", callback=lambda progress: seen.append(progress.prices))
    assert np.array_equal(watched.history["complementarity"], one.history["complementarity"][: len(seen)])
    assert seen[0].any() and not np.array_equal(seen[0], seen[1])


def test_a_long_chain_keeps_the_master_sparse(monkeypatch):
    entries, analyse = [], _nodes.analyse
    monkeypatch.setattr(_nodes, "analyse", lambda *given: entries.append(len(given[1])) or analyse(*given))
    result = pw.gallery.control_chain(400, 2).solve("interior-point")
    assert result.success and entries[-1] < 8 * len(result.nets)


def test_auto_picks_it_unless_a_few_blocks_are_strictly_convex_or_one_has_too_many_ports():
    assert pw.gallery.two_stage_program(3).solve().method == "interior-point"
    assert pw.gallery.shared_resources(11).solve().method == "interior-point"
    few = pw.gallery.shared_resources(10)
    assert not pays(few._packed, few._coupling)
    size = 5000
    wide = pw.subsystems.QP(None, np.ones(size), A=np.ones((1, size)), b=1, lb=0, public=range(size))
    problem = pw.Decomposition([wide], resources=pw.Resources([sp.eye_array(size)], 1))
    assert not pays(problem._packed, problem._coupling)


def test_opposite_rows_share_a_node_and_keep_their_own_prices():
    """x follows 0, 9, 0, 9 within a ramp of 2, so both rows of a pair bind somewhere."""
    ramp = np.diff(np.eye(4), axis=0)
    G, h = np.r_[ramp, -ramp], np.full(6, 2.0)
    plant = pw.subsystems.QP(np.eye(4), [0, -9, 0, -9], G=G, h=h, public=[0])
    problem = pw.Decomposition([plant] * 3, nets=[[0]] * 3)
    assert len(Ranges(program(problem._packed, Goal.OPTIMUM)).program.low) == 9
    result = problem.solve("interior-point", tol=1e-9)
    assert result.success and result.x[0] == pytest.approx([3.5, 5.5, 3.5, 5.5], abs=1e-4)


@pytest.mark.parametrize("callback", [None, lambda _: None])
def test_a_point_that_runs_away_does_not_pass_for_feasible(callback):
    """Far enough along the ray, the clash of the two rows is a tiny share of their terms."""
    crossed = pw.subsystems.QP(None, [1, 1], G=[[1, 2], [-1, -2]], h=[1, -2], public=[0])
    result = pw.Decomposition([crossed], nets=[[0]]).solve("interior-point", callback=callback)
    assert result.status == "infeasible"


def test_stretched_steps_save_iterations_on_many_unequal_scenarios(monkeypatch):
    rng = np.random.default_rng(0)
    q, mean = (
        np.r_[rng.uniform(20, 60, 10), rng.uniform(1, 30, 150), np.full(15, 300)],
        rng.lognormal(4, 0.6, 15),
    )
    sent = np.c_[np.zeros((10, 10)), np.kron(np.eye(10), np.ones(15)), np.zeros((10, 15))]
    received, scenarios = np.c_[np.zeros((15, 10)), np.tile(np.eye(15), 11)], []
    for chance in rng.dirichlet(np.full(500, 3.0)):
        G = np.r_[sent - np.eye(10, 175) * rng.uniform(0.6, 1, (10, 1)), -received]
        h = np.r_[np.zeros(10), -mean * rng.lognormal(0, 0.3, 15)]
        scenarios.append(pw.subsystems.QP(None, chance * q, G=G, h=h, lb=0, public=range(10)))
    problem = pw.Decomposition(scenarios, nets=[np.arange(10)] * 500)
    stretched = problem.solve()
    monkeypatch.setattr(_system, "_MANY_BOUNDS", np.inf)
    plain = problem.solve()
    assert stretched.objective == pytest.approx(plain.objective, rel=2e-6)
    assert stretched.iterations <= plain.iterations - 3
