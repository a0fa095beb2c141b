import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricewise as pw
from pricewise.masters.programs import Program, check
from pricewise.masters.solvers import ActiveSet, Clarabel

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_net_kernels_match_the_dense_matrix(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 8))
    nets = rng.integers(count, size=rng.integers(20))
    E, y, z = np.eye(count)[nets], rng.normal(size=len(nets)), rng.normal(size=count)
    mean = np.linalg.pinv(E) @ y
    np.testing.assert_array_equal(pw.kernels.net_scatter(nets, z), E @ z)
    np.testing.assert_allclose(pw.kernels.net_sum(nets, y, count), E.T @ y, atol=1e-13)
    np.testing.assert_allclose(pw.kernels.net_average(nets, y, count), mean, atol=1e-13)
    np.testing.assert_allclose(pw.kernels.net_project(nets, y), y - E @ mean, atol=1e-13)


def test_net_kernels_give_the_same_bits_on_two_threads():
    rng = np.random.default_rng(0)
    nets, y = rng.integers(1000, size=100_000, dtype=np.int32), rng.normal(size=100_000)
    nets.flags.writeable = y.flags.writeable = False
    for kernel in (pw.kernels.net_project, pw.kernels.net_scatter):
        np.testing.assert_array_equal(kernel(nets, y, threads=1), kernel(nets, y, threads=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pw.kernels.net_scatter([0, 2], [1.0, 2.0]), "among the 2 nets"),
        (lambda: pw.kernels.net_sum([-1], [1.0]), "nets must be an index"),
        (lambda: pw.kernels.net_average([0, 1], [1.0, 2.0, 3.0]), "one for each public variable"),
        (lambda: pw.kernels.net_project([0], [np.nan]), "prices must be a number"),
    ],
)
def test_net_kernels_refuse_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def random_program(rng):
    """Strictly convex and bounded, with equalities, repeated rows and a degenerate corner."""
    n, m = rng.integers(1, 9), rng.integers(0, 14)
    root, rows, inside = (
        rng.normal(size=(n, n)),
        rng.integers(-2, 3, (m, n)).astype(float),
        rng.normal(size=n),
    )
    P = root @ root.T + 0.1 * np.eye(n)
    high = rows @ inside + rng.integers(0, 2, m)
    low = np.where(rng.random(m) < 0.3, rows @ inside, -np.inf)
    return Program(P, rows, low, high, inside - rng.integers(0, 3, n), inside + 1, curved=P)


@given(seeds)
def test_the_active_set_follows_changing_costs_as_clarabel_does(seed):
    rng = np.random.default_rng(seed)
    program = random_program(rng)
    ours, theirs = ActiveSet(program), Clarabel(program, 1.0)
    for _ in range(4):
        question = 5 * rng.normal(size=len(program.lb)), program.low, program.high, 5.0
        x, multipliers = ours.solve(*question)
        np.testing.assert_allclose(x, theirs.solve(*question)[0], atol=1e-4)
        found = check(program, *question, x, multipliers)
        assert max(found.violation, found.slack) < 1e-10


def test_the_active_set_sees_that_rows_conflict_and_recovers():
    rows, free = np.array([[1.0, 1.0], [-1.0, -1.0]]), np.full(2, np.inf)
    solver = ActiveSet(Program(P := np.eye(2), rows, -free, np.ones(2), -free, free, curved=P))
    assert solver.solve(np.zeros(2), -free, np.array([-1.0, -1.0]), 1.0) == "infeasible"
    np.testing.assert_allclose(solver.solve(np.zeros(2), -free, np.array([3.0, -2.0]), 1.0)[0], [1, 1])


@given(seeds, st.sampled_from([0, 1e-6, 1e-2, 1]))
def test_the_bound_from_a_wrong_answer_is_still_a_bound(seed, error):
    rng = np.random.default_rng(seed)
    program = random_program(rng)
    q = rng.normal(size=len(program.lb))
    best, multipliers = ActiveSet(program).solve(q, program.low, program.high, 1.0)
    x, multipliers = (exact + error * rng.normal(size=len(exact)) for exact in (best, multipliers))
    found = check(program, q, program.low, program.high, 1.0, x, multipliers)
    assert found.bound <= program.cost(q, best) + 1e-10

    x = np.clip(x, program.lb, program.ub)
    multipliers = np.where(np.isinf(program.low), np.maximum(multipliers, 0), multipliers)
    ends = np.where(multipliers >= 0, program.high, program.low)
    slope = program.P @ x + q + multipliers @ program.rows
    fall = np.minimum(slope * (program.lb - x), slope * (program.ub - x)).sum()
    assert found.bound == pytest.approx(
        program.cost(q, x) + multipliers @ (program.rows @ x - ends) + fall, abs=1e-9
    )
