# Quick proofs that a block's P is symmetric and positive semidefinite. A failure proves nothing.

from libc.math cimport NAN, fabs, isnan, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from blocks.plain cimport Csr


cdef extern from *:
    """
    /* What a Cholesky factor may leave of an entry, over the root of its two diagonal entries: rounding. */
    #define PW_LEFT_OVER 1e-13
    """
    const double LEFT_OVER "PW_LEFT_OVER"


cdef inline bint symmetrise(Csr P, Py_ssize_t n, double tolerance, int32_t* unmatched) noexcept nogil:
    """Average P with its transpose. False if their patterns differ, or a pair by `tolerance` of its size."""
    cdef Py_ssize_t i, j, k, mirror
    memcpy(unmatched, P.starts, n * sizeof(int32_t))
    for i in range(n):
        for k in range(unmatched[i], P.starts[i + 1]):
            j = P.columns[k]
            mirror = unmatched[j]
            if j < i or mirror == P.starts[j + 1] or P.columns[mirror] != i:
                return False
            if fabs(P.values[k] - P.values[mirror]) > tolerance * fabs(P.values[k]):
                return False
            P.values[k] = P.values[mirror] = P.values[k] + (P.values[mirror] - P.values[k]) / 2
            unmatched[j] += 1
    return True


cdef inline bint dominant(Csr P, Py_ssize_t n) noexcept nogil:
    """Whether each diagonal entry outweighs the rest of its row."""
    cdef Py_ssize_t i, k
    cdef double margin
    for i in range(n):
        margin = 0
        for k in range(P.starts[i], P.starts[i + 1]):
            margin += P.values[k] if P.columns[k] == i else -fabs(P.values[k])
        if not margin >= 0:
            return False
    return True


cdef inline void remainder(
    Csr P, Py_ssize_t n, double* root, Py_ssize_t rank, Py_ssize_t i, Py_ssize_t end
) noexcept nogil:
    """Write row i of P - RᵀR, as far as `end`, below the rows of R."""
    cdef double* row = root + rank * n
    cdef double a, b
    cdef Py_ssize_t j, k
    memset(row, 0, end * sizeof(double))
    for k in range(P.starts[i], P.starts[i + 1]):
        if P.columns[k] >= end:
            break
        row[P.columns[k]] = P.values[k]
    for k in range(0, rank - 1, 2):
        a, b = root[k * n + i], root[(k + 1) * n + i]
        for j in range(end):
            row[j] -= a * root[k * n + j] + b * root[(k + 1) * n + j]
    if rank % 2:
        a = root[(rank - 1) * n + i]
        for j in range(end):
            row[j] -= a * root[(rank - 1) * n + j]


cdef inline Py_ssize_t square_root(Csr P, Py_ssize_t n, Py_ssize_t highest, double* work) noexcept nogil:
    """The rank of a symmetric P, and from work[2 n] on a dense R of so many rows with RᵀR = P.

    This is Cholesky's method with pivoting (Higham, 1990), which stops when the diagonal is used up. It gives
    -1 if rounding leaves doubt, or the rank is above `highest`. `work` has highest + 3 rows.
    """
    cdef double* size = work
    cdef double* left = work + n  # the share of each diagonal entry that R leaves; NaN for a pivot
    cdef double* root = work + 2 * n
    cdef double* row
    cdef double length, most
    cdef Py_ssize_t rank = 0, i, j, k, pivot
    for i in range(n):
        size[i] = left[i] = 0
        for k in range(P.starts[i], P.starts[i + 1]):
            if P.columns[k] == i:
                if P.values[k] < 0:
                    return -1
                size[i], left[i] = sqrt(P.values[k]), 1
                break
    while True:
        most, pivot, row = LEFT_OVER, -1, root + rank * n
        for i in range(n):
            if left[i] > most:
                most, pivot = left[i], i
        if pivot < 0:
            break
        remainder(P, n, root, rank, pivot, n)
        if rank == highest or not row[pivot] > 0:
            return -1
        length = sqrt(row[pivot])
        for i in range(n):
            row[i] /= length
            if not fabs(row[i]) <= 2 * size[i]:
                return -1
            if left[i] > 0:
                left[i] -= (row[i] / size[i]) ** 2
        left[pivot], rank = NAN, rank + 1
    for i in range(n):
        if not isnan(left[i]):
            remainder(P, n, root, rank, i, i + 1)
            for j in range(i + 1):
                if not fabs(row[j]) <= 2 * LEFT_OVER * size[i] * size[j]:
                    return -1
    return rank
