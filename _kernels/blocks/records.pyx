"""A block's data as one run of bytes, so that thousands of small blocks are cheap to make and to pack.

Unlike other kernels, `read` sees users' arguments. It returns None for anything that it cannot vouch for, and
its caller then takes the general way, which converts the input or names the fault.
"""

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize, PyByteArray_Resize
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.string cimport memcpy

from blocks.convexity cimport dominant, square_root, symmetrise
from blocks.plain cimport (
    Csr, Matrix, View, append_rows, copy_matrix, dense_matrix, integer, memory, real, sparse_matrix, view,
)

import numpy as np
import scipy.sparse as sp

cdef object ndarray = np.ndarray, csr_array = sp.csr_array, csr_matrix = sp.csr_matrix

# Solvers and model files agree that a number this large means no bound.
HUGE = 1e20
# P may miss symmetry or semidefiniteness by this share of its size, as sums of products do.
ROUNDING = 1e-9
cdef double huge = HUGE, rounding = ROUNDING

cdef enum:
    # Up to this order, a dense factorisation shows a P convex sooner than SciPy's gets started.
    DENSE_CHECK = 300
    # A square root of P is kept if P has at least so many times its entries.
    SMALL_ROOT = 4

cdef struct Header:
    int64_t variables, shown, public, rows, entries, curved, rank  # `curved` is the room for P's entries
    double constant

cdef struct Record:
    Header* size
    double* q
    double* lb
    double* ub
    double* low
    double* high
    int64_t* public
    Csr rows, P
    double* root  # dense, and last


cdef inline Csr take_csr(char** at, int64_t rows, int64_t entries) noexcept:
    cdef int32_t* columns = <int32_t*>(at[0] + 8 * entries)
    cdef Csr out = Csr(columns + entries, columns, <double*>at[0])
    at[0] += 8 * (entries + (entries + rows + 2) // 2)
    return out


cdef inline Record parts(bytearray data) noexcept:
    cdef Record r
    r.size = <Header*>PyByteArray_AS_STRING(data)
    r.q = <double*>(r.size + 1)
    r.lb, r.ub, r.low = r.q + r.size.variables, r.q + 2 * r.size.variables, r.q + 3 * r.size.variables
    r.high, r.public = r.low + r.size.rows, <int64_t*>(r.low + 2 * r.size.rows)
    cdef char* at = <char*>(r.public + r.size.public)
    r.rows = take_csr(&at, r.size.rows, r.size.entries)
    r.P = take_csr(&at, r.size.variables if r.size.curved else 0, r.size.curved)
    r.root = <double*>at
    return r


cdef bytearray allocate(Header size):
    cdef int64_t n = size.variables, words = 3 * n + 2 * size.rows + size.public + size.entries + size.curved
    words += (size.entries + size.rows + 2) // 2 + (size.curved + (n if size.curved else 0) + 2) // 2
    check_size(max(n, size.rows, size.entries, size.curved))
    cdef bytearray data = PyByteArray_FromStringAndSize(NULL, sizeof(Header) + 8 * words)
    (<Header*>PyByteArray_AS_STRING(data))[0] = size
    cdef Record r = parts(data)
    r.rows.starts[0] = r.P.starts[0] = 0
    return data


cdef int check_size(int64_t size) except -1:
    if size >= INT32_MAX:
        raise ValueError(f"blocks may have at most {INT32_MAX - 1} variables, rows and entries")
    return 0


cdef bint add_root(bytearray data, bint needed) except -1:
    """Whether P has a square root. A small one is kept, and no other is sought unless it is `needed`."""
    cdef Record r = parts(data)
    cdef Py_ssize_t n = r.size.variables, small = r.P.starts[n] // (SMALL_ROOT * n), length = len(data)
    cdef Py_ssize_t highest = n if needed and n <= DENSE_CHECK else min(small, DENSE_CHECK)
    if highest == 0:
        return False
    cdef bytearray scratch = PyByteArray_FromStringAndSize(NULL, 8 * n * (highest + 3))
    cdef double* work = <double*>PyByteArray_AS_STRING(scratch)
    cdef Py_ssize_t rank = square_root(r.P, n, highest, work)
    if 0 < rank <= small:
        r.size.rank = rank
        PyByteArray_Resize(data, length + 8 * n * rank)
        memcpy(parts(data).root, work + 2 * n, 8 * n * rank)
    return rank >= 0


cdef object as_array(value):
    if type(value) in (list, tuple, range):
        try:
            return np.array(value)
        except (TypeError, ValueError):
            pass
    return value


cdef Matrix matrix(value, Py_ssize_t width) except *:
    cdef Matrix out
    if value is None:
        out.rows, out.width, out.entries = 0, width, 0
    elif type(value) is csr_array or type(value) is csr_matrix:
        shape, out.entries = value.shape, -1
        if len(shape) == 2:
            out = sparse_matrix(value.indptr, value.indices, value.data, shape[0], shape[1], ndarray)
    else:
        out = dense_matrix(value, ndarray)
    if out.entries >= 0 and out.width != width:
        out.entries = -1
    return out


cdef bint copy_vector(value, Py_ssize_t size, double least, double most, double* out) except -1:
    """One number, or `size` of them, within [least, most]."""
    value = as_array(value)
    cdef View given = view(value, ndarray, 1)
    cdef double number
    cdef Py_ssize_t k
    if isinstance(value, float) or (type(value) is int and abs(value) <= INT32_MAX):
        number = value
        given = View(b"f", 8, <char*>&number, size, 0, 0, 0)
        if not least <= number <= most:
            return False
    if not given.kind or given.size != size:
        return False
    for k in range(size):
        out[k] = real(&given, k, 0)
        if not least <= out[k] <= most:
            return False
    return True


cdef bint copy_bounds(Record r, lb, ub) except -1:
    cdef Py_ssize_t n = r.size.variables, k
    if not copy_vector(-INFINITY if lb is None else lb, n, -INFINITY, huge / 2, r.lb):
        return False
    if not copy_vector(INFINITY if ub is None else ub, n, -huge / 2, INFINITY, r.ub):
        return False
    for k in range(n):
        if r.lb[k] > r.ub[k]:
            return False
        r.lb[k], r.ub[k] = r.lb[k] if r.lb[k] > -huge else -INFINITY, r.ub[k] if r.ub[k] < huge else INFINITY
    return True


cdef bint copy_rows(Record r, Matrix G, h, Matrix A, b) except -1:
    cdef Py_ssize_t k
    if h is not None and not copy_vector(h, G.rows, -DBL_MAX, huge / 2, r.high):
        return False
    if b is not None and not copy_vector(b, A.rows, -DBL_MAX, DBL_MAX, r.high + G.rows):
        return False
    for k in range(r.size.rows):
        r.low[k] = -INFINITY if k < G.rows else r.high[k]
    cdef Csr below = Csr(r.rows.starts + G.rows, r.rows.columns, r.rows.values)
    return copy_matrix(G, r.rows) and copy_matrix(A, below)


def read(P, q, G, h, A, b, lb, ub, public, constant):
    """The record of a `QP`'s arguments, its number of variables, and its number of public ones."""
    if (G is None) != (h is None) or (A is None) != (b is None):
        return None
    if not (isinstance(constant, float) or type(constant) is int) or not -DBL_MAX <= constant <= DBL_MAX:
        return None
    P, q, G, A, public = as_array(P), as_array(q), as_array(G), as_array(A), as_array(public)
    cdef View cost = view(q, ndarray, 1), chosen = view(public, ndarray, 1)
    cdef Py_ssize_t n = cost.size, k
    cdef Matrix square = matrix(P, n), upper = matrix(G, n), equal = matrix(A, n)
    if not (cost.kind and n and chosen.kind == b"i") or min(square.entries, upper.entries, equal.entries) < 0:
        return None
    if P is not None and (square.rows != n or not square.entries):
        return None
    data = allocate(
        Header(
            n, n, chosen.size, upper.rows + equal.rows, upper.entries + equal.entries, square.entries, 0,
            constant,
        )
    )
    cdef Record r = parts(data)
    for k in range(chosen.size):
        r.public[k] = integer(&chosen, k)
        if not 0 <= r.public[k] < n:
            return None
    # Until it is filled, q is room to work in.
    if P is not None and not (copy_matrix(square, r.P) and symmetrise(r.P, n, rounding, <int32_t*>r.q)):
        return None
    if not (copy_vector(q, n, -DBL_MAX, DBL_MAX, r.q) and copy_bounds(r, lb, ub)):
        return None
    if not copy_rows(r, upper, h, equal, b):
        return None
    return (data, n, chosen.size) if P is None or dominant(r.P, n) or add_root(data, True) else None


def write(P, q, rows, low, high, lb, ub, double constant, public, int64_t shown):
    """The record of a `Block`."""
    cdef Py_ssize_t n = len(q), m = len(low), k
    cdef Matrix square, constraints = sparse_matrix(rows[0], rows[1], rows[2], m, n, ndarray)
    square = matrix(None, n) if P is None else sparse_matrix(P[0], P[1], P[2], n, n, ndarray)
    cdef const int64_t[:] chosen = np.asarray(public, np.int64)
    if min(square.entries, constraints.entries) < 0:
        raise ValueError("a block's matrices must be CSR arrays of float64")
    data = allocate(Header(n, shown, len(chosen), m, constraints.entries, square.entries, 0, constant))
    cdef Record r = parts(data)
    for k in range(len(chosen)):
        r.public[k] = chosen[k]
    if not (
        copy_vector(np.concatenate([q, lb, ub, low, high]), 3 * n + 2 * m, -INFINITY, INFINITY, r.q)
        and copy_matrix(constraints, r.rows)
        and (not square.entries or copy_matrix(square, r.P))
    ):
        raise ValueError("a block's numbers must be finite, and its matrices canonical")
    if square.entries:
        add_root(data, False)
    return data


cdef tuple new_csr(Csr* out, int64_t rows, int64_t entries):
    check_size(max(rows, entries))
    arrays = np.empty(rows + 1, np.int32), np.empty(entries, np.int32), np.empty(entries)
    out[0] = Csr(<int32_t*>memory(arrays[0]), <int32_t*>memory(arrays[1]), <double*>memory(arrays[2]))
    out.starts[0] = 0
    return arrays


cdef void append_curvature(Record r, Csr* P, Csr* root, int32_t shift) noexcept:
    cdef Py_ssize_t n = r.size.variables, i, k
    if r.size.curved:
        append_rows(P[0], r.P, n, shift)
    else:
        for k in range(n):
            P.starts[k + 1] = P.starts[0]
    P.starts += n
    # A root keeps its zeros, so that all of one shape have one pattern.
    for i in range(r.size.rank):
        for k in range(n):
            root.columns[root.starts[0] + k], root.values[root.starts[0] + k] = shift + k, r.root[i * n + k]
        root.starts[1] = root.starts[0] + n
        root.starts += 1


def unpack(list records):
    """The fields of `Packed`, with each matrix as its CSR arrays."""
    cdef Py_ssize_t count = len(records), n = 0, m = 0, public = 0, entries = 0, curved = 0
    cdef Py_ssize_t rank = 0, rooted = 0, i, k
    cdef Record r
    for data in records:
        r = parts(<bytearray?>data)
        n, m, public = n + r.size.variables, m + r.size.rows, public + r.size.public
        entries += r.rows.starts[r.size.rows]
        curved += r.P.starts[r.size.variables] if r.size.curved else 0
        rank, rooted = rank + r.size.rank, rooted + r.size.rank * r.size.variables
    check_size(n)
    cdef Csr rows, P, root
    matrices = new_csr(&P, n if curved else 0, curved), new_csr(&root, rank, rooted)
    matrices += (new_csr(&rows, m, entries),)
    columns, ends, constants = np.empty((3, n)), np.empty((2, m)), np.empty(count)
    counts, chosen = np.zeros((3, count + 1), np.int64), np.empty(public, np.int64)
    cdef double* by_column = <double*>memory(columns)
    cdef double* by_row = <double*>memory(ends)
    cdef double* constant = <double*>memory(constants)
    cdef int64_t* starts = <int64_t*>memory(counts)
    cdef int64_t* row_starts = starts + count + 1
    cdef int64_t* places = <int64_t*>memory(chosen)
    for i in range(count):
        r = parts(<bytearray>records[i])
        starts[i + 1], row_starts[i + 1] = starts[i] + r.size.variables, row_starts[i] + r.size.rows
        constant[i], row_starts[count + 1 + i] = r.size.constant, r.size.shown
        for k in range(3):
            memcpy(by_column + k * n + starts[i], r.q + k * r.size.variables, 8 * r.size.variables)
        for k in range(2):
            memcpy(by_row + k * m + row_starts[i], r.low + k * r.size.rows, 8 * r.size.rows)
        for k in range(r.size.public):
            places[k] = r.public[k] + starts[i]
        append_rows(rows, r.rows, r.size.rows, starts[i])
        rows.starts, places = rows.starts + r.size.rows, places + r.size.public
        if curved:
            append_curvature(r, &P, &root, starts[i])
    return *matrices, *columns, *ends, constants, counts[0], counts[1], chosen, counts[2, :count]
