"""The pattern of the master's matrix, in which each block's border is a clique."""

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcmp, memcpy

from blocks.sorting cimport sort

import numpy as np


def schur_pattern(const int32_t[::1] nodes, const int64_t[::1] first, const int32_t[::1] order, int size):
    """(indptr, indices) of the lower triangle. Clique c is nodes[first[c]:first[c + 1]], in rising order.

    `order` lists the cliques so that equal ones tend to be together, and are looked at once.
    """
    cdef int64_t[::1] cursor = np.zeros(size + 2, np.int64), starts = np.zeros(size + 1, np.int64)
    cdef int32_t[::1] distinct = np.empty(len(order), np.int32), mark = np.full(size, -1, np.int32)
    cdef int32_t count = 0, k, c, before = -1, i, j
    cdef int64_t e, f, length, used = 0
    for k in range(len(order)):
        c = order[k]
        length = first[c + 1] - first[c]
        if before >= 0 and length == first[before + 1] - first[before]:
            if not memcmp(&nodes[first[c]], &nodes[first[before]], length * sizeof(int32_t)):
                continue
        distinct[count], count, before = c, count + 1, c
        for e in range(first[c], first[c + 1]):
            cursor[nodes[e] + 2] += 1
    for i in range(size):
        cursor[i + 2] += cursor[i + 1]
    cdef int32_t[::1] touching = np.empty(cursor[size + 1], np.int32), indices = np.empty(64, np.int32), old
    for k in range(count):
        for e in range(first[distinct[k]], first[distinct[k] + 1]):
            touching[cursor[nodes[e] + 1]] = distinct[k]
            cursor[nodes[e] + 1] += 1
    for i in range(size):
        if used + i + 1 > len(indices):
            old, indices = indices, np.empty(4 * (used + i + 1), np.int32)
            memcpy(&indices[0], &old[0], used * sizeof(int32_t))
        for f in range(cursor[i], cursor[i + 1]):
            for e in range(first[touching[f]], first[touching[f] + 1]):
                j = nodes[e]
                if j > i:
                    break
                if mark[j] != i:
                    mark[j], indices[used], used = i, j, used + 1
        sort(&indices[starts[i]], used - starts[i])
        starts[i + 1] = used
    return starts.base, indices.base[:used]
