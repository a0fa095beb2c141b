"""Each kernel of rate control beside SciPy or NumPy, and beside the speed of memory."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import pricewise as pw
from bench.harness import figure, least_time, measure, speedup
from bench.test_rates import family

NAMES = ["random 200k", "gabriel500 100k", "fat tree 200k"]
KERNELS = ["route prices", "traffic", "product", "diagonal", "assembly", "back-off", "responses"]


@cache
def operands(name):
    routes, capacity, weight = family(name)
    rng = np.random.default_rng(0)
    return (
        pw.kernels.Routes(routes, threads=2),
        routes.T.tocsr(),
        rng.random(len(capacity)),
        rng.random(len(weight)),
    )


def contest(name, kernel):
    """Our call, the plain one, and the bytes that a CSR kernel with 32-bit indices would have to move."""
    routes, capacity, weight = family(name)
    mine, by_flow, prices, x = operands(name)
    sweep = 4 * routes.nnz + 8 * (len(prices) + len(x))

    def back_off():
        return x / np.maximum.reduceat((routes @ x / capacity)[by_flow.indices], by_flow.indptr[:-1])

    def respond():
        rates = np.clip(weight / x, 0, 5)
        return rates, np.where(rates < 5, rates / x, 0)

    utility = pw.utilities.Log(weight)
    return {
        "route prices": (lambda: mine.route_prices(prices), lambda: by_flow @ prices, sweep),
        "traffic": (lambda: mine.traffic(x), lambda: routes @ x, sweep),
        "product": (
            lambda: mine.hessian_product(x, prices),
            lambda: routes @ (x * (by_flow @ prices)),
            sweep + 8 * len(prices),
        ),
        "diagonal": (lambda: mine.hessian_diagonal(x), lambda: routes @ x, sweep),
        "assembly": (lambda: mine.hessian(x), lambda: routes @ (sp.diags_array(x) @ by_flow), None),
        "back-off": (lambda: mine.back_off(x, capacity), back_off, 2 * sweep),
        "responses": (
            lambda: pw.kernels.rate_responses(utility, x, max_rate=5, threads=2),
            respond,
            32 * len(x),
        ),
    }[kernel]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel(kernel, name, benchmark, report):
    mine, plain, moved = contest(name, kernel)
    mine()
    ours, theirs = measure(benchmark, mine, 3 if kernel == "assembly" else 100), least_time(plain, 0.3)
    if kernel == "assembly":
        probe = operands(name)[2]
        np.testing.assert_allclose(ours.answer @ probe, theirs.answer @ probe, rtol=1e-11)
    else:
        np.testing.assert_allclose(ours.answer, theirs.answer, rtol=1e-11)
    row = {
        "kernel": kernel,
        "problem": name,
        "pricewise": ours,
        "SciPy": theirs,
        "gain": speedup(ours, theirs),
    }
    report("rates-kernels", {**row, "GB/s": figure(moved / ours.seconds / 1e9) if moved else ""})


@pytest.mark.parametrize("threads", [1, 2])
def test_memory_bandwidth(threads, benchmark, report):
    """A copy of 400 MB, counting the bytes read and written."""
    source, target = np.ones((2, threads, 50_000_000 // threads))
    with ThreadPoolExecutor(threads) as pool:
        timing = measure(benchmark, lambda: list(pool.map(np.copyto, target, source)), 5)
    report("memory-bandwidth", {"threads": threads, "GB/s": figure(2 * source.nbytes / timing.seconds / 1e9)})
