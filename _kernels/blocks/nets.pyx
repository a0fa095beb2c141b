"""Products with a hypergraph's matrix E, given as the net of each pin; -1 means on no net.

Sums run over the pins in order, on one thread, so their bits never vary.
"""

from cython.parallel cimport prange
from libc.stdint cimport int64_t

# Below this many pins a second thread costs more than it saves.
cdef Py_ssize_t PARALLEL_FROM = 50_000


cdef void _sum(const int64_t[::1] net, const double[::1] values, double[::1] out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(out.shape[0]):
        out[k] = 0
    for k in range(net.shape[0]):
        if net[k] >= 0:
            out[net[k]] += values[k]


cdef void _divide(const int64_t[::1] degree, double[::1] out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(out.shape[0]):
        if degree[k]:
            out[k] /= degree[k]


def scatter(const int64_t[::1] net, const double[::1] z, double[::1] out, int threads):
    """out = E z."""
    cdef Py_ssize_t k, pins = net.shape[0]
    for k in prange(pins, nogil=True, schedule="static", num_threads=threads,
                    use_threads_if=pins >= PARALLEL_FROM):
        out[k] = z[net[k]] if net[k] >= 0 else 0


def total(const int64_t[::1] net, const double[::1] values, double[::1] out):
    """out = Eᵀ values."""
    with nogil:
        _sum(net, values, out)


def average(const int64_t[::1] net, const int64_t[::1] degree, const double[::1] values, double[::1] out):
    """out = (EᵀE)⁻¹ Eᵀ values, and 0 for a net without pins."""
    with nogil:
        _sum(net, values, out)
        _divide(degree, out)


def project(const int64_t[::1] net, const int64_t[::1] degree, const double[::1] values,
            double[::1] mean, double[::1] out, int threads):
    """out = values - E mean, which sums to zero over each net; `mean` gets the nets' averages."""
    cdef Py_ssize_t k, pins = net.shape[0]
    with nogil:
        _sum(net, values, mean)
        _divide(degree, mean)
    for k in prange(pins, nogil=True, schedule="static", num_threads=threads,
                    use_threads_if=pins >= PARALLEL_FROM):
        out[k] = values[k] - mean[net[k]] if net[k] >= 0 else values[k]
