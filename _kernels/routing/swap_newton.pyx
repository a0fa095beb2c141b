"""A Newton step of many groups of swaps at once, by conjugate gradients.

One group at a time, the steps creep wherever groups share a steep link and differ on flat ones: each alone
would overload that link, though together they would leave it as it is.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memset

from common.hints cimport keep_scalar
from common.team cimport MOST_PARTS, count_parts, edge, team, total


@cython.final
cdef class SwapSystem:
    """(Aᵀ B A + E) amounts = savings, where A has the differences of the `chosen` groups as its columns,
    B the links' `bends` and E the groups' `damping`."""

    cdef int64_t[::1] starts
    cdef int[::1] entries
    cdef double[::1] sizes, direction, product, scale, loads
    cdef const double[::1] bends, damping
    cdef double[:, ::1] partial  # each part's sums, in two places for each link as the entries index them
    cdef Py_ssize_t cuts[MOST_PARTS + 1]
    cdef int parts

    def __init__(
        self, swaps, const int64_t[::1] chosen, const double[::1] bends, const double[::1] damping,
        int threads,
    ):
        cdef const int64_t[::1] first = swaps.first_entry
        cdef const int[::1] entries = swaps.entries
        cdef const double[::1] sizes = swaps.sizes
        cdef Py_ssize_t i, k, at = 0, count = chosen.shape[0]
        cdef double diagonal, size = 1
        cdef int t
        self.bends, self.damping, self.starts = bends, damping, np.zeros(count + 1, np.int64)
        self.direction, self.product, self.scale = np.empty((3, count))
        for i in range(count):
            at += first[chosen[i] + 1] - first[chosen[i]]
        self.entries, self.sizes = np.empty(at + 1, np.int32), None if sizes is None else np.empty(at + 1)
        at = 0
        with nogil:
            for i in range(count):
                diagonal = damping[i]
                for k in range(first[chosen[i]], first[chosen[i] + 1]):
                    self.entries[at] = entries[k]
                    if sizes is not None:
                        size = self.sizes[at] = sizes[k]
                    diagonal += size * size * bends[entries[k] >> 1]
                    at += bends[entries[k] >> 1] > 0
                self.starts[i + 1], self.scale[i] = at, 1 / diagonal if diagonal > 0 else 0
        self.parts = count_parts(at - 2 * bends.shape[0], threads)
        for t in range(self.parts):
            self.cuts[t] = np.searchsorted(self.starts, edge(at, t, self.parts))
        self.cuts[0], self.cuts[self.parts] = 0, count
        self.partial, self.loads = np.empty((self.parts, 2 * bends.shape[0])), np.empty(2 * bends.shape[0])

    cdef void spread(self, int part) noexcept nogil:
        cdef double* sums = &self.partial[part, 0]
        cdef const int* entries = &self.entries[0]
        cdef Py_ssize_t i, k
        cdef double amount
        memset(sums, 0, self.partial.shape[1] * sizeof(double))
        for i in range(self.cuts[part], self.cuts[part + 1]):
            amount = self.direction[i]
            if self.sizes is None:
                for k in range(self.starts[i], self.starts[i + 1]):
                    sums[entries[k]] += amount
            else:
                for k in range(self.starts[i], self.starts[i + 1]):
                    sums[entries[k]] += amount * self.sizes[k]

    cdef void bend(self, int part) noexcept nogil:
        cdef Py_ssize_t link, count = self.bends.shape[0]
        cdef double change
        cdef int t
        for link in range(edge(count, part, self.parts), edge(count, part + 1, self.parts)):
            change = 0
            for t in range(self.parts):
                change += self.partial[t, 2 * link] - self.partial[t, 2 * link + 1]
            change *= self.bends[link]
            self.loads[2 * link], self.loads[2 * link + 1] = change, -change

    cdef double gather(self, int part) noexcept nogil:
        cdef const double* loads = &self.loads[0]
        cdef const int* entries = &self.entries[0]
        cdef Py_ssize_t i, k, stop
        cdef double even, odd, energy = 0
        for i in range(self.cuts[part], self.cuts[part + 1]):
            even, odd, k, stop = self.damping[i] * self.direction[i], 0, self.starts[i], self.starts[i + 1]
            while self.sizes is None and k + 3 < stop:
                even += loads[entries[k]] + loads[entries[k + 1]]
                odd += loads[entries[k + 2]] + loads[entries[k + 3]]
                k += 4
                keep_scalar()
            while k < stop:
                even += loads[entries[k]] if self.sizes is None else self.sizes[k] * loads[entries[k]]
                k += 1
                keep_scalar()
            self.product[i] = even + odd
            energy += (even + odd) * self.direction[i]
        return energy

    cdef double multiply(self) noexcept nogil:
        """Write the `product` of the matrix and `direction`, and return the inner product of the two."""
        cdef double energies[MOST_PARTS]
        cdef int t, parts = self.parts
        if parts == 1:
            self.spread(0)
            self.bend(0)
            return self.gather(0)
        for t in prange(parts, num_threads=team(parts)):
            self.spread(t)
        for t in prange(parts, num_threads=team(parts)):
            self.bend(t)
        for t in prange(parts, num_threads=team(parts)):
            energies[t] = self.gather(t)
        return total(energies, parts)

    cdef void descend(
        self, double[::1] amounts, double[::1] savings, int iterations, double accuracy
    ) noexcept nogil:
        """Conjugate gradients from `amounts`, whose residual is `savings`, on the groups with a scale."""
        cdef Py_ssize_t i, count = savings.shape[0]
        cdef double size = 0, last, enough, energy, step
        for i in range(count):
            self.direction[i] = self.scale[i] * savings[i]
            size += savings[i] * self.direction[i]
        enough = accuracy * accuracy * size
        while iterations > 0 and size > enough:
            iterations -= 1
            energy = self.multiply()
            if not energy > 0:
                break
            step, last, size = size / energy, size, 0
            for i in range(count):
                amounts[i] += step * self.direction[i]
                savings[i] -= step * self.product[i]
                size += self.scale[i] * savings[i] * savings[i]
            step = size / last
            for i in range(count):
                self.direction[i] = self.scale[i] * savings[i] + step * self.direction[i]

    cdef bint hold(
        self, double[::1] amounts, double[::1] savings, const double[:, ::1] movable
    ) noexcept nogil:
        """Put the groups that have passed a bound back on it, for good. False if there are none."""
        cdef Py_ssize_t i
        cdef bint passed = False
        for i in range(amounts.shape[0]):
            self.direction[i] = min(max(amounts[i], -movable[i, 1]), movable[i, 0]) - amounts[i]
            if self.direction[i] != 0:
                amounts[i] = movable[i, 0] if amounts[i] > 0 else -movable[i, 1]
                self.scale[i], passed = 0, True
        if passed:
            self.multiply()
            for i in range(amounts.shape[0]):
                savings[i] -= self.product[i]
        return passed

    def solve(
        self, double[::1] savings, const double[:, ::1] movable, int runs, int iterations, double accuracy
    ):
        """The amounts, from `runs` of at most `iterations` that each cut the residual by `accuracy`.

        Between runs, a group that asks for more than is `movable` either way is held to that, and the others
        make up for it. `savings` is overwritten.
        """
        cdef double[::1] amounts = np.zeros(savings.shape[0])
        with nogil:
            self.descend(amounts, savings, iterations, accuracy)
            while runs > 1 and self.hold(amounts, savings, movable):
                self.descend(amounts, savings, iterations, accuracy)
                runs -= 1
        return np.asarray(amounts)
