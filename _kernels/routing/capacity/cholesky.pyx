"""The sparse part of a Cholesky factorisation, in order of least degree (Tinney and Walker, 1967).

The matrix is a diagonal plus outer products of sparse terms. It is kept whole, row by row, and filled in as
pivots go. Elimination stops where a dense code would be faster, and leaves that core to the caller.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free, realloc

import numpy as np

cdef double LEAST_PIVOT = 1e-14  # of a unit diagonal
cdef double SPARSE_COST = 300  # dense operations that take as long as one sparse entry

ctypedef fused real:
    float
    double

cdef struct Row:
    int32_t* at
    double* value
    int32_t size, room


cdef bint reserve(Row* row, Py_ssize_t more) noexcept nogil:
    cdef Py_ssize_t room = 2 * (row.size + more)
    if row.size + more <= row.room:
        return True
    cdef void* moved = realloc(row.at, room * sizeof(int32_t))
    if moved == NULL:
        return False
    row.at, moved = <int32_t*>moved, realloc(row.value, room * sizeof(double))
    if moved != NULL:
        row.value, row.room = <double*>moved, room
    return moved != NULL


@cython.final
cdef class SparseCholesky:
    """Of a matrix with a unit diagonal, whose other entries are those of `by_row` times `terms`.

    An entry that elimination leaves below `drop`, relative to its two diagonals, is dropped.
    """

    cdef Row* rows
    cdef Py_ssize_t size, done, least
    cdef double[::1] pivot, root
    cdef double drop
    # `order` has the eliminated rows first. The others are in a doubly linked list for each degree.
    cdef int32_t[::1] order, place, head, after, before

    def __init__(self, by_row, terms, double drop):
        cdef const int64_t[::1] starts = by_row.starts_array, term_starts = terms.starts_array
        cdef const int32_t[::1] which = by_row.columns_array, term_rows = terms.columns_array
        cdef const double[::1] own = by_row.shares_array, term_values = terms.shares_array
        cdef Py_ssize_t i, k, begin, count
        self.size = by_row.height
        self.rows = <Row*>calloc(self.size + 1, sizeof(Row))
        if self.rows == NULL:
            raise MemoryError
        self.pivot, self.root = np.full((2, self.size), 1 + LEAST_PIVOT)
        self.drop = drop
        self.order, self.place, self.head, self.after, self.before = np.full((5, self.size + 1), -1, np.int32)
        for i in range(self.size):
            for k in range(starts[i], starts[i + 1]):
                begin, count = term_starts[which[k]], term_starts[which[k] + 1] - term_starts[which[k]]
                if not self.add(i, own[k], &term_rows[begin], &term_values[begin], count):
                    raise MemoryError
            self.enlist(i)

    def __dealloc__(self):
        for i in range(self.size if self.rows != NULL else 0):
            free(self.rows[i].at)
            free(self.rows[i].value)
        free(self.rows)

    cdef inline bint add(
        self, Py_ssize_t i, double times, const int32_t* at, const double* value, Py_ssize_t count
    ) noexcept nogil:
        """Add to row i, but not to its diagonal. `place` locates its entries, until `enlist` clears it."""
        cdef Row* row = &self.rows[i]
        cdef int32_t* place = &self.place[0]
        cdef Py_ssize_t k
        if not reserve(row, count):
            return False
        for k in range(count):
            if place[at[k]] >= 0:
                row.value[place[at[k]]] += times * value[k]
            elif at[k] != i:
                row.at[row.size], row.value[row.size], place[at[k]] = at[k], times * value[k], row.size
                row.size += 1
        return True

    cdef inline void enlist(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k, degree = self.rows[i].size
        for k in range(degree):
            self.place[self.rows[i].at[k]] = -1
        self.after[i], self.before[i] = self.head[degree], -1
        if self.head[degree] >= 0:
            self.before[self.head[degree]] = i
        self.head[degree], self.least = i, min(self.least, degree)

    cdef inline void unlist(self, Py_ssize_t i) noexcept nogil:
        if self.before[i] >= 0:
            self.after[self.before[i]] = self.after[i]
        else:
            self.head[self.rows[i].size] = self.after[i]
        if self.after[i] >= 0:
            self.before[self.after[i]] = self.before[i]

    def eliminate(self, double work, Py_ssize_t largest_core):
        """Take pivots for about this many entries' `work`. True when the rest is for a dense code."""
        cdef Py_ssize_t k, j, left
        cdef double cost
        cdef bint fits = True
        with nogil:
            while work > 0 and self.done < self.size and fits:
                while self.head[self.least] < 0:
                    self.least += 1
                k, left, cost = self.head[self.least], min(self.size - self.done, largest_core), 0
                for j in range(self.least):
                    cost += self.rows[self.rows[k].at[j]].size + self.least
                if SPARSE_COST * cost > left * (left + 2000.0):
                    break
                fits, work = self.take(k), work - cost - 1
        if not fits:
            raise MemoryError
        return work > 0

    cdef bint take(self, Py_ssize_t k) noexcept nogil:
        """Eliminate row k, and leave in it its column of the factor."""
        cdef Row* row = &self.rows[k]
        cdef Py_ssize_t j, i
        self.unlist(k)
        self.pivot[k], self.order[self.done] = sqrt(self.diagonal(k)), k
        self.done += 1
        for j in range(row.size):
            i = row.at[j]
            row.value[j] /= self.pivot[k]
            self.pivot[i] -= row.value[j] * row.value[j]
            self.root[i] = sqrt(self.diagonal(i))
        for j in range(row.size):
            self.unlist(row.at[j])
            if not self.update(row.at[j], k, row.value[j]):
                return False
            self.enlist(row.at[j])
        return True

    cdef inline double diagonal(self, Py_ssize_t i) noexcept nogil:
        return max(self.pivot[i], LEAST_PIVOT)

    cdef inline bint update(self, Py_ssize_t i, Py_ssize_t k, double times) noexcept nogil:
        """Take row k from row i. Both triangles see the same bits, so they drop the same entries."""
        cdef Row* row = &self.rows[i]
        cdef Row* source = &self.rows[k]
        cdef Py_ssize_t j, other
        cdef double root = self.root[i]
        for j in range(row.size):
            self.place[row.at[j]] = j
        self.remove(row, k)
        if not self.add(i, -times, source.at, source.value, source.size):
            return False
        for j in range(source.size if self.drop else 0):
            other = source.at[j]
            if other != i and abs(row.value[self.place[other]]) < self.drop * (root * self.root[other]):
                self.remove(row, other)
        return True

    cdef inline void remove(self, Row* row, Py_ssize_t column) noexcept nogil:
        cdef int32_t at = self.place[column]
        if at >= 0:
            row.size -= 1
            row.at[at], row.value[at] = row.at[row.size], row.value[row.size]
            self.place[row.at[at]] = at
            self.place[column] = -1

    def rest(self):
        """The rows that are left, and their diagonal."""
        left = np.ones(self.size, bool)
        left[np.asarray(self.order)[: self.done]] = False
        return np.flatnonzero(left), np.maximum(np.asarray(self.pivot)[left], LEAST_PIVOT)

    def core(self, const int64_t[::1] rest, double shift, real[:, ::1] core):
        """Add the upper triangle of the matrix on the rows that are left."""
        cdef Py_ssize_t i, k
        cdef Row* row
        cdef int32_t[::1] place = np.zeros(self.size, np.int32)
        with nogil:
            for i in range(rest.shape[0]):
                place[rest[i]] = i
            for i in range(rest.shape[0]):
                row, core[i, i] = &self.rows[rest[i]], self.diagonal(rest[i]) + shift
                for k in range(row.size):
                    if row.at[k] > rest[i]:
                        core[i, place[row.at[k]]] += row.value[k]

    def forward(self, double[::1] x):
        """Eliminate from a right-hand side."""
        cdef Py_ssize_t i, j, k
        cdef double times
        with nogil:
            for i in range(self.done):
                k = self.order[i]
                x[k] = times = x[k] / self.pivot[k]
                for j in range(self.rows[k].size):
                    x[self.rows[k].at[j]] -= self.rows[k].value[j] * times

    def backward(self, double[::1] x):
        """Substitute back, once the core's entries of x are solved."""
        cdef Py_ssize_t i, j, k
        cdef double total
        with nogil:
            for i in range(self.done - 1, -1, -1):
                k = self.order[i]
                total = x[k]
                for j in range(self.rows[k].size):
                    total -= self.rows[k].value[j] * x[self.rows[k].at[j]]
                x[k] = total / self.pivot[k]
