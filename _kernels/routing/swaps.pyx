"""The moves of gradient projection: a swap takes traffic from one path of a demand to another.

Only the links in which the two paths differ matter. Many demands meet the same choice between two detours,
so their swaps form one group, which stores that difference once and moves as one.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove

from common.hints cimport keep_scalar
from common.team cimport count_parts, edge, team


cdef inline uint64_t scrambled(uint64_t z) noexcept nogil:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t bits(double value) noexcept nogil:
    cdef uint64_t out
    memcpy(&out, &value, sizeof(out))
    return out


@cython.final
cdef class Swaps:
    """Pairs each demand's paths in use with its cheapest and with its busiest.

    Demand d has the paths from first[d] to first[d + 1]. If `elastic`, it may also be refused: that is one
    more path, numbered paths + d, and its real paths all cross one more link, numbered links + d.

    Attributes
    ----------
    first_member, one, other
        Group g swaps one[m] with other[m], for m from first_member[g] to first_member[g + 1].
    first_entry, entries, sizes
        Its difference, likewise: 2 l for a link l of `one`, and 2 l + 1 for one of `other`. With `shares`,
        `sizes` has the amounts by which they differ.
    offsets
        The `charges` of `one` less those of `other`.
    """

    cdef const int64_t[::1] starts
    cdef const int[::1] links
    cdef const double[::1] shares, charges
    cdef Py_ssize_t paths, link_count
    cdef readonly int64_t[::1] first_entry, first_member
    cdef readonly int[::1] entries, one, other
    cdef readonly double[::1] sizes, offsets

    def __init__(
        self, const int64_t[::1] starts, const int[::1] links, const double[::1] shares,
        const int64_t[::1] first, const double[::1] x, const double[::1] prices, const double[::1] charges,
        Py_ssize_t link_count, bint elastic, int threads,
    ):
        self.starts, self.links, self.shares, self.charges = starts, links, shares, charges
        self.paths, self.link_count = x.shape[0], link_count
        cdef int[:, ::1] pairs = np.empty((2 * self.paths + 2 * first.shape[0] * elastic + 1, 2), np.int32)
        cdef unsigned char[::1] paired = np.zeros(self.paths + first.shape[0], np.uint8)
        cdef Py_ssize_t count
        with nogil:
            count = self.pair_up(first, x, prices, elastic, pairs, paired)
        self.group(pairs, count, self.fingerprints(paired, threads))
        self.subtract(threads)

    cdef Py_ssize_t pair_up(
        self, const int64_t[::1] first, const double[::1] x, const double[::1] prices, bint elastic,
        int[:, ::1] pairs, unsigned char[::1] paired,
    ) noexcept nogil:
        cdef Py_ssize_t d, p, cheapest, busiest, count = 0
        for d in range(first.shape[0] - 1):
            cheapest = busiest = first[d]
            for p in range(first[d] + 1, first[d + 1]):
                if prices[p] < prices[cheapest]:
                    cheapest = p
                if x[p] > x[busiest]:
                    busiest = p
            for p in range(first[d], first[d + 1]):
                if x[p] > 0 and p != cheapest:
                    pairs[count, 0], pairs[count, 1] = p, cheapest
                    count += 1
                    if p != busiest and busiest != cheapest:
                        pairs[count, 0], pairs[count, 1] = p, busiest
                        count += 1
                if elastic and (p == cheapest or p == busiest):
                    pairs[count, 0], pairs[count, 1] = p, self.paths + d
                    count += 1
        for p in range(count):
            paired[pairs[p, 0]] = paired[pairs[p, 1]] = True
        return count

    cdef uint64_t[::1] fingerprints(self, const unsigned char[::1] paired, int threads):
        """A sum of random marks over each path's links, so that equal differences have equal sums."""
        cdef uint64_t[::1] marks = np.empty(self.link_count, np.uint64)
        cdef uint64_t[::1] out = np.empty(paired.shape[0], np.uint64)
        cdef Py_ssize_t link
        cdef int t, parts = count_parts(self.links.shape[0] // 8, threads)
        for link in range(self.link_count):
            marks[link] = scrambled(link)
        for t in prange(parts, nogil=True, num_threads=team(parts), use_threads_if=parts > 1):
            self.add_marks(paired, marks, out, t, parts)
        for link in range(self.paths, paired.shape[0]):
            out[link] = scrambled(self.link_count + link)
        return out

    cdef void add_marks(
        self, const unsigned char[::1] paired, const uint64_t[::1] marks, uint64_t[::1] out, int part,
        int parts,
    ) noexcept nogil:
        cdef Py_ssize_t p, k
        cdef uint64_t total
        for p in range(edge(self.paths, part, parts), edge(self.paths, part + 1, parts)):
            if not paired[p]:
                continue
            total = 0 if self.charges is None else scrambled(bits(self.charges[p]))
            if self.shares is None:
                for k in range(self.starts[p], self.starts[p + 1]):
                    total += marks[self.links[k]]
                    keep_scalar()
            else:
                for k in range(self.starts[p], self.starts[p + 1]):
                    total += scrambled(marks[self.links[k]] + bits(self.shares[k]))
            out[p] = total

    cdef group(self, int[:, ::1] pairs, Py_ssize_t count, const uint64_t[::1] prints):
        """Sort the pairs into groups through a hash table. A collision could only slow the method."""
        cdef Py_ssize_t i, slot, at, groups = 0, mask = (1 << int(2 * count).bit_length()) - 1
        cdef int[::1] table = np.full(mask + 1, -1, np.int32), member_of = np.empty(count, np.int32)
        cdef uint64_t[::1] keys = np.empty(count, np.uint64)
        cdef int64_t[::1] first = np.zeros(count + 2, np.int64)
        cdef uint64_t key
        self.one, self.other = np.empty(count, np.int32), np.empty(count, np.int32)
        with nogil:
            for i in range(count):
                key = prints[pairs[i, 0]] - prints[pairs[i, 1]]
                if key >> 63:
                    key, pairs[i, 0], pairs[i, 1] = -key, pairs[i, 1], pairs[i, 0]
                slot = key & mask
                while table[slot] >= 0 and keys[table[slot]] != key:
                    slot = (slot + 1) & mask
                if table[slot] < 0:
                    table[slot], keys[groups] = groups, key
                    groups += 1
                member_of[i] = table[slot]
                first[table[slot] + 2] += 1
            for i in range(groups):
                first[i + 2] += first[i + 1]
            for i in range(count):
                at = first[member_of[i] + 1]
                first[member_of[i] + 1] += 1
                self.one[at], self.other[at] = pairs[i, 0], pairs[i, 1]
        self.first_member = first[:groups + 1]

    cdef inline Py_ssize_t hops(self, Py_ssize_t p) noexcept nogil:
        return self.starts[p + 1] - self.starts[p] if p < self.paths else 1

    cdef subtract(self, int threads):
        """Work out each group's difference. The parts write far enough apart, and then close up."""
        cdef Py_ssize_t g, start, size, groups = self.first_member.shape[0] - 1
        cdef int64_t[::1] room = np.zeros(groups + 1, np.int64)
        for g in range(groups):
            start = self.first_member[g]
            room[g + 1] = room[g] + self.hops(self.one[start]) + self.hops(self.other[start])
        cdef int t, parts = count_parts(room[groups] // 2, threads)
        cdef double[:, ::1] balance = np.zeros((parts, self.link_count + 1))
        self.first_entry, self.offsets = np.zeros(groups + 1, np.int64), np.zeros(groups)
        self.entries = np.empty(room[groups] + 1, np.int32)
        self.sizes = None if self.shares is None else np.empty(room[groups] + 1)
        for t in prange(parts, nogil=True, num_threads=team(parts), use_threads_if=parts > 1):
            self.subtract_part(room[edge(groups, t, parts)], &balance[t, 0], t, parts)
        for g in range(groups):
            self.first_entry[g + 1] += self.first_entry[g]
        for t in range(1, parts):
            g = edge(groups, t, parts)
            start = self.first_entry[g]
            size = self.first_entry[edge(groups, t + 1, parts)] - start
            memmove(&self.entries[start], &self.entries[room[g]], size * sizeof(int))
            if self.sizes is not None:
                memmove(&self.sizes[start], &self.sizes[room[g]], size * sizeof(double))

    cdef void subtract_part(self, Py_ssize_t at, double* balance, int part, int parts) noexcept nogil:
        cdef Py_ssize_t g, a, b, size, groups = self.offsets.shape[0]
        for g in range(edge(groups, part, parts), edge(groups, part + 1, parts)):
            a, b = self.one[self.first_member[g]], self.other[self.first_member[g]]
            if self.charges is not None:
                self.offsets[g] = (self.charges[a] if a < self.paths else 0) - (
                    self.charges[b] if b < self.paths else 0
                )
            size = self.difference(a, b, balance, at)
            self.first_entry[g + 1] = size
            at += size

    cdef Py_ssize_t difference(
        self, Py_ssize_t a, Py_ssize_t b, double* balance, Py_ssize_t at
    ) noexcept nogil:
        """Write the entries of path `a` less path `b` from `at` on, and return their number."""
        cdef Py_ssize_t k, side, end = at
        cdef Py_ssize_t low[2]
        cdef Py_ssize_t high[2]
        cdef int link
        # A refusal lies past the last path, and so has no links.
        low[0], high[0] = self.starts[min(a, self.paths)], self.starts[min(a + 1, self.paths)]
        low[1], high[1] = self.starts[min(b, self.paths)], self.starts[min(b + 1, self.paths)]
        while self.shares is None and low[0] < high[0] and low[1] < high[1]:
            if self.links[low[0]] == self.links[low[1]]:
                low[0], low[1] = low[0] + 1, low[1] + 1
            elif self.links[high[0] - 1] == self.links[high[1] - 1]:
                high[0], high[1] = high[0] - 1, high[1] - 1
            else:
                break
        for side in range(2):
            for k in range(low[side], high[side]):
                balance[self.links[k]] += (1 - 2 * side) * (1 if self.shares is None else self.shares[k])
        for side in range(2):
            for k in range(low[side], high[side]):
                link = self.links[k]
                self.entries[end] = 2 * link + (balance[link] < 0)
                if self.shares is not None:
                    self.sizes[end] = abs(balance[link])
                end += balance[link] != 0
                balance[link] = 0
        if max(a, b) >= self.paths:
            self.entries[end] = 2 * (self.link_count + max(a, b) - self.paths) + (a > b)
            if self.shares is not None:
                self.sizes[end] = 1
            end += 1
        return end - at
