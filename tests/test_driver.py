import os
import signal
import threading
import time

import numpy as np
import pytest

import pricewise as pw

PROBLEM = pw.gallery.bernoulli().problem()


def test_history_has_an_entry_for_each_iteration_and_the_bounds_close_in():
    result = PROBLEM.solve()
    assert {len(column) for column in result.history.values()} == {result.iterations}
    assert (np.diff(result.history["objective"]) >= 0).all()
    assert (np.diff(result.history["bound"]) <= 0).all()
    assert result.history["gap"][-1] == result.gap
    assert 0 < result.history["seconds"][-1] <= result.seconds


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iter": 2}, "iteration_limit", 2),
        ({"max_iter": 0}, "iteration_limit", 0),
        ({"time_limit": 0}, "time_limit", 0),
    ],
)
def test_limits(options, status, iterations):
    result, best = PROBLEM.solve(**options), PROBLEM.solve()
    assert (result.status, result.iterations, result.success) == (status, iterations, False)
    assert -np.inf < result.objective < best.objective < result.bound < np.inf


@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        (pw.RateControl([[1, 1]], [3], pw.utilities.Log([1, 2])), [1, 2]),
        (pw.NetworkFlow([0, 0], [1, 1], [3, -3], pw.costs.Quadratic([2, 1]), lower=0), [1, 2]),
        (pw.Routing.from_routes(np.eye(2), [0, 0], [3], cost=pw.costs.Quadratic([2, 1])), [1, 2]),
        (pw.Routing([0, 0, 1], [2, 1, 2], [0], [2], [3], cost=pw.costs.Quadratic([4, 1, 1])), [1, 2, 2]),
        (
            pw.Decomposition(
                [pw.subsystems.QP([[k]], [0], public=[0]) for k in (2, 1)],
                resources=pw.Resources([[1], [1]], 3, equal=True),
            ),
            [[1], [2]],
        ),
    ],
    ids=["rates", "flow", "given paths", "any path", "blocks"],
)
def test_a_callback_sees_the_point_and_cannot_spoil_it(problem, answer):
    seen = []

    def spoil(progress):
        if progress.x is not None:
            seen.append(np.array(progress.x))
            for part in progress.x if isinstance(progress.x, list) else [progress.x]:
                part[:] = np.nan

    result = problem.solve(callback=spoil)
    assert result.success and np.isfinite(result.x).all()
    assert seen[-1] == pytest.approx(np.array(answer), rel=1e-2)


def test_a_callback_sees_copies():
    seen = []

    def record(progress):
        seen.append((progress.iteration, progress.gap))
        progress.prices[:] = np.nan

    result = PROBLEM.solve(callback=record)
    assert result.success
    assert seen == list(enumerate(result.history["gap"], 1))


def stop_by_raising(progress):
    if progress.iteration == 2:
        raise StopIteration


@pytest.mark.parametrize("callback", [stop_by_raising, lambda progress: progress.iteration == 2])
def test_a_callback_can_stop_the_solve(callback):
    result = PROBLEM.solve(callback=callback)
    assert (result.status, result.iterations) == ("stopped", 2)


def test_a_callbacks_error_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        PROBLEM.solve(callback=lambda progress: 1 / 0)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_returns_the_best_so_far():
    data = pw.gallery.random_routes(2000)
    alarm = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        options = {"step": 1e-9, "max_iter": 10**9, "time_limit": 60}
        result = data.problem().solve(
            "subgradient", callback=lambda p: p.iteration == 1 and alarm.start(), **options
        )
    finally:
        signal.signal(signal.SIGINT, handler)
    assert (result.status, result.message.split()[0]) == ("stopped", "Interrupted")
    assert (data.routes @ result.x <= data.capacity).all()
    assert np.isfinite(result.gap)


def test_ctrl_c_in_an_inner_solve_stops_the_outer_one():
    def interrupt(progress):
        raise KeyboardInterrupt

    result = PROBLEM.solve(callback=lambda progress: PROBLEM.solve(callback=interrupt))
    assert (result.status, result.iterations) == ("stopped", 1)


def test_time_in_the_callback_counts_against_the_limit():
    result = PROBLEM.solve("semismooth", time_limit=0.2, callback=lambda progress: time.sleep(0.25))
    assert result.status == "time_limit"
    assert result.iterations <= 1


def test_the_progress_table_and_the_views(capsys):
    result = PROBLEM.solve(verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split() == ["iteration", "objective", "bound", "gap", "seconds"]
    assert [int(line.split()[0]) for line in lines[1:-1]] == list(range(1, result.iterations + 1))
    assert lines[-1] == result.message
    assert "status: optimal" in repr(result)
    assert repr(PROBLEM).startswith("<RateControl: 100 links, 100 flows")
    page = pw.RateControl([[1]], 1, flow_names=["<b>"]).solve()._repr_html_()
    assert "&lt;b&gt;" in page
