"""Products with a hypergraph's matrix E, given as the net of each pin; -1 means on no net.

Sums run over the pins in order, on one thread, so their bits never vary.
"""

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

import numpy as np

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


def row_sums(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
             const int64_t[::1] row, const double[::1] y, Py_ssize_t count):
    """With port k of a CSR matrix added into `row[k]`: each row's value at y, and the size of its terms."""
    cdef Py_ssize_t k, e
    cdef double[:, ::1] out = np.zeros((2, count))
    cdef double term
    for k in range(row.shape[0]):
        for e in range(starts[k], starts[k + 1]):
            term = entries[e] * y[columns[e]]
            out[0, row[k]] += term
            out[1, row[k]] += fabs(term)
    return np.asarray(out)


def joined_rows(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
                const int64_t[::1] row, const int64_t[::1] place, const int64_t[::1] last, Py_ssize_t count):
    """Those rows as CSR arrays, with column j at `place[j]`. The last rows also get -1 in columns `last`."""
    cdef Py_ssize_t i, k, e, first = count - last.shape[0], size = entries.shape[0] + last.shape[0]
    cdef int32_t[::1] ends = np.zeros(count + 2, np.int32), indices = np.empty(size, np.int32)
    cdef double[::1] data = np.empty(size)
    for k in range(row.shape[0]):
        ends[row[k] + 2] += starts[k + 1] - starts[k]
    for i in range(count):
        ends[i + 2] += ends[i + 1] + (i >= first)
    for k in range(row.shape[0]):
        i = row[k] + 1
        for e in range(starts[k], starts[k + 1]):
            indices[ends[i]], data[ends[i]] = place[columns[e]], entries[e]
            ends[i] += 1
    for i in range(first + 1, count + 1):
        indices[ends[i]], data[ends[i]] = last[i - 1 - first], -1
        ends[i] += 1
    return np.asarray(ends)[: count + 1], np.asarray(indices), np.asarray(data)
