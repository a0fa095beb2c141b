"""A real scheduler and worker processes on the loopback interface."""

import gc
import logging
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from distributed import Client, LocalCluster

ROOT = Path(__file__).parents[2]
# Workers load pricewise at once, side by side, and not in the first solve that meets them.
WORKER = """
import asyncio, sys
import distributed, pricewise.cluster._problem, pricewise.cluster._subsystems

async def main():
    options = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0", memory_limit=0)
    async with distributed.Worker(sys.argv[1], nthreads=int(sys.argv[2]), death_timeout=20, **options) as w:
        await w.finished()

asyncio.run(main())
"""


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
        command = [sys.executable, "-c", WORKER, self.address, str(threads)]
        environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        for _ in range(count):
            self.processes.append(
                subprocess.Popen(command, cwd=ROOT, env=environment, stderr=subprocess.DEVNULL)
            )

    def with_workers(self, count):
        """Have exactly this many."""
        self.processes = [process for process in self.processes if process.poll() is None]
        while len(self.processes) > count:
            self.kill()
        self.start(count - len(self.processes))
        assert eventually(lambda: len(self.client.nthreads()) == count, 120)
        return self

    def kill(self):
        """End a worker with no warning."""
        process = self.processes.pop()
        process.kill()
        process.wait()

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
    kinds = ("pricewise.cluster._shard", "pricewise.decompose._agent", "pricewise.cluster._host")
    pieces = [each for each in gc.get_objects() if type(each).__module__ in kinds]
    threads = [thread for thread in threading.enumerate() if thread.name.startswith("pricewise")]
    if pieces:
        gc.collect()
    return len(pieces) + len(threads) + len(dask_worker.state.actors) + len(dask_worker.state.tasks)


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
