"""A real scheduler and worker processes on the loopback interface."""

import asyncio
import gc
import logging
import multiprocessing
import threading
import time

from distributed import Client, LocalCluster, Worker

# Forking from a server that has the imports starts a worker in a fraction of the time.
if "forkserver" in multiprocessing.get_all_start_methods():
    PROCESSES = multiprocessing.get_context("forkserver")
    PROCESSES.set_forkserver_preload(["distributed", "pricewise.cluster._subsystems", "scipy.linalg"])
else:
    PROCESSES = multiprocessing.get_context("spawn")


def _work(scheduler, threads):
    async def main():
        local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        async with Worker(scheduler, nthreads=threads, memory_limit=0, death_timeout=20, **local) as worker:
            gc.freeze()  # so that a search for what a solve left is short
            await worker.finished()

    logging.disable(logging.WARNING)
    asyncio.run(main())


class Cluster:
    """The workers are children with no nanny, so one that is killed stays dead."""

    def __init__(self):
        self.scheduler = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        self.address = self.scheduler.scheduler_address
        self.client = Client(self.address, set_as_default=False)
        self.processes = []

    def start(self, count, threads=1):
        """Start workers, without waiting for them."""
        for _ in range(count):
            self.processes.append(PROCESSES.Process(target=_work, args=(self.address, threads), daemon=True))
            self.processes[-1].start()

    def with_workers(self, count):
        """Have exactly this many."""
        self.processes = [process for process in self.processes if process.is_alive()]
        while len(self.processes) > count:
            self.kill()
        self.start(count - len(self.processes))
        assert eventually(lambda: len(self.client.nthreads()) == count, 120)
        return self

    def kill(self):
        """End a worker with no warning."""
        process = self.processes.pop()
        process.kill()
        process.join()

    def is_clean(self):
        """Whether the scheduler and the workers come to hold nothing."""
        return eventually(
            lambda: not self.scheduler.scheduler.tasks and not any(self.client.run(_remains).values())
        )

    def close(self):
        while self.processes:
            self.kill()
        self.client.close()
        self.scheduler.close()


def _remains(dask_worker):
    kinds = ("pricewise.cluster._shard", "pricewise.subsystems._agent", "pricewise.cluster._actor")
    pieces = [each for each in gc.get_objects() if type(each).__module__ in kinds]
    threads = [thread for thread in threading.enumerate() if thread.name.startswith("pricewise")]
    return len(pieces) + len(threads) + len(dask_worker.state.actors) + len(dask_worker.state.tasks)


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
