"""Lays out the transpose of some rows in sliced ELLPACK form.

This is the SELL-C-σ format of Kreutzer, Hager, Wellein, Fehske and Bishop (2014). Within each window of
flows, routes are sorted by length and interleaved in slices of eight. A short loop of varying length costs
a mispredicted branch; here eight routes share one, and their sums do not wait for each other. Routes
shorter than their slice are padded with an extra link, whose value is always zero.
"""

cimport cython
from common.team cimport count_parts, edge, team
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint16_t
from rates.csr cimport SLICE, WINDOW, Csr, csr_of, index

import numpy as np

cdef enum:
    LONGEST_SORTED = 1023
    # Rows are read a band of flows at a time, so that the band's routes stay in the cache...
    WINDOWS_IN_A_BAND = 6
    # ...as long as each visit to a row finds this many entries, to repay its mispredicted branches.
    ENTRIES_IN_A_VISIT = 8


def sliced(matrix, const int64_t[::1] rows, int threads):
    """The flow in each place, where each slice starts, its links as positions in `rows`, and their shares."""
    return lay_out(Slicer(matrix, rows, threads))


cdef tuple lay_out(Slicer work):
    cdef uint16_t[::1] short_links = None
    cdef int32_t[::1] long_links = None
    cdef int t
    for t in prange(work.parts, nogil=True, num_threads=team(work.parts)):
        walk_bands(work, long_links, True, t)
        work.sort(t)
    ends = np.cumsum(work.starts, dtype=np.int64)
    if ends[len(ends) - 1] >= 2**31:
        raise ValueError("routes has too many entries for one process; shard it over a cluster")
    work.starts = starts = ends.astype(np.int32)
    cdef bint is_short = work.rows.shape[0] <= 0xFFFF
    links = np.empty(ends[len(ends) - 1], np.uint16 if is_short else np.int32)
    work.shares = shares = np.zeros(len(links)) if work.matrix.weighted else None
    if is_short:
        short_links = links
    else:
        long_links = links
    for t in prange(work.parts, nogil=True, num_threads=team(work.parts)):
        if is_short:
            fill(work, short_links, t)
        else:
            fill(work, long_links, t)
    return np.asarray(work.flow_at), starts, links, shares


@cython.final
cdef class Slicer:
    """Each part takes a run of whole windows, so that no two write to one cache line."""

    cdef Csr matrix
    cdef const int64_t[::1] rows
    cdef int parts
    cdef int32_t[::1] flow_at, starts
    cdef int32_t[::1] cursor  # a flow's number of links, and later the place of its next
    cdef int64_t[:, ::1] reached  # each part's next entry in each row
    cdef double[::1] shares

    def __init__(self, matrix, const int64_t[::1] rows, int threads):
        self.matrix, self.rows = csr_of(matrix), rows
        cdef Py_ssize_t slices = (self.matrix.width + SLICE - 1) // SLICE
        self.parts = count_parts(self.matrix.entries, min(threads, self.matrix.width // WINDOW))
        self.flow_at, self.starts = np.zeros(slices * SLICE, np.int32), np.zeros(slices + 1, np.int32)
        self.cursor = np.zeros(self.matrix.width, np.int32)
        self.reached = np.empty((self.parts, rows.shape[0]), np.int64)

    cdef Py_ssize_t first_flow(self, int part, int parts) noexcept nogil:
        return min(WINDOW * edge((self.matrix.width + WINDOW - 1) // WINDOW, part, parts), self.matrix.width)

    cdef void sort(self, int part) noexcept nogil:
        """Order the flows of each window by length, and put each slice's size after it in `starts`."""
        cdef int32_t place[LONGEST_SORTED + 2]
        cdef Py_ssize_t first, last = self.first_flow(part, self.parts), i, j, at, top
        while last < self.first_flow(part + 1, self.parts):
            first = last
            last, top = min(first + WINDOW, self.matrix.width), 0
            for j in range(first, last):
                top = max(top, self.cursor[j])
            top = min(top, <Py_ssize_t>LONGEST_SORTED)
            for i in range(top + 2):
                place[i] = 0
            for j in range(first, last):
                place[min(self.cursor[j], top) + 1] += 1
            for i in range(top):
                place[i + 1] += place[i]
            for j in range(first, last):
                i = min(self.cursor[j], top)
                at = first + place[i]
                place[i] += 1
                self.flow_at[at] = <int32_t>j
                self.starts[at // SLICE + 1] = max(self.starts[at // SLICE + 1], SLICE * self.cursor[j])


cdef void fill(Slicer work, index[::1] links, int part) noexcept nogil:
    cdef Py_ssize_t k, first = work.first_flow(part, work.parts), last = work.first_flow(part + 1, work.parts)
    cdef index padding = <index>work.rows.shape[0]
    for k in range(first, last):
        work.cursor[work.flow_at[k]] = <int32_t>(work.starts[k // SLICE] + k % SLICE)
    for k in range(work.starts[first // SLICE], work.starts[(last + SLICE - 1) // SLICE]):
        links[k] = padding
    walk_bands(work, links, False, part)


cdef void walk_bands(Slicer work, index[::1] links, bint counting, int part) noexcept nogil:
    """Count the links of a part's flows in their cursors, or write them there."""
    cdef Csr matrix = work.matrix
    cdef Py_ssize_t mean_row = matrix.entries // (matrix.height + 1)
    cdef Py_ssize_t most = min(matrix.width // (WINDOWS_IN_A_BAND * WINDOW), mean_row // ENTRIES_IN_A_VISIT)
    cdef int band, bands = <int>max(1, most // work.parts)
    cdef Py_ssize_t i, k, stop, first, beyond
    cdef int32_t at, flow
    for band in range(part * bands, (part + 1) * bands):
        first = work.first_flow(band, bands * work.parts)
        beyond = work.first_flow(band + 1, bands * work.parts)
        for i in range(work.rows.shape[0]):
            k, stop = matrix.starts[work.rows[i]], matrix.starts[work.rows[i] + 1]
            if band > part * bands:
                k = work.reached[part, i]
            elif first:
                k = first_entry_from(matrix, k, stop, first)
            while k < stop and matrix.columns[k] < beyond:
                flow = matrix.columns[k]
                at = work.cursor[flow]
                if counting:
                    work.cursor[flow] = at + 1
                else:
                    work.cursor[flow], links[at] = at + SLICE, <index>i
                    if matrix.weighted:
                        work.shares[at] = matrix.shares[k]
                k += 1
            work.reached[part, i] = k


cdef inline Py_ssize_t first_entry_from(
    Csr matrix, Py_ssize_t low, Py_ssize_t high, Py_ssize_t column
) noexcept nogil:
    cdef Py_ssize_t middle
    cdef bint before
    while low < high:
        middle = (low + high) // 2
        before = matrix.columns[middle] < column
        low, high = middle + 1 if before else low, high if before else middle
    return low
