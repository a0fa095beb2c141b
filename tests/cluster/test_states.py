"""Clusters in ordinary states: paused workers, an idle timeout, adaptive scaling."""

import logging
import time
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster, Status

import pricewise as pw
from pricewise.cluster._workers import Workers
from tests.cluster.cases import Buyer, check_log_rates, check_market, market
from tests.cluster.clusters import eventually

DATA = pw.gallery.fat_tree(4, 60)


@contextmanager
def in_process(workers):
    local = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL, "memory_limit": 0}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **local, **quiet) as cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
    ):
        yield cluster, client


def set_status(cluster, number, status):
    async def change():
        worker.status = status

    worker = cluster.workers[number]
    cluster.sync(change)
    assert eventually(lambda: cluster.scheduler.workers[worker.address].status == status)


def test_paused_workers(monkeypatch):
    with in_process(2) as (cluster, client):

        def pause_after_the_choice(workers, check_time=lambda: None, available=Workers.available):
            chosen = available(workers, check_time)
            set_status(cluster, 0, Status.paused)
            return chosen

        with monkeypatch.context() as patch:
            patch.setattr(Workers, "available", pause_after_the_choice)
            check_market([1, 3], market([Buyer(1), Buyer(3)]).solve(client=client))
        pause_the_other = lambda _: set_status(cluster, 1, Status.paused)  # noqa: E731
        check_log_rates(DATA, DATA.problem().solve(client=client, callback=pause_the_other))
        with (
            dask.config.set({"pricewise.worker-timeout": "0.3s"}),
            pytest.raises(ConnectionError, match="paused"),
        ):
            DATA.problem().solve(client=client)


def test_a_solve_is_work_to_the_scheduler_until_it_ends():
    with in_process(1) as (cluster, client):

        def idle():
            ask = lambda dask_scheduler: dask_scheduler.check_idle() or dask_scheduler.check_idle()  # noqa: E731
            return client.run_on_scheduler(ask) is not None

        def look(progress):
            assert eventually(lambda: not idle(), 2) and client.submit(int, pure=False).result() == 0
            time.sleep(0.05)
            assert not idle()
            return True

        assert DATA.problem().solve(client=client, callback=look).status == "stopped"
        assert eventually(idle) and eventually(lambda: not cluster.scheduler.tasks)


def test_an_adaptive_cluster_starts_a_worker_and_keeps_it_for_the_solve():
    with in_process(0) as (cluster, client):
        adaptive = cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=4)
        seen = set()

        def dawdle(progress):
            seen.update(client.nthreads())
            time.sleep(0.6 * (progress.iteration == 1))

        check_log_rates(DATA, DATA.problem().solve(client=client, callback=dawdle))
        assert len(seen) == 1
        assert eventually(lambda: not client.nthreads())
        adaptive.stop()
