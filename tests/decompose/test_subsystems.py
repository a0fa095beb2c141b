import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pricewise as pw
from pricewise.subsystems import QP, Function, Infeasible, PiecewiseLinear, Reply, Subsystem, Unbounded
from tests.decompose.whole import Blocks, untidy


def test_a_qp_answers_each_question_in_closed_form():
    qp = QP(np.diag([2.0, 4.0]), [0, -4], ub=[3, 9], public=[0], constant=7)  # x² + 2 (w - 1)² + 5
    assert isinstance(qp, Subsystem)
    assert_allclose(qp.respond([-2.0]).x, [1, 1])
    assert_allclose(qp.sensitivity(), [[-0.5]])
    reply = qp.respond([-10.0])
    assert_allclose([*reply.public, reply.cost, reply.bound], [3, 14, -16])
    assert_allclose(qp.sensitivity(), [[0]], atol=1e-12)
    reply = qp.fix([2.0])
    assert_allclose([reply.cost, *reply.slope], [9, 4])
    assert_allclose(qp.allocate([[2.0]], [-2.0], False).slope, [-1])
    assert_allclose(qp.allocate([[2.0]], [2.0], False).slope, [0])
    reply = qp.proximal(np.zeros(1), [[1.0]], [2.0], [2.0])
    assert_allclose([*reply.public, reply.bound], [1, 7])
    assert qp.evaluate([0, 1], [2.0]).cost == 9
    assert isinstance(qp.evaluate([0, 1], [4.0]), Infeasible)
    cut = qp.fix([5.0])
    assert cut.excess / cut.slope[0] == pytest.approx(2)
    assert isinstance(qp.extreme([1.0]), Unbounded)


@pytest.mark.parametrize("P", [None, np.diag([0.0, 1.0])])
def test_an_unbounded_subsystem_gives_its_ray(P):
    qp = QP(P, [1, 0], lb=0, public=[0])
    ray = qp.respond([-2.0])
    assert_allclose([ray.x[0], *ray.public, ray.cost], [1, 1, 1])
    assert qp.sensitivity is None


@given(st.integers(0, 10**6))
def test_the_reply_to_one_allocation_is_a_cut_for_every_other(seed):
    case, rng = untidy(seed, solvable=True), np.random.default_rng(seed)
    qp = QP(**case.blocks[0])
    use, equal = rng.normal(size=(2, qp.public_size)), rng.random(2) < 0.5
    amounts = [
        use @ qp.respond(np.zeros(qp.public_size)).public + rng.normal(size=2) * size for size in (0, 0.3, 1)
    ]
    answers = [qp.allocate(use, amount, equal) for amount in amounts]
    for asked, answer in zip(amounts, answers, strict=True):
        for amount, other in zip(amounts, answers, strict=True):
            if isinstance(other, Reply):
                rise = answer.slope @ (amount - asked)
                assert (
                    rise
                    <= (other.cost - answer.bound if isinstance(answer, Reply) else -answer.excess) + 1e-7
                )


@pytest.mark.parametrize(("size", "store"), [(8, np.asarray), (260, sp.csr_array)])
def test_the_sensitivity_matches_finite_differences(size, store):
    rng = np.random.default_rng(1)
    P = 2.5 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    qp = QP(store(P), rng.normal(size=size), A=store(np.ones((1, size))), b=[1], lb=-0.3, public=range(5))
    qp.respond(np.zeros(5))
    sensitivity = qp.sensitivity()
    moves = [qp.respond(1e-3 * e).public - qp.respond(-1e-3 * e).public for e in np.eye(5)]
    assert abs(sensitivity).max() > 0.1
    assert_allclose(sensitivity, np.array(moves) / 2e-3, atol=1e-4)


def test_curvature_that_only_the_equalities_complete_counts_as_strict():
    qp = QP(np.diag([2.0, 0.0]), [0, 0], A=[[1, -1]], b=[3], public=[1])
    assert_allclose(qp.respond([-2.0]).x, [1, -2])
    assert_allclose(qp.sensitivity(), [[-0.5]])


@pytest.mark.parametrize("curvature", [0, 1])
def test_a_large_sparse_subsystem_matches_the_solve_in_one_piece(curvature):
    rng, n = np.random.default_rng(0), 300
    G, P = (
        sp.random_array((200, n), density=0.02, rng=rng, format="csr"),
        sp.diags_array(rng.integers(2, size=n) * 1.0),
    )
    blocks = [
        QP(curvature * P, rng.normal(size=n), G=G, h=1, lb=-1, ub=1, public=[0, 1, 2]) for _ in range(2)
    ]
    problem = pw.Decomposition(blocks, nets=[[0, 1, 2]] * 2)
    Blocks.of(problem).check(problem.solve())


def test_a_piecewise_linear_subsystem_hides_its_epigraph():
    kinked = PiecewiseLinear([[1, 1], [-1, -1]], [0, 0], P=np.diag([0, 2.0]), public=[0])  # |y + w| + w²
    reply = kinked.fix([2.0])
    assert_allclose([*reply.x, reply.cost, *reply.slope], [2, -0.5, 1.75, 1], atol=1e-8)
    assert kinked.evaluate([0, 1], [2.0]).cost == 4
    assert isinstance(kinked.respond([1.5]), Unbounded)


@pytest.mark.parametrize("linear", [False, True])
def test_a_pickle_leaves_the_solver_behind(linear):
    qp = pw.gallery.shared_resources(1, linear=linear).subsystems[0]
    fresh = pickle.dumps(qp)
    first = qp.respond(np.ones(15))
    assert pickle.dumps(qp) == fresh
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(qp)).respond(np.ones(15)).x, first.x)


def test_a_subsystem_keeps_its_own_copy_of_the_data():
    P, q, G = np.eye(1), np.array([-5.0]), np.ones((1, 1))
    qp = QP(P, q, G=G, h=[2], public=[0])
    P[:], q[:], G[:] = 9, 9, 9
    assert_allclose(qp.respond([0.0]).x, [2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"P": [[1, 2], [2, 1]]}, "positive semidefinite"),
        (
            {"P": sp.diags_array(np.r_[-1.0, np.ones(299)]), "q": np.zeros(300), "names": None},
            "positive semidefinite",
        ),
        ({"P": [[1, 1], [0, 1]]}, "symmetric"),
        ({"P": np.eye(3)}, "P must have a column for each variable"),
        ({"q": [0, np.nan]}, "q must be a number, but is nan for variable 'b'"),
        ({"q": []}, "q must be a vector"),
        ({"G": [[1, 1]]}, "G and h must be given together"),
        ({"G": [[1, np.inf]], "h": [1]}, r"G must be finite, but is inf at \(0, 1\)"),
        ({"A": [[1, 1]], "b": [1, 2]}, "b must be one number or one for each row"),
        ({"lb": [0, 2], "ub": 1}, "2.0 > 1.0 for variable 'b'"),
        ({"public": [2]}, "public must be an index among the 2 variables"),
    ],
)
def test_a_malformed_qp_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        QP(**{"P": None, "q": [1, 1], "public": [0], "names": "ab", **changes})


def test_a_function_reads_each_form_of_answer():
    whole, part = (
        Function(lambda p: (p, 3.0), 1),
        Function(lambda p: ([1, 2], [2], 3.0), 1, fix=lambda y: (y, 4.0, [5])),
    )
    assert (whole.respond([7]).public, whole.fix) == ([7], None)
    assert (part.respond([7]).public, part.fix([1]).cost, part.fix([1]).slope) == ([2], 4.0, [5])
    with pytest.raises(TypeError, match=r"respond must return \(x, cost\)"):
        Function(lambda p: p, 1).respond([1])
