"""Light CSR matrices: from users' arrays if they are plainly valid (or else None), joined and cut."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from blocks.plain cimport Csr, Matrix, append_rows, copy_matrix, dense_matrix, memory, sparse_matrix

import numpy as np

cdef object ndarray = np.ndarray, empty = np.empty, INT32 = np.dtype(np.int32), INT64 = np.dtype(np.int64)
cdef uint64_t MIXER = 0x9E3779B97F4A7C15ULL

cdef enum:
    WINDOW_BITS = 14  # a table of this size remembers a row for some thousands of rows


@cython.final
@cython.freelist(2)
cdef class Writer:
    """The arrays of a new CSR matrix."""

    cdef tuple arrays
    cdef int32_t* starts
    cdef int32_t* columns
    cdef double* values

    def __cinit__(self, Py_ssize_t rows, Py_ssize_t width, Py_ssize_t entries):
        if max(rows, width, entries) >= INT32_MAX:
            raise ValueError(f"a matrix may have at most {INT32_MAX - 1} rows, columns and entries")
        self.arrays = empty(rows + 1, INT32), empty(entries, INT32), empty(entries), (rows, width)
        self.starts, self.columns = <int32_t*>memory(self.arrays[0]), <int32_t*>memory(self.arrays[1])
        self.values = <double*>memory(self.arrays[2])
        self.starts[0] = 0


cdef tuple copied(Matrix matrix):
    if matrix.entries < 0:
        return None
    cdef Writer out = Writer.__new__(Writer, matrix.rows, matrix.width, matrix.entries)
    if not copy_matrix(matrix, Csr(out.starts, out.columns, out.values)):
        return None
    cdef Py_ssize_t kept = out.starts[matrix.rows]
    indptr, indices, data, shape = out.arrays
    return out.arrays if kept == matrix.entries else (indptr, indices[:kept], data[:kept], shape)


def dense_rows(matrix):
    """(indptr, indices, data, shape) of a finite matrix, without its zeros."""
    return copied(dense_matrix(matrix, ndarray))


def sparse_rows(indptr, indices, data, Py_ssize_t rows, Py_ssize_t width):
    """The same for a CSR matrix whose columns rise within each row."""
    return copied(sparse_matrix(indptr, indices, data, rows, width, ndarray))


def joined(list parts, bint diagonal):
    """Matrices that came from here, one below another, and if `diagonal` each to the right of the last."""
    cdef Py_ssize_t rows = 0, width = 0, entries = 0, height, across
    for _, _, data, (height, across) in parts:
        rows, width, entries = rows + height, width + across if diagonal else across, entries + len(data)
    cdef Writer out = Writer.__new__(Writer, rows, width, entries)
    cdef Csr given
    rows = width = 0
    for indptr, indices, data, (height, across) in parts:
        given = Csr(<int32_t*>memory(indptr), <int32_t*>memory(indices), <double*>memory(data))
        append_rows(Csr(out.starts + rows, out.columns, out.values), given, height, width)
        rows, width = rows + height, width + across * diagonal
    return out.arrays


def ports(list uses, const int64_t[::1] pinned, const int64_t[::1] offsets):
    """For each subsystem a unit row for each pin, then the rows of its use that have entries.

    Gives the four parts of the matrix, where each subsystem starts, a mask of the pins, and the resources.
    """
    cdef Py_ssize_t count = len(offsets) - 1, rows = len(pinned), entries = len(pinned), pin = 0
    cdef Py_ssize_t height, i, r, k
    cdef const int32_t* starts
    cdef const int32_t* columns
    for indptr, _, _, (height, _) in uses:
        starts = <int32_t*>memory(indptr)
        entries += starts[height]
        for r in range(height):
            rows += starts[r + 1] > starts[r]
    cdef Writer out = Writer.__new__(Writer, rows, offsets[count], entries)
    firsts, flags = np.zeros(count + 1, INT64), np.zeros(rows, bool)
    resources = empty(rows - len(pinned), INT64)
    cdef int64_t* first = <int64_t*>memory(firsts)
    cdef int64_t* resource = <int64_t*>memory(resources)
    cdef char* is_pin = <char*>memory(flags)
    rows = entries = 0
    for i in range(count):
        while pin < len(pinned) and pinned[pin] < offsets[i + 1]:
            out.columns[entries], out.values[entries], is_pin[rows] = pinned[pin], 1, True
            rows, entries, pin = rows + 1, entries + 1, pin + 1
            out.starts[rows] = entries
        if uses:
            indptr, indices, data, (height, _) = uses[i]
            starts, columns = <int32_t*>memory(indptr), <int32_t*>memory(indices)
            for r in range(height):
                if starts[r + 1] > starts[r]:
                    resource[rows - pin], out.starts[rows + 1], rows = r, entries + starts[r + 1], rows + 1
            for k in range(starts[height]):
                out.columns[entries + k] = columns[k] + offsets[i]
            memcpy(out.values + entries, memory(data), starts[height] * sizeof(double))
            entries += starts[height]
        first[i + 1] = rows
    return *out.arrays, firsts, flags, resources


cdef inline bint opposite(Csr rows, int32_t a, int32_t b) noexcept:
    cdef int32_t k, shift = rows.starts[b] - rows.starts[a]
    if rows.starts[b + 1] - rows.starts[a + 1] != shift:
        return False
    for k in range(rows.starts[a], rows.starts[a + 1]):
        if rows.columns[k] != rows.columns[k + shift] or rows.values[k] != -rows.values[k + shift]:
            return False
    return True


def opposite_rows(indptr, indices, data, const double[::1] low, const double[::1] high):
    """Pairs of rows a·x <= u and -a·x <= -l with l <= u: the first of each, and the second."""
    cdef Csr rows = Csr(<int32_t*>memory(indptr), <int32_t*>memory(indices), <double*>memory(data))
    cdef int32_t[:, ::1] pairs = empty((2, len(low) // 2 + 1), INT32)
    cdef int32_t[::1] latest = np.full(1 << WINDOW_BITS, -1, INT32)  # by hash: a miss only costs speed
    cdef int32_t i, other, first, last, count = 0
    cdef uint64_t key
    cdef double size
    for i in range(len(low)):
        first, last = rows.starts[i], rows.starts[i + 1] - 1
        if low[i] > -INFINITY or last < first:
            continue
        size = fabs(rows.values[first])
        memcpy(&key, &size, 8)
        key = ((key ^ key >> 32) * MIXER + (<uint64_t>rows.columns[first] << 32) + rows.columns[last]) * MIXER
        key >>= 64 - WINDOW_BITS
        other, latest[key] = latest[key], i
        if other >= 0 and -high[i] <= high[other] and opposite(rows, other, i):
            pairs[0, count], pairs[1, count], latest[key], count = other, i, -1, count + 1
    return pairs.base[:, :count]


def kept_rows(indptr, indices, data, Py_ssize_t width, const unsigned char[::1] kept):
    """The rows that a mask keeps."""
    cdef Csr rows = Csr(<int32_t*>memory(indptr), <int32_t*>memory(indices), <double*>memory(data))
    cdef Py_ssize_t height = 0, entries = 0, i, k
    for i in range(len(kept)):
        height, entries = height + kept[i], entries + kept[i] * (rows.starts[i + 1] - rows.starts[i])
    cdef Writer out = Writer.__new__(Writer, height, width, entries)
    height = entries = 0
    for i in range(len(kept)):
        if kept[i]:
            for k in range(rows.starts[i], rows.starts[i + 1]):
                out.columns[entries], out.values[entries] = rows.columns[k], rows.values[k]
                entries = entries + 1
            out.starts[height + 1], height = entries, height + 1
    return out.arrays


def split_diagonal(indptr, indices, data, const int32_t[::1] left_out):
    """A symmetric matrix's diagonal and what is below it, but for the rows `left_out`."""
    cdef const int32_t* starts = <int32_t*>memory(indptr)
    cdef const int32_t* columns = <int32_t*>memory(indices)
    cdef const double* values = <double*>memory(data)
    cdef Py_ssize_t n = len(indptr) - 1, i, k, kept = 0
    cdef Writer out = Writer.__new__(Writer, n, n, len(data))
    cdef double[::1] diagonal = np.zeros(n)
    cdef unsigned char[::1] skipped = np.zeros(n, np.uint8)
    for k in range(len(left_out)):
        skipped[left_out[k]] = True
    for i in range(n):
        for k in range(starts[i], starts[i + 1 - skipped[i]]):
            if columns[k] == i:
                diagonal[i] = values[k]
            elif columns[k] < i:
                out.columns[kept], out.values[kept], kept = columns[k], values[k], kept + 1
        out.starts[i + 1] = kept
    return diagonal.base, (out.arrays[0], out.arrays[1][:kept], out.arrays[2][:kept], (n, n))
