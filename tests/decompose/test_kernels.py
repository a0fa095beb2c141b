import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricewise as pw

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_net_kernels_match_the_dense_matrix(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 8))
    nets = rng.integers(count, size=rng.integers(20))
    E, y, z = np.eye(count)[nets], rng.normal(size=len(nets)), rng.normal(size=count)
    mean = np.linalg.pinv(E) @ y
    np.testing.assert_array_equal(pw.kernels.net_scatter(nets, z), E @ z)
    np.testing.assert_allclose(pw.kernels.net_sum(nets, y, count), E.T @ y, atol=1e-13)
    np.testing.assert_allclose(pw.kernels.net_average(nets, y, count), mean, atol=1e-13)
    np.testing.assert_allclose(pw.kernels.net_project(nets, y), y - E @ mean, atol=1e-13)


def test_net_kernels_give_the_same_bits_on_two_threads():
    rng = np.random.default_rng(0)
    nets, y = rng.integers(1000, size=100_000, dtype=np.int32), rng.normal(size=100_000)
    nets.flags.writeable = y.flags.writeable = False
    for kernel in (pw.kernels.net_project, pw.kernels.net_scatter):
        np.testing.assert_array_equal(kernel(nets, y, threads=1), kernel(nets, y, threads=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pw.kernels.net_scatter([0, 2], [1.0, 2.0]), "among the 2 nets"),
        (lambda: pw.kernels.net_sum([-1], [1.0]), "nets must be an index"),
        (lambda: pw.kernels.net_average([0, 1], [1.0, 2.0, 3.0]), "one for each public variable"),
        (lambda: pw.kernels.net_project([0], [np.nan]), "prices must be a number"),
    ],
)
def test_net_kernels_refuse_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
