"""Workers that die in mid-solve."""

import os
import signal
import threading
import time

import dask
import numpy as np
import pytest

import pricewise as pw
from pricewise.cluster import ShardedRateControl
from tests.cluster.cases import Buyer, check_log_rates, check_market, market
from tests.cluster.clusters import eventually

DATA = pw.gallery.fat_tree(4, 60)
WEIGHTS = [1, 2, 3, 4]


def at_iteration(number, act):
    done = []

    def callback(progress):
        if progress.iteration == number:
            act()
            done.append(True)

    return callback, done


def test_rates_survive_a_killed_worker_to_the_bit(cluster):
    calm = DATA.problem().solve(client=cluster.client)
    callback, done = at_iteration(2, cluster.kill)
    result = DATA.problem().solve(client=cluster.client, callback=callback)
    assert done and result.iterations > 2
    check_log_rates(DATA, result)
    np.testing.assert_array_equal(result.x, calm.x)


def test_a_decomposition_survives_a_worker_killed_at_work(cluster):
    victim = cluster.processes[-1]

    def crash(buyer, pid=victim.pid):
        if buyer.calls == 3 and os.getpid() == pid:
            os._exit(9)

    check_market(WEIGHTS, market([Buyer(weight, crash) for weight in WEIGHTS]).solve(client=cluster.client))
    assert eventually(lambda: victim.exitcode == 9)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs a way to freeze a process")
def test_a_silent_worker_is_replaced_once_the_scheduler_gives_it_up(cluster):
    victim, client = cluster.processes[-1], cluster.client
    address = next(address for address, pid in client.run(os.getpid).items() if pid == victim.pid)

    def freeze():
        os.kill(victim.pid, signal.SIGSTOP)
        remove = cluster.scheduler.scheduler.remove_worker
        threading.Timer(0.3, lambda: cluster.scheduler.sync(remove, address, stimulus_id="silent")).start()

    callback, done = at_iteration(2, freeze)
    try:
        check_market(WEIGHTS, market([Buyer(w) for w in WEIGHTS]).solve(client=client, callback=callback))
    finally:
        cluster.kill()
    assert done


def test_built_shards_move_to_a_worker_that_joins_after_all_are_lost(cluster):
    def replace_all():
        cluster.kill()
        cluster.kill()
        cluster.start(1)

    routes = DATA.routes
    problem = ShardedRateControl(lambda k: pw.RateControl(routes[:, k : k + 20], 100), [0, 20, 40])
    callback, done = at_iteration(2, replace_all)
    with dask.config.set({"pricewise.worker-timeout": "120s"}):
        check_log_rates(DATA, problem.solve(client=cluster.client, callback=callback))
    assert done


def test_a_worker_with_two_threads_runs_two_subsystems_at_once(running, tmp_path):
    running.with_workers(0).start(1, threads=2)
    running.client.wait_for_workers(1, timeout=120)

    def meet(buyer):
        (tmp_path / str(buyer.weight)).touch()
        assert eventually(lambda: len(list(tmp_path.iterdir())) == 2, 5)

    check_market([1, 2], market([Buyer(1, meet), Buyer(2, meet)]).solve(client=running.client))
    assert running.is_clean()


def test_work_that_crashes_every_worker_is_given_up(cluster):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        pytest.raises(ConnectionError, match="2 workers in turn were lost on the same work"),
    ):
        market([Buyer(1, lambda buyer: os._exit(9))]).solve(client=cluster.client)
    assert eventually(lambda: [process.exitcode for process in cluster.processes] == [9, 9])


@pytest.mark.parametrize("problem", [DATA.problem(), market([Buyer(1), Buyer(2)])], ids=["rates", "market"])
def test_losing_all_workers_is_an_error_in_bounded_time(running, problem):
    running.with_workers(1)
    callback, _ = at_iteration(1, running.kill)
    start = time.monotonic()
    with dask.config.set({"pricewise.worker-timeout": "0.5s"}):
        with pytest.raises(ConnectionError, match=r"every worker .* was lost, and none joined within 0\.5 s"):
            problem.solve(client=running.client, callback=callback)
        with pytest.raises(ConnectionError, match="the cluster has no worker"):
            problem.solve(client=running.client)
    assert time.monotonic() - start < 25  # well before Dask would give up connecting
    assert running.is_clean()
