"""The front door: arguments, options, threads, errors and results."""

import dataclasses
import pickle
import sys
import threading
import time
import types

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import pricewise as pw
from pricewise.subsystems import QP, Function, Reply, SubsystemError
from tests.decompose.whole import untidy


def pulled(centre):
    """½ (y - centre)², which can only answer a price."""
    return Function(lambda price: (centre - price, price @ price / 2), 1)


def test_names_reach_the_tables():
    parts = {
        "north": QP(np.eye(2), [-1, -4], public=[0, 1], names=["dam", "coal"]),
        "south": QP(np.eye(2), [-3, 0], public=[0]),
    }
    resources = pw.Resources({"north": sp.csr_array([[0, 1]])}, {"carbon": 1}, names=["carbon"])
    result = pw.Decomposition(
        parts, nets={"north": ["river", None], "south": ["river"]}, resources=resources
    ).solve()
    tables = result.tables()
    assert tables["variables"]["variable"] == ["dam", "coal", "south[0]", "south[1]"]
    assert_allclose(tables["variables"]["value"], [2, 1, 2, 0], atol=1e-3)
    assert (tables["nets"]["net"], tables["resources"]["resource"]) == (["river"], ["carbon"])
    assert_allclose(result.prices, [3, -1, 1], atol=1e-2)
    assert_allclose(result.net_prices[0], [-1, 0], atol=1e-2)
    assert result.costs.sum() == result.objective
    assert pickle.loads(pickle.dumps(result)).tables().keys() == tables.keys()


def test_net_numbers_may_have_gaps():
    result = pw.Decomposition([pulled(1), pulled(3), pulled(7)], nets=[[2], [2], [-1]]).solve()
    assert_allclose(result.nets, [np.nan, np.nan, 2], atol=1e-3)


@pytest.mark.parametrize("side", ["dual", "primal"])
@pytest.mark.parametrize("method", ["auto", "bisection", "admm", "subgradient"])
def test_subsystems_with_no_coupling_take_one_round(method, side):
    result = pw.Decomposition([QP(np.eye(1), [-2], public=[]), pulled(5)]).solve(method, side=side)
    assert (result.success, result.iterations, result.objective) == (True, 1, -2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"subsystems": []}, ValueError, "must not be empty"),
        ({"subsystems": [lambda prices: 0]}, TypeError, "subsystem 0 must have respond.*Function"),
        ({"nets": [[0]]}, ValueError, r"an entry for each subsystem \(2\)"),
        ({"nets": [[0], [0, 1]]}, ValueError, "each public variable of subsystem 'b'"),
        ({"nets": [[0], [0.5]]}, ValueError, "has 0.5 for subsystem 'b'"),
        ({"nets": {"c": [0]}}, ValueError, "names subsystem 'c'"),
        ({"resources": ([[1], [1]], 1)}, TypeError, "must be a Resources"),
        ({"resources": pw.Resources([[1]], 1)}, ValueError, r"a matrix for each subsystem \(2\)"),
        ({"resources": pw.Resources([[1], [1, 1]], 1)}, ValueError, "public variable of subsystem 'b'"),
    ],
)
def test_a_malformed_problem_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        pw.Decomposition(**{"subsystems": {"a": pulled(0), "b": pulled(1)}, **arguments})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1], [[1], [1]]], 1), r"use\[1\] must have a row for each resource"),
        (([[np.nan]], 1), r"use\[0\] must be finite"),
        (([[1]], [1, 2]), "limit must be one number"),
        (([[1]], np.nan), "limit must be a number"),
        (([[1]], 1, 2), "equal must be True or False"),
    ],
)
def test_malformed_resources_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pw.Resources(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"side": "primal"}, "needs allocate.*missing from subsystem 'b'"),
        ({"method": "newton"}, "needs sensitivity.*missing from subsystem 'b'"),
        ({"method": "admm"}, "needs proximal.*missing from subsystem 'b'"),
        ({"recover_every": 1}, "needs allocate"),
        ({"method": "bisection"}, "one degree of freedom, but the dual side has 2"),
        ({"method": "simplex"}, "method must be one of"),
        ({"side": "both"}, "side must be one of"),
        ({"step": 1.0}, "step applies only"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"warm_start": [1, 2]}, r"one for each price \(3\)"),
    ],
)
def test_a_method_says_what_it_lacks_before_any_round(options, message):
    untouched = Function(lambda prices: pytest.fail("asked"), 1)
    parts = {"a": QP(np.eye(1), [0], public=[0]), "b": untouched}
    with pytest.raises(ValueError, match=message):
        pw.Decomposition(parts, nets=[[0], [0]], resources=pw.Resources([[1], [1]], 1)).solve(**options)


def test_an_object_of_ones_own_can_serve_every_method():
    class Pulled:
        public_size = 1

        def __init__(self, centre):
            self.centre = centre

        def fix(self, y):
            return Reply(y, y, (y[0] - self.centre) ** 2 / 2, slope=y - self.centre)

        def respond(self, prices):
            return self.fix(self.centre - prices)

        def proximal(self, prices, use, target, penalty):
            return self.fix((self.centre - prices + penalty * target) / (1 + penalty))

        def sensitivity(self):
            return [[-1]]

    problem = pw.Decomposition([Pulled(1), Pulled(2), Pulled(6)], nets=[[0]] * 3)
    for method in ("newton", "admm", "bundle"):
        for side in ("dual", "primal"):
            result = problem.solve(method, side=side)
            assert (result.success, result.objective) == (True, pytest.approx(7, rel=1e-6))


@pytest.mark.parametrize("threads", [1, 3])
def test_an_exception_names_the_first_subsystem_and_the_round(threads):
    def fails_later(price):
        return pulled(0).respond(price) if price[0] == 0 else 1 / 0

    parts = {"a": pulled(5), "b": Function(fails_later, 1), "c": Function(fails_later, 1)}
    with pytest.raises(SubsystemError, match="subsystem 'b' in round 2: ZeroDivisionError") as caught:
        pw.Decomposition(parts, nets=[[0]] * 3).solve(threads=threads)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("pricewise")]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (([np.inf], 0.0), "x must be finite"),
        (([1, 2], 0.0), r"public must have shape \(1,\)"),
        (None, "NoneType"),
    ],
)
def test_a_malformed_answer_is_reported(answer, message):
    with pytest.raises(SubsystemError, match=f"subsystem 0 in round 1.*{message}"):
        pw.Decomposition([Function(lambda prices: answer, 1)]).solve()


@pytest.mark.parametrize("side", ["dual", "primal"])
def test_runs_repeat_to_the_bit_on_any_number_of_threads(side):
    problem = untidy(7, "mixed", solvable=True).problem()
    first, *others = (problem.solve(side=side, threads=threads) for threads in (1, 1, 3))
    for other in others:
        assert_array_equal(np.concatenate(other.x), np.concatenate(first.x))
        assert_array_equal(other.history["bound"], first.history["bound"])


def test_threads_run_side_by_side_and_their_order_does_not_matter():
    def solve(delays):
        barrier = threading.Barrier(3, timeout=20)

        def waiting(centre, delay):
            def respond(price):
                barrier.wait()
                time.sleep(delay)
                return pulled(centre).respond(price)

            return Function(respond, 1)

        return pw.Decomposition(map(waiting, (0.1, 2, 7), delays), nets=[[0]] * 3).solve(threads=3)

    assert_array_equal(solve([0, 0.002, 0.004]).prices, solve([0.004, 0.002, 0]).prices)


def test_one_object_for_several_subsystems_is_never_asked_twice_at_once():
    busy = threading.Lock()

    def respond(price):
        assert busy.acquire(blocking=False)
        time.sleep(0.001)
        busy.release()
        return pulled(2).respond(price)

    problem = pw.Decomposition([Function(respond, 1)] * 4, resources=pw.Resources([[1]] * 4, 4))
    assert problem.solve(threads=4).objective == pytest.approx(2, rel=1e-6)


def test_a_client_gets_agents_that_pickle_and_may_be_replaced_at_any_time(monkeypatch):
    closed = []

    def open_pool(client, agents, check_time):
        def run(requests):
            copies = pickle.loads(pickle.dumps(list(zip(agents, requests, strict=True))))
            return pickle.loads(
                pickle.dumps([request and agent.handle(request) for agent, request in copies])
            )

        return types.SimpleNamespace(run=run, close=lambda: closed.append(client))

    monkeypatch.setitem(
        sys.modules, "pricewise.cluster._subsystems", types.SimpleNamespace(open_pool=open_pool)
    )
    case = untidy(2, "strict", solvable=True)
    case.check(case.problem().solve(client="client"))
    assert closed == ["client"]


@pytest.mark.parametrize("side", ["dual", "primal"])
@pytest.mark.parametrize("method", ["auto", "subgradient", "admm"])
def test_iterations_count_every_round(method, side):
    qp, asked = pw.gallery.two_quadratic().subsystems[0], []

    def counted(question):
        return lambda *arguments: asked.append(question) or getattr(qp, question)(*arguments)

    spy = Function(
        counted("respond"), 20, **{name: counted(name) for name in ("allocate", "proximal", "extreme")}
    )
    problem = pw.Decomposition([spy, qp], resources=pw.Resources([np.eye(2, 20)] * 2, -0.3))
    result = problem.solve(method, side=side, max_iter=25)
    assert result.iterations == len(asked) == len(result.history["gap"]) <= 25


@pytest.mark.parametrize("side", ["dual", "primal"])
def test_a_warm_start_saves_rounds(side):
    problem = pw.gallery.shared_resources(4, 5, 3)
    cold = problem.solve(side=side)
    plain = pw.Result(**{field.name: getattr(cold, field.name) for field in dataclasses.fields(pw.Result)})
    for start in (cold, plain, cold.prices):
        warm = problem.solve(side=side, warm_start=start)
        assert warm.success
        assert warm.iterations <= (
            cold.iterations // 2 if isinstance(start, pw.Result) else cold.iterations - 1
        )


@pytest.mark.parametrize("side", ["dual", "primal"])
def test_a_step_that_diverges_ends_without_a_claim(side):
    parts = [QP(np.eye(1), [k], public=[0]) for k in (1, 2, 4)]
    problem = pw.Decomposition(parts, resources=pw.Resources([[1], [2], [3]], 1, equal=True))
    result = problem.solve("subgradient", side=side, step=1e9, recover_every=0, warm_start=[5.0])
    best = -10.5 + 18**2 / 28
    assert result.bound <= best + 1e-9
    assert not result.feasible or result.objective >= best - 1e-9


def test_an_infeasible_coupling_that_cannot_be_proved_is_not_claimed():
    boxes = [Function(lambda p, k=k: (x := np.clip(-p, k, k + 1), x @ x / 2), 1) for k in (0, 2)]
    result = pw.Decomposition(boxes, nets=[[0], [0]]).solve()
    assert (result.status, result.feasible, result.violation) == ("inaccurate", False, 0.5)
    assert "extreme()" in result.message


def test_limits_and_callbacks_leave_an_honest_result():
    problem, seen = pw.gallery.shared_resources(4, 5, 3), []
    result = problem.solve(max_iter=1)
    assert (result.status, result.feasible, result.gap) == ("iteration_limit", False, np.inf)
    assert result.violation == pytest.approx((result.resource_use - result.resource_limits).max())
    result = problem.solve(time_limit=0)
    assert (result.status, result.bound, result.x[0].shape) == ("time_limit", -np.inf, (5,))
    result = problem.solve(callback=lambda progress: seen.append(progress.prices) or len(seen) == 2)
    assert (result.status, result.iterations, seen[0].tolist()) == ("stopped", 2, [0, 0, 0])


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_in_a_subsystem_returns_what_is_known(threads):
    def interrupted(price):
        if price.any():
            raise KeyboardInterrupt
        return pulled(0).respond(price)

    result = pw.Decomposition([pulled(1), Function(interrupted, 1)], nets=[[0], [0]]).solve(threads=threads)
    assert (result.status, result.iterations, result.bound) == ("stopped", 1, 0)


def test_labels_beat_positions():
    pd = pytest.importorskip("pandas")
    parts = pd.Series(
        {name: QP(np.eye(2), q, public=[0, 1], names="xy") for name, q in (("a", [-4, 0]), ("b", [0, -9]))}
    )
    use = pd.DataFrame([[0, 1], [1, 0]], index=["steel", "hours"], columns=["y", "x"])
    resources = pw.Resources({"b": use, "a": use.iloc[::-1]}, pd.Series({"hours": 3, "steel": 2}))
    problem, seen = pw.Decomposition(parts, resources=resources), []
    result = problem.solve(
        side="dual", warm_start={"steel": 1, "hours": 3}, callback=lambda now: seen.append(now.prices)
    )
    assert problem.names == ("a", "b") and seen[0].tolist() == [3, 1]
    assert_allclose(result.x, [[3, -3], [-1, 6]], atol=1e-9)
    tied = pw.Decomposition(parts, nets={"b": {"y": "n"}, "a": {"x": "n"}}).solve()
    assert_allclose(tied.nets, [6.5], atol=1e-3)
