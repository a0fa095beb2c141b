import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pricewise as pw
from pricewise._core import threads as _threads

DATA = pw.gallery.random_routes(60_000)


@pytest.mark.parametrize(
    ("asked", "setting", "expected"),
    [
        (None, None, 8),
        (None, "3", 3),
        (None, "2,1", 2),
        (None, "many", 8),
        (None, "0", 8),
        (5, "1", 5),
        (99, None, 8),
    ],
)
def test_the_thread_count(asked, setting, expected, monkeypatch):
    monkeypatch.setattr(_threads, "usable_cores", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if setting:
        monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert _threads.kernel_threads(asked) == (expected if _threads.OPENMP else 1)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_affinity_limits_the_threads():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert _threads.kernel_threads(4) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.skipif(not _threads.OPENMP, reason="needs OpenMP")
@pytest.mark.parametrize("setting", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}], ids=str)
def test_pinned_threads_keep_all_the_cores(setting):
    script = "from pricewise._core.threads import kernel_threads; print(kernel_threads(999))"
    said = subprocess.check_output([sys.executable, "-c", script], env=os.environ | setting)
    assert int(said) == _threads.usable_cores()


def test_concurrent_solves_of_one_problem_give_the_same_bits():
    problem = DATA.problem()
    alone = problem.solve(threads=2)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda _: problem.solve(threads=2), range(3)):
            assert np.array_equal(result.x, alone.x) and np.array_equal(result.prices, alone.prices)


def test_the_bits_do_not_depend_on_how_many_threads_run_the_parts():
    script = "import pricewise as pw; print(pw.gallery.random_routes(60_000).problem().solve(threads=2).gap)"
    said = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"OMP_THREAD_LIMIT": "1"})
    assert float(said) == DATA.problem().solve(threads=2).gap


def test_more_parts_than_cores_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(_threads, "usable_cores", lambda: 5)
    many, one = (DATA.problem().solve(threads=threads) for threads in (5, 1))
    assert many.success
    np.testing.assert_allclose(many.x, one.x, rtol=1e-5)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_solves_after_its_parent():
    routes = pw.kernels.Routes(DATA.routes, threads=2)

    def work():
        assert DATA.problem().solve(threads=2).success
        assert routes.traffic(DATA.weight).sum() == DATA.routes.nnz

    work()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_any_thread_may_hold_blas_to_one_thread_and_any_may_release_it():
    script = """
from concurrent.futures import ThreadPoolExecutor
from pricewise._core.threads import _blas, one_blas_thread
counts = lambda: print(max(each["num_threads"] for each in _blas().select(user_api="blas").info()))
other = ThreadPoolExecutor(1)
here, there = lambda call, *given: call(*given), lambda call, *given: other.submit(call, *given).result()
counts()
for enter, leave in ((here, here), (there, there), (here, there), (there, here)):
    first, second = one_blas_thread(), one_blas_thread()
    enter(first.__enter__), leave(second.__enter__), enter(first.__exit__, None, None, None), counts()
    leave(second.__exit__, None, None, None), counts()
"""
    said = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    )
    usual, *counts = map(int, said.split())
    assert counts == [1, usual] * 4
