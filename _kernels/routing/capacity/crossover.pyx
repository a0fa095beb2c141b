"""From a point that splits many demands to a vertex, which splits at most one for each full link.

This is the primal push of Megiddo (1991). Traffic moves between two columns of a demand, while the columns
already settled make up for it on the tight links, until a column empties or another link becomes tight.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

cdef double NOISE = 1e-9  # a smaller entry of a direction is rounding
cdef Py_ssize_t MOST_TIGHT = 3000  # links; their table takes 144 MB


@cython.final
cdef class Crossover:
    """Changes `x` and the links' `room` in place, and never raises the `cost`. `held` links stay as full.

    A column that takes part in a move has a slot. Row t of `table` is the move over the slots that puts one
    unit more on the t-th tight link, and changes no other tight link and no demand's total.
    """

    cdef const int64_t[::1] first, starts
    cdef const int32_t[::1] links
    cdef const double[::1] shares, cost, length
    cdef const uint8_t[::1] held
    cdef double[::1] x, room, move, effect
    cdef double[:, ::1] table
    cdef int64_t[::1] column, demand
    cdef int32_t[::1] row, slot, free, touched
    cdef uint8_t[::1] marked, tabled
    cdef Py_ssize_t tight, slots, frees, touches
    cdef bint weighted

    def __init__(self, columns, cost, length, x, room, held):
        self.first, self.starts, self.links = columns.first, columns.starts, columns.links
        self.shares, self.weighted = columns.shares, columns.shares is not None
        self.cost, self.length, self.x, self.room, self.held = cost, length, x, room, held
        rows = min(len(room), MOST_TIGHT)
        self.table, self.move = np.zeros((rows + 1, 2 * rows + 4)), np.zeros(2 * rows + 4)
        self.column, self.demand = np.zeros((2, 2 * rows + 4), np.int64)
        self.free, self.slot = np.zeros(2 * rows + 4, np.int32), np.full(len(x), -1, np.int32)
        self.row, self.touched = np.full((2, len(room) + 1), -1, np.int32)
        self.tabled = np.zeros(2 * rows + 4, np.uint8)
        self.effect, self.marked = np.zeros(len(room)), np.zeros(len(room), np.uint8)

    def settle(self, const int64_t[::1] demands, const uint8_t[::1] open_):
        """Push these demands over their `open_` columns. An empty one marked 2 is tried for a longer one."""
        cdef Py_ssize_t i, d, p, other
        with nogil:
            for i in range(demands.shape[0]):
                self.merge(demands[i], open_)
            for i in range(demands.shape[0]):
                d = demands[i]
                other = self.first[d]
                for p in range(other + 1, self.first[d + 1]):
                    while other < p and not (open_[other] and self.x[other] > 0):
                        other += 1
                    if other < p and open_[p] and self.x[p] > 0:
                        self.push(d, p, other)
                for p in range(self.first[d], self.first[d + 1]):
                    if open_[p] > 1 and self.x[p] == 0:
                        for other in range(self.first[d], self.first[d + 1]):
                            if open_[other] and self.x[other] > 0 and self.length[other] > self.length[p]:
                                self.push(d, p, other)
                                break

    cdef void merge(self, Py_ssize_t d, const uint8_t[::1] open_) noexcept nogil:
        """Empty columns into shorter ones, where the links have room and nothing has to make up for it."""
        cdef Py_ssize_t p, other, i, link
        cdef bint free
        for p in range(self.first[d], self.first[d + 1]):
            for other in range(self.first[d], self.first[d + 1] if open_[p] else 0):
                if not (open_[other] and self.x[p] > 0 and (self.x[other] > 0 or open_[other] > 1)):
                    continue
                if self.cost[other] > self.cost[p] or not self.length[other] < self.length[p]:
                    continue
                self.add_effect(other, self.x[p])
                self.add_effect(p, -self.x[p])
                free = True
                for i in range(self.touches):
                    link = self.touched[i]
                    if self.effect[link] != 0:
                        free &= self.effect[link] <= self.room[link] and not self.held[link]
                if free:
                    self.x[other], self.x[p] = self.x[other] + self.x[p], 0
                    for i in range(self.touches):
                        self.room[self.touched[i]] -= self.effect[self.touched[i]]
                self.clear_effect()

    cdef void push(self, Py_ssize_t d, Py_ssize_t p, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t j, i, link, emptied = -1, filled = -1
        if self.tight == MOST_TIGHT or self.slots - self.frees + 2 > self.move.shape[0]:
            return
        cdef Py_ssize_t gains = self.slot_of(d, p), loses = self.slot_of(d, other)
        cdef double reach, firmest = 0, step = INFINITY
        self.find_move(gains, loses)
        cdef double sign = self.find_effect()
        for j in range(self.slots):
            if sign * self.move[j] < 0:
                reach = self.x[self.column[j]] / abs(self.move[j])
                if reach < step:
                    step, emptied = reach, j
        for i in range(self.touches):
            link = self.touched[i]
            if self.row[link] < 0 and abs(self.effect[link]) > NOISE:
                if self.held[link] or sign * self.effect[link] > 0:
                    reach = 0 if self.held[link] else max(self.room[link], 0) / abs(self.effect[link])
                    if reach < step or (filled >= 0 and reach == step and abs(self.effect[link]) > firmest):
                        step, filled, firmest = reach, link, abs(self.effect[link])
        step = sign * step if step < INFINITY else 0
        for j in range(self.slots):
            if self.move[j] != 0:
                self.x[self.column[j]] = max(self.x[self.column[j]] + step * self.move[j], 0)
        for i in range(self.touches):
            self.room[self.touched[i]] -= step * self.effect[self.touched[i]]
        if filled >= 0:
            self.tighten(filled)
        elif emptied >= 0:
            self.empty(emptied)
        self.clear_effect()

    cdef inline Py_ssize_t slot_of(self, Py_ssize_t d, Py_ssize_t p) noexcept nogil:
        if self.slot[p] < 0:
            if self.frees:
                self.frees -= 1
                self.slot[p] = self.free[self.frees]
            else:
                self.slot[p] = self.slots
                self.slots += 1
            self.column[self.slot[p]], self.demand[self.slot[p]] = p, d
        return self.slot[p]

    cdef inline void add_effect(self, Py_ssize_t p, double amount) noexcept nogil:
        cdef Py_ssize_t k, link
        for k in range(self.starts[p], self.starts[p + 1]):
            link = self.links[k]
            self.effect[link] += amount * (self.shares[k] if self.weighted else 1.0)
            self.touched[self.touches] = link
            self.touches += not self.marked[link]
            self.marked[link] = True

    cdef inline void clear_effect(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.touches):
            self.effect[self.touched[i]] = 0
            self.marked[self.touched[i]] = False
        self.touches = 0

    cdef void find_move(self, Py_ssize_t gains, Py_ssize_t loses) noexcept nogil:
        """A unit from one slot to another, and what makes up for it."""
        cdef Py_ssize_t i, link
        for i in range(self.slots):
            self.move[i] = 0
        self.move[gains], self.move[loses] = 1, -1
        self.add_effect(self.column[gains], 1)
        self.add_effect(self.column[loses], -1)
        for i in range(self.touches):
            link = self.touched[i]
            if self.row[link] >= 0 and self.effect[link] != 0:
                subtract(&self.move[0], self.effect[link], &self.table[self.row[link], 0], self.slots)
        self.clear_effect()

    cdef double find_effect(self) noexcept nogil:
        """The move's traffic. Returns the sign that lowers the cost, or else the length."""
        cdef Py_ssize_t j, p
        cdef double cost = 0, scale = 0, length = 0
        for j in range(self.slots):
            if abs(self.move[j]) > NOISE:
                p = self.column[j]
                self.add_effect(p, self.move[j])
                cost, scale = cost + self.move[j] * self.cost[p], scale + abs(self.move[j] * self.cost[p])
                length += self.move[j] * self.length[p]
            else:
                self.move[j] = 0
        return 1 if (cost if abs(cost) > 1e-13 * scale else length) < 0 else -1

    cdef inline void note_tabled(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.slots):
            self.tabled[j] |= self.move[j] != 0

    cdef void tighten(self, Py_ssize_t link) noexcept nogil:
        cdef Py_ssize_t j, k, t
        cdef double* new = &self.table[self.tight, 0]
        cdef double* uses = &self.move[0]
        cdef double amount
        self.note_tabled()
        for j in range(self.slots):
            new[j], uses[j] = self.move[j] / self.effect[link], 0
            for k in range(self.starts[self.column[j]], self.starts[self.column[j] + 1]):
                if self.links[k] == link:
                    uses[j] = self.shares[k] if self.weighted else 1.0
        for t in range(self.tight):
            amount = 0
            for j in range(self.slots):
                amount += uses[j] * self.table[t, j]
            if amount != 0:
                subtract(&self.table[t, 0], amount, new, self.slots)
        self.row[link] = self.tight
        self.tight += 1

    cdef void empty(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t t, p, left = 0, last = 0, d = self.demand[j]
        self.x[self.column[j]] = 0
        if self.tabled[j]:
            self.note_tabled()
        for t in range(self.tight if self.tabled[j] else 0):
            if abs(self.table[t, j]) > NOISE:
                subtract(&self.table[t, 0], self.table[t, j] / self.move[j], &self.move[0], self.slots)
        self.release(j)
        for p in range(self.first[d], self.first[d + 1]):
            if self.slot[p] >= 0:
                left, last = left + 1, self.slot[p]
        if left == 1:
            self.release(last)

    cdef inline void release(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t t
        for t in range(self.tight if self.tabled[j] else 0):
            self.table[t, j] = 0
        self.tabled[j] = False
        self.slot[self.column[j]], self.free[self.frees] = -1, j
        self.frees += 1


cdef inline void subtract(double* target, double times, const double* source, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        target[j] -= times * source[j]
