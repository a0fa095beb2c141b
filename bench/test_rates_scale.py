"""Time and peak memory as the network grows. Each size runs in a new process, so that the peak is its own."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import pricewise as pw
from bench.harness import duration, figure
from bench.rates_peers import TOL, gap


def run(links, hub):
    data = pw.gallery.random_routes(links)
    if hub:
        routes = sp.vstack([data.routes, sp.csr_array(data.weight[None])], format="csr")
        data = pw.gallery.RateData(routes, np.append(data.capacity, links / 100), data.weight)
    start = time.perf_counter()
    result = data.problem().solve()
    seconds = time.perf_counter() - start
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024
    assert result.success
    assert gap(data, np.zeros(len(data.weight), bool), result.x, result.prices) <= TOL
    return data.routes.nnz, seconds, peak, result.iterations, int(result.history["products"].sum())


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
@pytest.mark.parametrize(
    ("links", "hub"),
    [(10**5, False), (10**6, False), (10**6, True), pytest.param(10**7, False, marks=pytest.mark.large)],
)
def test_scale(links, hub, benchmark, report):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        entries, seconds, peak, iterations, products = benchmark.pedantic(
            lambda: pool.submit(run, links, hub).result()
        )
    row = {"links": f"{links:,}" + " and one that carries every flow" * hub, "entries": f"{entries:,}"}
    row |= {"time": duration(seconds), "ns an entry": figure(1e9 * seconds / entries)}
    report(
        "rates-scale",
        {**row, "iterations": iterations, "products": products, "peak memory": f"{peak / 1e9:.2f} GB"},
    )
