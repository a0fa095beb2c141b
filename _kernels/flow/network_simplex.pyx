"""The primal network simplex method, from any feasible flow (Ahuja, Magnanti and Orlin, 1993, chapter 11).

The tree hangs from an extra root, by arcs that point to it and so never carry flow. They need no large
cost, and they make the first tree strongly feasible, which rules out cycling (Cunningham, 1976). An arc
off the tree may lie between its bounds. Moves are those of `flow_graph`.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cdef enum:
    NONE = -1


@cython.final
cdef class Simplex:
    """Improves `flow` and `potential` (nodes + 1) in place. Sums within `pad` of their terms count as 0."""

    cdef const int[::1] tail, head
    cdef const double[::1] cost, lower, upper
    cdef double[::1] flow, potential
    cdef double[::1] rise  # a node's potential less its parent's
    cdef int[::1] parent, depth, child, sibling, before
    cdef int[::1] up  # the move from a node to its parent
    cdef signed char[:, ::1] movable  # by arc and direction: whether it may enter the tree
    cdef int root, cursor, quiet
    cdef double pad
    cdef readonly long long pivots

    def __init__(self, graph, cost, lower, upper, flow, potential, double pad):
        cdef const int[::1] starts, moves, targets
        cdef int j
        self.tail, self.head, (starts, moves, targets) = graph.tail, graph.head, graph.moves
        self.cost, self.lower, self.upper, self.flow, self.potential = cost, lower, upper, flow, potential
        self.root, self.pad = graph.nodes, pad
        links = np.full((6, self.root + 1), NONE, np.int32)
        self.parent, self.depth, self.child, self.sibling, self.before, self.up = links
        self.rise, self.movable = np.empty(self.root), np.empty((graph.arcs, 2), np.int8)
        for j in range(self.tail.shape[0]):
            self.release(j)
        self.depth[self.root], self.potential[self.root] = 0, 0
        self.plant(starts, moves, targets, np.empty(self.root, np.int32))

    cdef void plant(
        self, const int[::1] starts, const int[::1] moves, const int[::1] targets, int[::1] queue,
    ):
        """Span the arcs between their bounds. The top of each tree keeps its potential."""
        cdef int top, i, k, at, first = 0, last = 0
        for top in range(self.root):
            if self.parent[top] == NONE:
                self.attach(top, self.root, NONE)
                self.rise[top], queue[last] = self.potential[top], top
                last += 1
            while first < last:
                i = queue[first]
                first += 1
                self.follow_parent(i)
                for at in range(starts[i], starts[i + 1]):
                    k = targets[at]
                    if self.parent[k] == NONE and self.room(moves[at]) > 0 and self.room(moves[at] ^ 1) > 0:
                        self.attach(k, i, moves[at] ^ 1)
                        queue[last] = k
                        last += 1

    def improve(self, long long effort):
        """Pivot until no arc gains, and return true; or false after so many visits to arcs and nodes."""
        cdef int move, arcs = self.tail.shape[0], block = max(10, <int>sqrt(arcs))
        cdef long long work
        with nogil:
            while self.quiet < arcs and effort > 0:
                move = self.best_move(block)
                work = self.pivot(move) if move != NONE else 0
                self.quiet = 0 if work else self.quiet + block
                effort -= block + work
        return self.quiet >= arcs

    cdef inline int best_move(self, int block) noexcept nogil:
        """The move that gains most among the next `block` arcs."""
        cdef int j, end, best = NONE
        cdef double at_tail, at_head, reduced, gain, most = 0
        while block > 0:
            end = min(self.cursor + block, <int>self.tail.shape[0])
            for j in range(self.cursor, end):
                at_tail, at_head = self.potential[self.tail[j]], self.potential[self.head[j]]
                reduced = at_tail - at_head - self.cost[j]
                gain = max(reduced * self.movable[j, 0], -reduced * self.movable[j, 1])
                if gain > most and gain > self.pad * (fabs(at_tail) + fabs(at_head)):
                    best, most = 2 * j + (reduced < 0), gain
            block -= end - self.cursor
            self.cursor = end if end < self.tail.shape[0] else 0
        return best

    cdef long long pivot(self, int move) noexcept nogil:
        """Send all that fits round the move's cycle. Returns the nodes visited, or 0 if nothing is gained."""
        cdef int j = move >> 1, start = self.head[j] if move & 1 else self.tail[j]
        cdef int end = self.tail[j] ^ self.head[j] ^ start, a = start, b = end, low = NONE, high = NONE
        cdef double down = INFINITY, up = INFINITY, cost = self.length(move), terms = fabs(cost), amount
        cdef long long visits = 1
        # The cycle runs down the tree to `start`, along the move, and up from `end`. Its last block leaves.
        while a != b:
            visits += 1
            if self.depth[a] >= self.depth[b]:
                amount = 0 if self.up[a] == NONE else self.room(self.up[a] ^ 1)
                if amount < down:
                    down, low = amount, a
                cost, terms, a = cost - self.rise[a], terms + fabs(self.rise[a]), self.parent[a]
            else:
                if self.up[b] != NONE and self.room(self.up[b]) <= up:
                    up, high = self.room(self.up[b]), b
                cost, terms, b = cost + self.rise[b], terms + fabs(self.rise[b]), self.parent[b]
        amount = min(down, up, self.room(move))
        if cost >= -self.pad * terms or amount == INFINITY:
            return 0
        self.pivots += 1
        if up > amount:
            high = NONE
        if self.room(move) == amount:
            low = NONE
        if amount > 0:
            self.send(move, amount)
            self.send_along(start, a, 1, amount)
            self.send_along(end, a, 0, amount)
        self.release(j)
        if high != NONE:
            visits += self.rehang(end, high, start, move ^ 1)
        elif low != NONE:
            visits += self.rehang(start, low, end, move)
        return visits

    cdef inline void send_along(self, int i, int apex, int downwards, double amount) noexcept nogil:
        while i != apex:
            self.send(self.up[i] ^ downwards, amount)
            i = self.parent[i]

    cdef long long rehang(self, int top, int last, int parent, int move) noexcept nogil:
        """Cut the tree above `last`, and hang that part from `parent` by its node `top`. Counts its nodes."""
        cdef int i = top, above, was
        cdef long long size = 0
        if self.up[last] != NONE:
            self.release(self.up[last] >> 1)
        while parent != last:
            above, was = self.parent[i], self.up[i]
            self.detach(i)
            self.attach(i, parent, move)
            parent, move, i = i, was ^ 1, above
        i = top
        while True:
            self.follow_parent(i)
            size += 1
            if self.child[i] != NONE:
                i = self.child[i]
                continue
            while i != top and self.sibling[i] == NONE:
                i = self.parent[i]
            if i == top:
                return size
            i = self.sibling[i]

    cdef inline void follow_parent(self, int i) noexcept nogil:
        self.depth[i] = self.depth[self.parent[i]] + 1
        self.potential[i] = self.potential[self.parent[i]] + self.rise[i]

    cdef inline void attach(self, int i, int parent, int move) noexcept nogil:
        self.parent[i], self.up[i], self.sibling[i], self.before[i] = parent, move, self.child[parent], NONE
        if self.child[parent] != NONE:
            self.before[self.child[parent]] = i
        self.child[parent] = i
        if move != NONE:
            self.rise[i] = self.length(move)
            self.movable[move >> 1, 0] = self.movable[move >> 1, 1] = 0

    cdef inline void detach(self, int i) noexcept nogil:
        if self.before[i] == NONE:
            self.child[self.parent[i]] = self.sibling[i]
        else:
            self.sibling[self.before[i]] = self.sibling[i]
        if self.sibling[i] != NONE:
            self.before[self.sibling[i]] = self.before[i]

    cdef inline void release(self, int j) noexcept nogil:
        self.movable[j, 0], self.movable[j, 1] = self.flow[j] < self.upper[j], self.flow[j] > self.lower[j]

    cdef inline double length(self, int move) noexcept nogil:
        return -self.cost[move >> 1] if move & 1 else self.cost[move >> 1]

    cdef inline double room(self, int move) noexcept nogil:
        cdef int j = move >> 1
        return self.flow[j] - self.lower[j] if move & 1 else self.upper[j] - self.flow[j]

    cdef inline void send(self, int move, double amount) noexcept nogil:
        cdef int j = move >> 1
        cdef bint fills = amount >= self.room(move)
        if move & 1:
            self.flow[j] = self.lower[j] if fills else max(self.flow[j] - amount, self.lower[j])
        else:
            self.flow[j] = self.upper[j] if fills else min(self.flow[j] + amount, self.upper[j])
