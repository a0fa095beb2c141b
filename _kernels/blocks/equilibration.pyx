"""Units for a matrix's rows and columns that do not depend on the units in which it was written."""

from libc.math cimport fabs, log2
from libc.stdint cimport int32_t, int64_t

import numpy as np

# Solvers need only the order of magnitude, and averaging finds that in a few passes.
cdef int PASSES = 12


cdef inline Py_ssize_t _root(int64_t[::1] parent, Py_ssize_t j) noexcept nogil:
    while parent[j] != j:
        parent[j] = parent[parent[j]]
        j = parent[j]
    return j


def balance(const int32_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
            double[::1] row_logs, double[::1] column_logs, int64_t[::1] part):
    """Fit log2 |a_ij| by row_logs[i] - column_logs[j] in least squares (Curtis and Reid, 1972).

    Both start at zero, and the entries are not zero. `part` gets a label for each set of columns that
    rows connect, since the fit leaves each set free to shift.
    """
    cdef Py_ssize_t i, j, e, first, m = row_logs.shape[0], n = column_logs.shape[0]
    cdef double[::1] logs = np.empty(entries.shape[0]), sums = np.zeros(n), counts = np.zeros(n)
    cdef double total
    with nogil:
        for j in range(n):
            part[j] = j
        for i in range(m):
            for e in range(starts[i], starts[i + 1]):
                logs[e] = log2(fabs(entries[e]))
                counts[columns[e]] += 1
                first = _root(part, columns[starts[i]])
                part[_root(part, columns[e])] = first
        for j in range(n):
            part[j] = _root(part, j)
        for _ in range(PASSES):
            for i in range(m):
                total = 0
                for e in range(starts[i], starts[i + 1]):
                    total += logs[e] + column_logs[columns[e]]
                row_logs[i] = total / max(starts[i + 1] - starts[i], 1)
                for e in range(starts[i], starts[i + 1]):
                    sums[columns[e]] += row_logs[i] - logs[e]
            for j in range(n):
                column_logs[j], sums[j] = sums[j] / max(counts[j], 1.0), 0
