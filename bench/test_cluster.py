"""What a Dask cluster costs and gains: two worker processes of one thread each, on this machine."""

import time
import tracemalloc

import numpy as np
import pytest
from distributed import Client

import pricewise as pw
from bench.harness import Timing, duration, figure, least_time, measure, speedup
from pricewise.cluster._workers import Workers
from tests.cluster.cases import Buyer, check_log_rates, check_market, compute, market
from tests.cluster.clusters import Cluster

LARGE = pytest.mark.large


@pytest.fixture(scope="module")
def cluster():
    running = Cluster()
    try:
        running.with_workers(2)
        market([Buyer(1), Buyer(2)]).solve(client=running.client)
        yield running
    finally:
        running.close()


def round_time(problem, client):
    """The median time between the iterations of a method that takes one round for each."""
    rounds = 8 + 200 // len(problem.subsystems)
    result = problem.solve("subgradient", step=1e-9, max_iter=rounds, client=client)
    assert result.iterations == rounds
    return float(np.median(np.diff(result.history["seconds"])))


@pytest.mark.parametrize("count", [2, 20, 200])
def test_the_overhead_of_a_round(benchmark, report, cluster, count):
    problem, client = market([Buyer(1 + k) for k in range(count)]), cluster.client
    alone = round_time(problem, None)
    direct = measure(benchmark, lambda: round_time(problem, client), rounds=1).answer
    with Client(cluster.address, set_as_default=False, direct_to_workers=False) as remote:
        relayed = round_time(problem, remote)

    def as_tasks():
        start = time.perf_counter()
        client.gather(client.map(abs, range(count), pure=False))
        return time.perf_counter() - start

    tasks = float(np.median([as_tasks() for _ in range(3 + 100 // count)]))
    row = {
        "subsystems": f"{count:,}",
        "one process": duration(alone),
        "two workers": duration(direct),
        "through the scheduler": duration(relayed),
        "an empty Dask task for each": duration(tasks),
    }
    report("cluster-round", row)


@pytest.mark.parametrize(
    ("work", "seconds"),
    [(compute, 0.05), (time.sleep, 0.05), (compute, 0.005), (compute, 0.001), (compute, 0.0002)],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_two_workers_against_one_process(benchmark, report, cluster, work, seconds):
    weights = range(1, 9)
    problem = market([Buyer(weight, lambda _: work(seconds)) for weight in weights])
    rounds = 1 if seconds > 0.01 else 3
    ours = measure(benchmark, lambda: problem.solve(client=cluster.client), rounds=rounds)
    alone = least_time(problem.solve, most=rounds)
    for timing in (ours, alone):
        check_market(weights, timing.answer)
    row = {
        "a reply": f"{'computes' if work is compute else 'waits'} for {duration(seconds)}",
        "rounds": ours.answer.iterations,
        "one process": alone,
        "two workers": ours,
        "speed-up": speedup(ours, alone),
    }
    report("cluster-subsystems", row)


class Meter:
    """Times each round of the last solve."""

    def __init__(self, monkeypatch):
        ask = Workers.ask

        def metered(workers, pieces, message):
            if workers is not self.workers:
                self.workers, self.times = workers, []
            start = time.perf_counter()
            replies = ask(workers, pieces, message)
            self.times.append(time.perf_counter() - start)
            return replies

        self.workers = None
        monkeypatch.setattr(Workers, "ask", metered)


@pytest.mark.parametrize(
    ("family", "flows"),
    [
        ("fat tree", 10_000),
        ("fat tree", 300_000),
        pytest.param("fat tree", 1_000_000, marks=LARGE),
        ("random routes", 50_000),
    ],
)
def test_sharded_rates(benchmark, report, monkeypatch, cluster, family, flows):
    data = pw.gallery.fat_tree(16, flows) if family == "fat tree" else pw.gallery.random_routes(2 * flows)
    problem, meter = data.problem(), Meter(monkeypatch)
    ours = measure(benchmark, lambda: problem.solve(client=cluster.client), rounds=1 if flows > 1e5 else 3)
    one, two = (least_time(lambda threads=threads: problem.solve(threads=threads)) for threads in (1, 2))
    for timing in (ours, one, two):
        check_log_rates(data, timing.answer)
    row = {
        "network": family,
        "links": f"{len(data.capacity):,}",
        "flows": f"{flows:,}",
        "one thread": one,
        "two threads": two,
        "two workers": ours,
        "of which sending the routes": Timing(meter.times[0]),
        "rounds": len(meter.times),
        "workers against one thread": speedup(ours, one),
    }
    report("cluster-rates", row)
    if flows == 1_000_000:
        tracemalloc.start()
        data.problem().solve(threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        for row in billion_flow_model(one.seconds / flows, peak / flows, len(meter.times)):
            report("cluster-model", row)


def billion_flow_model(seconds_per_flow, bytes_per_flow, rounds):
    """The model of docs/performance-cluster.md, from one thread's measured time and memory for a flow."""
    flows, threads, bandwidth, message, answer_bytes = 1e9, 16, 1.25e9, 0.5e-3, 16
    for links in (10_000, 1_000_000):
        for workers in (8, 32, 128):
            parts = {
                "computing": flows * seconds_per_flow / (workers * threads),
                "rounds": rounds * workers * (message + 16 * links / bandwidth),
                "gathering the answer": flows * answer_bytes / bandwidth,
            }
            yield {
                "links": f"{links:,}",
                "workers": workers,
                "memory of each": f"{figure(bytes_per_flow * flows / workers / 1e9)} GB",
                **{name: duration(seconds) for name, seconds in parts.items()},
                "modelled total": duration(sum(parts.values())),
            }
