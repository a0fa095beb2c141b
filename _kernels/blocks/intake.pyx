"""Copies plainly valid input in one pass, so that thousands of small blocks are cheap to make.

Unlike other kernels these see users' arrays. Each returns None for anything that it cannot vouch for, and
its caller then takes the general way, which converts the input or names the fault.
"""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef object ndarray = np.ndarray, empty = np.empty
cdef object INT32 = np.dtype(np.int32), INT64 = np.dtype(np.int64), FLOAT64 = np.dtype(np.float64)

# What a Cholesky factor may leave of an entry, over the root of its two diagonal entries: rounding error.
cdef double LEFT_OVER = 1e-13


@cython.final
@cython.freelist(8)
cdef class View:
    """An array's memory, at a fifth of the cost of a typed memoryview."""

    cdef Py_buffer buffer
    cdef char* at
    cdef Py_ssize_t size, step

    def __dealloc__(self):
        PyBuffer_Release(&self.buffer)


cdef View view(array, dtype, int ndim=1):
    """None unless this is a plain, aligned array of that type and number of axes."""
    if type(array) is not ndarray or (array.dtype is not dtype and array.dtype != dtype):
        return None
    cdef View result = View.__new__(View)
    PyObject_GetBuffer(array, &result.buffer, PyBUF_RECORDS_RO)
    if result.buffer.ndim != ndim:
        return None
    result.at = <char*>result.buffer.buf
    result.size, result.step = result.buffer.shape[0], result.buffer.strides[0]
    if (<Py_ssize_t>result.at | result.step | result.buffer.strides[ndim - 1]) % result.buffer.itemsize:
        return None
    return result


cdef View integers(array):
    cdef View result = view(array, INT32)
    return view(array, INT64) if result is None else result


cdef inline int64_t integer(View array, Py_ssize_t k) noexcept:
    cdef char* at = array.at + k * array.step
    return (<int32_t*>at)[0] if array.buffer.itemsize == 4 else (<int64_t*>at)[0]


cdef inline double real(View array, Py_ssize_t k) noexcept:
    return (<double*>(array.at + k * array.step))[0]


cdef void* memory(array) except? NULL:
    """Where a contiguous array of our own begins."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, 0)
    cdef void* at = buffer.buf
    PyBuffer_Release(&buffer)
    return at


def vector(value, Py_ssize_t size, double least, double most, double huge=INFINITY):
    """A float or a vector of them within [least, most] as a new vector, infinite from ±huge outwards."""
    cdef View given = view(value, FLOAT64)
    cdef double number = 0
    cdef Py_ssize_t k
    if given is None:
        if not isinstance(value, float) and not (type(value) is int and abs(value) <= INT32_MAX):
            return None
        number = value
        if not least <= number <= most:
            return None
    elif given.size != size:
        return None
    result = empty(size)
    cdef double* out = <double*>memory(result)
    for k in range(size):
        if given is not None:
            number = real(given, k)
        if not least <= number <= most:
            return None
        out[k] = number if fabs(number) < huge else number * INFINITY
    return result


def bounds(lb, ub, Py_ssize_t size, double huge):
    """Lower and upper bounds that leave room for a finite value."""
    lower = vector(-INFINITY if lb is None else lb, size, -INFINITY, huge / 2, huge)
    upper = vector(INFINITY if ub is None else ub, size, -huge / 2, INFINITY, huge)
    if lower is None or upper is None:
        return None
    cdef double* low = <double*>memory(lower)
    cdef double* high = <double*>memory(upper)
    cdef Py_ssize_t k
    for k in range(size):
        if low[k] > high[k]:
            return None
    return lower, upper


def positions(value, Py_ssize_t count):
    """Integers from 0 to below `count`, as a new int64 vector."""
    cdef View given = integers(value)
    cdef Py_ssize_t k
    if given is None:
        return None
    result = empty(given.size, INT64)
    cdef int64_t* out = <int64_t*>memory(result)
    for k in range(given.size):
        out[k] = integer(given, k)
        if not 0 <= out[k] < count:
            return None
    return result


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

    cdef tuple first(self, Py_ssize_t entries):
        indptr, indices, data, shape = self.arrays
        return self.arrays if entries == len(data) else (indptr, indices[:entries], data[:entries], shape)


def dense_rows(matrix):
    """(indptr, indices, data, shape) of a finite float64 matrix, without its zeros."""
    cdef View given = view(matrix, FLOAT64, 2)
    if given is None:
        return None
    cdef Py_ssize_t width = given.buffer.shape[1], across = given.buffer.strides[1], i, j, entries = 0
    cdef double value
    for i in range(given.size):
        for j in range(width):
            entries += (<double*>(given.at + i * given.step + j * across))[0] != 0
    cdef Writer out = Writer.__new__(Writer, given.size, width, entries)
    cdef Py_ssize_t k = 0
    for i in range(given.size):
        for j in range(width):
            value = (<double*>(given.at + i * given.step + j * across))[0]
            if value != 0:
                if k == entries or not fabs(value) <= DBL_MAX:
                    return None
                out.columns[k], out.values[k] = j, value
                k += 1
        out.starts[i + 1] = k
    return out.first(k)


def sparse_rows(indptr, indices, data, Py_ssize_t rows, Py_ssize_t width):
    """The same for a CSR matrix whose columns rise within each row."""
    cdef View starts = integers(indptr), columns = integers(indices), values = view(data, FLOAT64)
    if starts is None or columns is None or values is None:
        return None
    if starts.size != rows + 1 or columns.size != values.size or integer(starts, 0) != 0:
        return None
    cdef Writer out = Writer.__new__(Writer, rows, width, values.size)
    cdef Py_ssize_t i, k, kept = 0, start = 0, end
    cdef int64_t column, previous
    cdef double value
    for i in range(rows):
        end, previous = integer(starts, i + 1), -1
        if not start <= end <= values.size:
            return None
        for k in range(start, end):
            column, value = integer(columns, k), real(values, k)
            if not (previous < column < width and fabs(value) <= DBL_MAX):
                return None
            out.columns[kept], out.values[kept], previous = column, value, column
            kept += value != 0
        out.starts[i + 1], start = kept, end
    return out.first(kept)


def joined(list parts, bint diagonal):
    """Matrices that came from here, one below another, and if `diagonal` each to the right of the last."""
    cdef Py_ssize_t rows = 0, width = 0, entries = 0, height, across, size, k
    for _, _, data, (height, across) in parts:
        rows, width, entries = rows + height, width + across if diagonal else across, entries + len(data)
    cdef Writer out = Writer.__new__(Writer, rows, width, entries)
    cdef const int32_t* given
    rows = width = entries = 0
    for indptr, indices, data, (height, across) in parts:
        given = <int32_t*>memory(indptr)
        size = given[height]
        for k in range(1, height + 1):
            out.starts[rows + k] = given[k] + entries
        given = <int32_t*>memory(indices)
        for k in range(size):
            out.columns[entries + k] = given[k] + width
        memcpy(out.values + entries, memory(data), size * sizeof(double))
        rows, width, entries = rows + height, width + across * diagonal, entries + size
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


def symmetrise(indptr, indices, data, double tolerance):
    """Average a square matrix from here with its transpose, in place, and say if its diagonal dominates.

    None if the pattern is not symmetric, or a pair differs by over `tolerance` times its size.
    """
    cdef const int32_t* starts = <int32_t*>memory(indptr)
    cdef const int32_t* columns = <int32_t*>memory(indices)
    cdef double* values = <double*>memory(data)
    cursors = indptr.copy()
    cdef int32_t* unmatched = <int32_t*>memory(cursors)
    cdef Py_ssize_t i, j, k, mirror
    cdef double margin
    cdef bint dominant = True
    for i in range(len(indptr) - 1):
        for k in range(unmatched[i], starts[i + 1]):
            j = columns[k]
            mirror = unmatched[j]
            if j < i or mirror == starts[j + 1] or columns[mirror] != i:
                return None
            if fabs(values[k] - values[mirror]) > tolerance * fabs(values[k]):
                return None
            values[k] = values[mirror] = values[k] / 2 + values[mirror] / 2
            unmatched[j] += 1
        margin = 0
        for k in range(starts[i], starts[i + 1]):
            margin += values[k] if columns[k] == i else -fabs(values[k])
        dominant &= margin >= 0
    return dominant


def square_root(indptr, indices, data):
    """A dense R with as many rows as a symmetric P has rank, and RᵀR = P; None if rounding leaves doubt.

    This is Cholesky's method with pivoting (Higham, 1990), which stops when the diagonal is used up.
    """
    cdef const int32_t* starts = <int32_t*>memory(indptr)
    cdef const int32_t* columns = <int32_t*>memory(indices)
    cdef const double* values = <double*>memory(data)
    cdef Py_ssize_t n = len(indptr) - 1, rank = 0, i, j, k, pivot
    work = empty((n + 3, n))
    cdef double* root = <double*>memory(work)
    cdef double* size = root + (n + 1) * n
    cdef double* left = size + n  # the share of each diagonal entry that the rows so far leave
    cdef double* row
    cdef double length, most
    for i in range(n):
        size[i] = left[i] = 0
        for k in range(starts[i], starts[i + 1]):
            if columns[k] == i:
                if values[k] < 0:
                    return None
                size[i], left[i] = sqrt(values[k]), 1
    while True:
        most, pivot, row = LEFT_OVER, -1, root + rank * n
        for i in range(n):
            if left[i] > most:
                most, pivot = left[i], i
        if pivot < 0:
            break
        remainder(starts, columns, values, root, rank, n, pivot)
        length = sqrt(row[pivot])
        if not length > 0:
            return None
        for i in range(n):
            row[i] /= length
            if not fabs(row[i]) <= 2 * size[i]:
                return None
            if left[i] > 0:
                left[i] -= (row[i] / size[i]) ** 2
        left[pivot], rank = NAN, rank + 1  # NaN marks a row that is done
    for i in range(n):
        if not isnan(left[i]):
            remainder(starts, columns, values, root, rank, n, i)
            for j in range(n):
                if not fabs(row[j]) <= 2 * LEFT_OVER * size[i] * size[j]:
                    return None
    return work[:rank]


cdef void remainder(
    const int32_t* starts, const int32_t* columns, const double* values, double* root, Py_ssize_t rank,
    Py_ssize_t n, Py_ssize_t i,
) noexcept nogil:
    """Write row i of P - RᵀR below the rows of R."""
    cdef double* row = root + rank * n
    cdef double weight
    cdef Py_ssize_t j, k
    memset(row, 0, n * sizeof(double))
    for k in range(starts[i], starts[i + 1]):
        row[columns[k]] = values[k]
    for k in range(rank):
        weight = root[k * n + i]
        for j in range(n):
            row[j] -= weight * root[k * n + j]
