"""Splits the blocks' KKT matrix into connected components, and packs those of one pattern side by side.

A node is a variable, a row, or one of the master's. Edges come in sets of CSR rows,
(indptr, indices, data, node of each row, node of each column or None), and no column is the master's.
"""

cimport cython
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy

from blocks.lanes cimport LANES
from blocks.plan cimport Pattern

import numpy as np

cdef enum:
    # A longer border is better served by BLAS, one block at a time, than by a square of lanes out of cache.
    LONGEST_IN_LANES = 256

cdef uint64_t MIXER = 0x9E3779B97F4A7C15ULL


@cython.final
cdef class Edges:
    cdef const int32_t[::1] starts, indices, rows, columns
    cdef const double[::1] data
    cdef bint mapped

    def __init__(self, indptr, indices, data, rows, columns):
        self.starts, self.indices, self.data, self.rows = indptr, indices, data, rows
        self.mapped = columns is not None
        if self.mapped:
            self.columns = columns

    cdef inline int32_t column(self, Py_ssize_t k) noexcept nogil:
        return self.columns[self.indices[k]] if self.mapped else self.indices[k]


cdef inline int32_t find(int32_t* parent, int32_t i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


cdef int compare(const void* a, const void* b) noexcept nogil:
    return (<const int32_t*>a)[0] - (<const int32_t*>b)[0]


cdef inline void sort(int32_t* items, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(1, size):
        if items[k] < items[k - 1]:
            qsort(items, size, sizeof(int32_t), compare)
            return


cdef inline int32_t padded(int32_t count, int width) noexcept nogil:
    """The barrier's loops go by whole lanes, so a block alone gets idle nodes to fill them."""
    return count if width == LANES else (count + LANES - 1) // LANES * LANES


def padded_count(int count):
    """How many slots so many variables, or rows, take in a block that goes alone."""
    return padded(count, 1)


def split_diagonal(const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] data):
    """A symmetric matrix's diagonal, and the CSR arrays of what is below it."""
    cdef Py_ssize_t n = len(indptr) - 1, i, k, kept = 0
    cdef double[::1] diagonal = np.zeros(n), values = np.empty(len(data))
    cdef int32_t[::1] starts = np.zeros(n + 1, np.int32), columns = np.empty(len(data), np.int32)
    for i in range(n):
        for k in range(indptr[i], indptr[i + 1]):
            if indices[k] == i:
                diagonal[i] = data[k]
            elif indices[k] < i:
                columns[kept], values[kept], kept = indices[k], data[k], kept + 1
        starts[i + 1] = kept
    return diagonal.base, (starts.base, columns.base[:kept], values.base[:kept])


@cython.final
cdef class Components:
    """The layout. Values of the nodes and edges of a pack are interleaved, a lane for each component.

    Attributes
    ----------
    patterns, ends : int32 matrices
        A `Pattern` in each row, and the two nodes of each of their edges.
    packs : int64 matrix
        Each pack's pattern, and where it starts among the slots, the `values` and the `borders`.
        A last row holds the ends.
    slots : int32 vector
        Where each node is.
    """

    cdef readonly object patterns, ends, packs, slots, values, borders
    cdef list sets
    cdef int32_t variables, nodes, master, count
    cdef int32_t[::1] owner, local, own_variables, own_rows, border, order
    cdef int32_t[:, ::1] edges
    cdef int64_t[::1] first_edge, first_border

    def __init__(self, sets, int variables, int nodes, int master):
        self.sets = [Edges(*each) for each in sets]
        self.variables, self.nodes, self.master = variables, nodes, master
        self._label()
        self._gather_edges()
        self._sort()
        self._pack()

    cdef _label(self):
        """Find each node's component, and its place among that component's variables or rows."""
        self.owner, self.local = np.arange(self.nodes, dtype=np.int32), np.empty(self.nodes, np.int32)
        cdef int32_t* parent = &self.owner[0]
        cdef int32_t r, k, a, b, i, count = 0
        cdef Edges edges
        for edges in self.sets:
            for r in range(len(edges.rows)):
                if edges.rows[r] < self.nodes:
                    a = find(parent, edges.rows[r])
                    for k in range(edges.starts[r], edges.starts[r + 1]):
                        b = edges.column(k)
                        if parent[b] != a:
                            b = find(parent, b)
                            parent[max(a, b)] = min(a, b)
                            a = min(a, b)
        for i in range(self.nodes):
            # A parent comes before its children, and so has its component's number by now.
            if parent[i] == i:
                parent[i], count = count, count + 1
            else:
                parent[i] = parent[parent[i]]
        self.count = count
        self.own_variables, self.own_rows = np.zeros((2, count), np.int32)
        cdef int32_t* counts = &self.own_variables[0]
        for i in range(self.nodes):
            self.local[i] = counts[parent[i]]
            counts[parent[i]] += 1
            self.own_rows[parent[i]] += i >= self.variables
        for i in range(count):
            counts[i] -= self.own_rows[i]

    cdef _gather_edges(self):
        """List the edges by component, in local numbers, with the master's node m as -1 - m."""
        cdef int64_t[::1] cursor = np.zeros(self.count + 2, np.int64)
        cdef const int32_t* owner = &self.owner[0]
        cdef const int32_t* local = &self.local[0]
        cdef int32_t r, k, i, j
        cdef int32_t* out
        cdef Edges edges
        for edges in self.sets:
            for r in range(len(edges.rows)):
                if edges.rows[r] < self.nodes:
                    cursor[owner[edges.rows[r]] + 2] += edges.starts[r + 1] - edges.starts[r]
                else:
                    for k in range(edges.starts[r], edges.starts[r + 1]):
                        cursor[owner[edges.column(k)] + 2] += 1
        for k in range(self.count):
            cursor[k + 2] += cursor[k + 1]
        if cursor[self.count + 1] > INT32_MAX // 4:
            raise MemoryError("the blocks have too many entries")
        self.edges = np.empty((cursor[self.count + 1] + 1, 2), np.int32)
        for edges in self.sets:
            for r in range(len(edges.rows)):
                i = edges.rows[r]
                if i < self.nodes:
                    out = &self.edges[cursor[owner[i] + 1], 0]
                    cursor[owner[i] + 1] += edges.starts[r + 1] - edges.starts[r]
                    for k in range(edges.starts[r], edges.starts[r + 1]):
                        out[0], out[1], out = local[i], local[edges.column(k)], out + 2
                else:
                    for k in range(edges.starts[r], edges.starts[r + 1]):
                        j = edges.column(k)
                        out = &self.edges[cursor[owner[j] + 1], 0]
                        out[0], out[1] = self.nodes - 1 - i, local[j]
                        cursor[owner[j] + 1] += 1
        self.first_edge = cursor

    cdef _sort(self):
        """Number each component's border, and bring together equal patterns, and among them equal borders."""
        cdef int32_t[::1] place = np.full(self.master + 1, -1, np.int32)
        cdef uint64_t[:, ::1] keys = np.empty((2, self.count), np.uint64)
        cdef int64_t e, used = 0
        cdef int32_t c, k, size, own
        cdef int32_t* border
        cdef int32_t* ends = &self.edges[0, 0]
        cdef uint64_t key
        self.border = np.empty(len(self.edges), np.int32)
        self.first_border = np.zeros(self.count + 1, np.int64)
        for c in range(self.count):
            border, size, own = &self.border[used], 0, self.own_variables[c] + self.own_rows[c]
            for e in range(self.first_edge[c], self.first_edge[c + 1]):
                if ends[2 * e] < 0 and place[-1 - ends[2 * e]] < 0:
                    border[size], place[-1 - ends[2 * e]], size = -1 - ends[2 * e], 0, size + 1
            sort(border, size)
            for k in range(size):
                place[border[k]] = own + k
            key = (<uint64_t>own << 32) + self.own_rows[c]
            for e in range(self.first_edge[c], self.first_edge[c + 1]):
                if ends[2 * e] < 0:
                    ends[2 * e] = place[-1 - ends[2 * e]]
                key = (key << 7 | key >> 57) + ((<uint64_t>ends[2 * e] << 32) + ends[2 * e + 1] + 1) * MIXER
            keys[1, c], key = key, 0
            for k in range(size):
                place[border[k]], key = -1, (key << 7 | key >> 57) + (border[k] + 1) * MIXER
            used += size
            keys[0, c], self.first_border[c + 1] = key, used
        self.order = np.lexsort(keys.base).astype(np.int32)

    cdef bint _alike(self, int32_t a, int32_t b) noexcept:
        cdef int64_t size = self.first_edge[a + 1] - self.first_edge[a]
        return (
            self.own_variables[a] == self.own_variables[b]
            and self.own_rows[a] == self.own_rows[b]
            and size == self.first_edge[b + 1] - self.first_edge[b]
            and not memcmp(&self.edges[self.first_edge[a], 0], &self.edges[self.first_edge[b], 0], 8 * size)
        )

    cdef _pack(self):
        cdef int32_t[:, ::1] patterns = np.empty((self.count, sizeof(Pattern) // 4), np.int32)
        cdef int64_t[:, ::1] packs = np.zeros((self.count + 1, 4), np.int64)
        cdef int32_t[:, ::1] where = np.empty((self.count, 2), np.int32)  # each component's pack and lane
        cdef int32_t[::1] example = np.empty(self.count, np.int32)
        cdef int32_t start = 0, end, c, k, kinds = 0, count = 0, edges = 0, border
        cdef Pattern* p
        while start < self.count:
            c, end = self.order[start], start + 1
            while end < self.count and self._alike(c, self.order[end]):
                end += 1
            p, example[kinds] = <Pattern*>&patterns[kinds, 0], c
            border = self.first_border[c + 1] - self.first_border[c]
            p.width = LANES if 2 * (end - start) > LANES and border <= LONGEST_IN_LANES else 1
            p.variables = padded(self.own_variables[c], p.width)
            p.own = p.variables + padded(self.own_rows[c], p.width)
            p.size, p.first_edge, p.edges = p.own + border, edges, self.first_edge[c + 1] - self.first_edge[c]
            for k in range(end - start):
                if k % p.width == 0:
                    packs[count, 0] = kinds
                    packs[count + 1, 1] = packs[count, 1] + <int64_t>p.own * p.width
                    packs[count + 1, 2] = packs[count, 2] + <int64_t>p.edges * p.width
                    packs[count + 1, 3] = packs[count, 3] + <int64_t>border * p.width
                    count += 1
                where[self.order[start + k], 0], where[self.order[start + k], 1] = count - 1, k % p.width
            start, kinds, edges = end, kinds + 1, edges + p.edges
        if packs[count, 1] > INT32_MAX:
            raise MemoryError("the blocks have too many variables and rows")
        self.patterns, self.packs = patterns.base[:kinds].copy(), packs.base[: count + 1].copy()
        self._copy_patterns(patterns[:kinds], example, edges)
        self._interleave(patterns, packs[: count + 1], where)

    cdef _copy_patterns(self, int32_t[:, ::1] patterns, int32_t[::1] example, int32_t edges):
        cdef int32_t[:, ::1] ends = np.empty((edges, 2), np.int32)
        cdef int32_t k, e, side, i, variables, own
        cdef Pattern* p
        for k in range(len(patterns)):
            p, variables = <Pattern*>&patterns[k, 0], self.own_variables[example[k]]
            own = variables + self.own_rows[example[k]]
            for e in range(p.edges):
                for side in range(2):
                    i = self.edges[self.first_edge[example[k]] + e, side]
                    i += 0 if i < variables else p.variables - variables if i < own else p.own - own
                    ends[p.first_edge + e, side] = i
        self.ends = ends.base

    cdef _interleave(self, int32_t[:, ::1] patterns, int64_t[:, ::1] packs, int32_t[:, ::1] where):
        cdef int32_t last = len(packs) - 1, c, i, k, r, lane, pack, width
        cdef int32_t[::1] slots = np.empty(self.nodes, np.int32), borders = np.empty(packs[last, 3], np.int32)
        cdef double[::1] values = np.zeros(packs[last, 2] + 1)
        cdef int64_t[:, ::1] state = np.empty((self.count, 4), np.int64)
        cdef const int32_t* owner = &self.owner[0]
        cdef int64_t at
        cdef Pattern* p
        cdef Edges edges
        for k in range(self.count):
            c = self.order[k]
            pack, lane = where[c, 0], where[c, 1]
            p = <Pattern*>&patterns[packs[pack, 0], 0]
            state[c, 0], state[c, 1], state[c, 2] = p.width, packs[pack, 2] + lane, packs[pack, 1] + lane
            state[c, 3] = state[c, 2] + (p.variables - self.own_variables[c]) * p.width
            for i in range(p.size - p.own):
                # Idle lanes keep the border of the first, to which they add zeros.
                for r in range(lane, p.width if lane == 0 else lane + 1):
                    borders[packs[pack, 3] + i * p.width + r] = self.border[self.first_border[c] + i]
        for i in range(self.nodes):
            slots[i] = state[owner[i], 2 + (i >= self.variables)] + self.local[i] * state[owner[i], 0]
        for edges in self.sets:
            for r in range(len(edges.rows)):
                if edges.rows[r] < self.nodes:
                    c = owner[edges.rows[r]]
                    at, width = state[c, 1], state[c, 0]
                    for k in range(edges.starts[r], edges.starts[r + 1]):
                        values[at], at = edges.data[k], at + width
                    state[c, 1] = at
                else:
                    for k in range(edges.starts[r], edges.starts[r + 1]):
                        c = owner[edges.column(k)]
                        values[state[c, 1]] = edges.data[k]
                        state[c, 1] += state[c, 0]
        self.slots, self.values, self.borders = slots.base, values.base, borders.base

    def schur_pattern(self):
        """(indptr, indices) of the lower triangle of the Schur complement: a clique for each border."""
        cdef int64_t[::1] first = np.zeros(self.master + 2, np.int64)
        cdef int32_t[::1] distinct = np.empty(self.count, np.int32)
        cdef int32_t count = 0, k, c, before = -1, i, j
        cdef int64_t e, f, size, used = 0
        for k in range(self.count):
            c = self.order[k]
            size = self.first_border[c + 1] - self.first_border[c]
            if before < 0 or size != self.first_border[before + 1] - self.first_border[before] or memcmp(
                &self.border[self.first_border[c]], &self.border[self.first_border[before]], 4 * size
            ):
                distinct[count], count, before = c, count + 1, c
                for e in range(self.first_border[c], self.first_border[c + 1]):
                    first[self.border[e] + 2] += 1
        for i in range(self.master):
            first[i + 2] += first[i + 1]
        cdef int32_t[::1] touching = np.empty(first[self.master + 1], np.int32)
        for k in range(count):
            for e in range(self.first_border[distinct[k]], self.first_border[distinct[k] + 1]):
                touching[first[self.border[e] + 1]] = distinct[k]
                first[self.border[e] + 1] += 1
        cdef int32_t[::1] mark = np.full(self.master, -1, np.int32), indices = np.empty(1, np.int32), old
        cdef int64_t[::1] starts = np.zeros(self.master + 1, np.int64)
        for i in range(self.master):
            if used + i + 1 > len(indices):
                old, indices = indices, np.empty(4 * (used + i + 16), np.int32)
                memcpy(&indices[0], &old[0], 4 * used)
            for f in range(first[i], first[i + 1]):
                for e in range(self.first_border[touching[f]], self.first_border[touching[f] + 1]):
                    j = self.border[e]
                    if j > i:
                        break
                    if mark[j] != i:
                        mark[j], indices[used], used = i, j, used + 1
            sort(&indices[starts[i]], used - starts[i])
            starts[i + 1] = used
        return starts.base, indices.base[:used]
