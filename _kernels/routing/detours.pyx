"""Cuts each demand's paths at the nodes that they all pass, and joins them again.

Between two such nodes the demand chooses among detours, whatever it does elsewhere. Choices that are made
one by one converge in fewer rounds than whole paths do, and far more demands have them in common, as with
the paired alternative segments of Bar-Gera (2010).
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy

from common.team cimport count_parts, edge, team

# A share of a demand that is only the rounding of its sums.
cdef double SLIVER = 4e-15

cdef struct Walk:
    const int* links
    int hops
    int at, stop  # the links that are still to be cut
    double rate

cdef struct Visit:
    int demand  # the last whose paths came here, counted from 1
    int paths  # how many of them did
    int section  # how many nodes that all paths pass lie before, or -1

# Where a part writes its next choice, detour and link.
cdef struct Cursor:
    int64_t choice, detour, entry

# The whole paths, only counted while `links` is null; and each choice's detour and what it has left.
cdef struct Output:
    int64_t* starts
    int* links
    int* owner
    double* x
    int64_t* current
    double* left


@cython.final
cdef class Detours:
    """Demand d has the paths from first[d] to first[d + 1], and new path `extra[d]` unless that is -1.

    Attributes
    ----------
    starts, links, choice, rates
        The detours, as paths that are sorted by their `choice`, and the traffic on each.
    demand
        The demand of each choice.
    """

    cdef const int64_t[::1] path_starts, new_starts, first
    cdef const int[::1] path_links, new_links, extra, head
    cdef const double[::1] x
    cdef readonly int64_t[::1] starts
    cdef readonly int[::1] links, choice, demand
    cdef readonly double[::1] rates
    cdef int[:, ::1] span  # of each choice: the links that it replaces in its demand's first path in use
    cdef int64_t[::1] first_choice, first_detour
    cdef int parts, most_paths

    def __init__(
        self, paths, const int64_t[::1] first, const double[::1] x, new, const int[::1] extra,
        const int[::1] head, int nodes, int threads,
    ):
        self.path_starts, self.path_links, self.first, self.x = paths.starts, paths.links, first, x
        self.new_starts, self.new_links, self.extra, self.head = new.starts, new.links, extra, head
        self.parts = count_parts(self.path_links.shape[0] // 4, threads)
        self.most_paths = 1 + np.diff(first).max()
        cdef int t, parts = self.parts
        # A detour has a link at least, so the links of a part's paths bound all that it writes.
        cdef int64_t[::1] base = np.zeros(parts + 1, np.int64)
        cdef Py_ssize_t d, count = extra.shape[0]
        for t in range(parts):
            base[t + 1] = base[t]
            for d in range(edge(count, t, parts), edge(count, t + 1, parts)):
                if first[d + 1] - first[d] + (extra[d] >= 0) > 1:
                    base[t + 1] += self.path_starts[first[d + 1]] - self.path_starts[first[d]]
                if extra[d] >= 0:
                    base[t + 1] += self.new_starts[extra[d] + 1] - self.new_starts[extra[d]]
        size = base[parts] + 1
        self.links, self.choice, self.demand = np.empty((3, size), np.int32)
        self.span, self.starts = np.empty((size, 2), np.int32), np.empty(size, np.int64)
        self.rates = np.empty(size)
        cdef int[:, ::1] visits = np.zeros((parts, 3 * nodes), np.int32)
        cdef int64_t[:, ::1] ends = np.empty((parts, 3), np.int64)
        cdef unsigned char[:, ::1] walks = self.workspace()
        for t in prange(parts, nogil=True, num_threads=team(parts), use_threads_if=parts > 1):
            self.cut_part(<Walk*>&walks[t, 0], <Visit*>&visits[t, 0], base[t], <Cursor*>&ends[t, 0], t)
        self.close_up(np.asarray(base), np.asarray(ends))

    cdef workspace(self):
        # The padding keeps the parts off each other's cache lines.
        return np.empty((self.parts, self.most_paths * sizeof(Walk) + 128), np.uint8)

    cdef close_up(self, base, ends):
        def joined(array, column):
            return np.concatenate([np.asarray(array)[a:b] for a, b in zip(base, ends[:, column])])

        counts = ends - base[:self.parts, None]
        self.demand, self.span = joined(self.demand, 0), joined(self.span, 0)
        self.rates, self.links = joined(self.rates, 1), joined(self.links, 2)
        self.starts = np.concatenate([[0], np.cumsum(joined(self.starts, 1))]).astype(np.int64, copy=False)
        shift = np.cumsum(counts[:, 0]) - counts[:, 0]
        self.choice = joined(self.choice, 1) + np.repeat(shift.astype(np.int32), counts[:, 1])
        self.first_choice = _offsets(self.demand, self.extra.shape[0])
        self.first_detour = _offsets(self.choice, self.demand.shape[0])

    cdef inline int gather(self, Py_ssize_t d, Walk* walks) noexcept nogil:
        """List the demand's paths in use, and then its new one."""
        cdef Py_ssize_t p
        cdef int count = 0
        for p in range(self.first[d], self.first[d + 1]):
            walks[count].links, walks[count].rate = &self.path_links[0] + self.path_starts[p], self.x[p]
            walks[count].hops = self.path_starts[p + 1] - self.path_starts[p]
            count += self.x[p] > 0
        p = self.extra[d]
        if p >= 0:
            walks[count].links, walks[count].rate = &self.new_links[self.new_starts[p]], 0
            walks[count].hops = self.new_starts[p + 1] - self.new_starts[p]
        return count + (p >= 0)

    cdef void cut_part(self, Walk* walks, Visit* visits, int64_t base, Cursor* end, int part) noexcept nogil:
        cdef Cursor cursor = Cursor(base, base, base)
        cdef Py_ssize_t d, demands = self.extra.shape[0]
        cdef int count
        cdef bint apart
        for d in range(edge(demands, part, self.parts), edge(demands, part + 1, self.parts)):
            count = self.gather(d, walks)
            if count < 2:
                continue
            trim(walks, count)
            apart = self.mark(d + 1, walks, count, visits)
            while walks[0].at < walks[0].stop:
                self.demand[cursor.choice] = d
                self.cut_choice(walks, count, visits if apart else NULL, &cursor, base)
                skip_shared(walks, count)
        end[0] = cursor

    cdef bint mark(self, int demand, Walk* walks, int count, Visit* visits) noexcept nogil:
        """Count the paths at each node. False if one lies in two sections: joined anew, they could loop."""
        cdef int i, k, section
        cdef Visit* visit
        for i in range(count):
            for k in range(walks[i].at, walks[i].stop):
                visit = &visits[self.head[walks[i].links[k]]]
                visit.paths = 1 + visit.paths * (visit.demand == demand)
                visit.demand, visit.section = demand, -1
        cdef bint clash = False
        for i in range(count):
            section = 0
            clash |= walks[i].at == walks[i].stop  # only if another path has a loop, from a warm start
            for k in range(walks[i].at, walks[i].stop):
                visit = &visits[self.head[walks[i].links[k]]]
                clash |= (visit.paths > count) | ((visit.section >= 0) & (visit.section != section))
                visit.section = section
                section += visit.paths == count
        return not clash

    cdef void cut_choice(
        self, Walk* walks, int count, const Visit* visits, Cursor* to, int64_t base
    ) noexcept nogil:
        """Take each path on to the next node that all pass, and write the distinct detours."""
        cdef Py_ssize_t same, entry, first_detour = to.detour, first_entry = to.entry
        cdef int i, hops
        cdef const int* links
        self.span[to.choice, 0] = walks[0].at
        for i in range(count):
            links, hops = walks[i].links + walks[i].at, walks[i].stop - walks[i].at
            if visits != NULL:
                hops = 1
                while visits[self.head[links[hops - 1]]].paths != count:
                    hops += 1
            walks[i].at += hops
            same, entry = first_detour, first_entry
            while same < to.detour:
                if self.starts[same] == hops and not memcmp(&self.links[entry], links, hops * sizeof(int)):
                    break
                same, entry = same + 1, entry + self.starts[same]
            if same == to.detour:
                # Until the parts close up, `starts` holds the hops.
                memcpy(&self.links[entry], links, hops * sizeof(int))
                self.starts[same], self.choice[same], self.rates[same] = hops, to.choice - base, 0
                to.detour, to.entry = same + 1, entry + hops
            self.rates[same] += walks[i].rate
        self.span[to.choice, 1] = walks[0].at
        to.choice += 1

    def join(self, const double[::1] rates):
        """(starts, links, owner, x) of few whole paths that put these `rates` on the detours."""
        cdef int t, parts = self.parts
        cdef int64_t[:, ::1] at = np.zeros((parts + 1, 2), np.int64)
        cdef unsigned char[:, ::1] walks = self.workspace()
        cdef Output out
        cdef int64_t[::1] current = np.empty(self.demand.shape[0] + 1, np.int64)
        cdef double[::1] left = np.empty(self.demand.shape[0] + 1)
        out.links, out.current, out.left = NULL, &current[0], &left[0]
        for t in prange(parts, nogil=True, num_threads=team(parts), use_threads_if=parts > 1):
            self.join_part(rates, <Walk*>&walks[t, 0], out, 0, 0, &at[t + 1, 0], t)
        at = np.cumsum(at, axis=0)
        cdef Py_ssize_t paths = at[parts, 0], entries = at[parts, 1]
        cdef int64_t[::1] starts = np.zeros(paths + 1, np.int64)
        cdef int[::1] links = np.empty(entries + 1, np.int32), owner = np.empty(paths + 1, np.int32)
        cdef double[::1] x = np.empty(paths + 1)
        out.starts, out.links, out.owner, out.x = &starts[0], &links[0], &owner[0], &x[0]
        for t in prange(parts, nogil=True, num_threads=team(parts), use_threads_if=parts > 1):
            self.join_part(rates, <Walk*>&walks[t, 0], out, at[t, 0], at[t, 1], NULL, t)
        return tuple(map(np.asarray, (starts, links[:entries], owner[:paths], x[:paths])))

    cdef void join_part(
        self, const double[::1] rates, Walk* walks, Output out, int64_t path, int64_t entry, int64_t* end,
        int part,
    ) noexcept nogil:
        """Each choice fills its detours in order, and a path ends when any of them is full."""
        cdef Py_ssize_t d, c, i, demands = self.extra.shape[0]
        cdef double total, rate
        cdef bint more
        for d in range(edge(demands, part, self.parts), edge(demands, part + 1, self.parts)):
            total = 0
            for i in range(self.gather(d, walks)):
                total += walks[i].rate
            for c in range(self.first_choice[d], self.first_choice[d + 1]):
                out.current[c], out.left[c] = self.first_detour[c] - 1, 0
            more, rate = self.advance(d, rates, out, 0, SLIVER * total), total
            while more:
                if self.first_choice[d] < self.first_choice[d + 1]:
                    rate = INFINITY
                for c in range(self.first_choice[d], self.first_choice[d + 1]):
                    rate = min(rate, out.left[c])
                entry = self.splice(d, walks, out, entry)
                if out.links != NULL:
                    out.starts[path + 1], out.owner[path], out.x[path] = entry, d, rate
                path += 1
                more = self.first_choice[d] < self.first_choice[d + 1] and self.advance(
                    d, rates, out, rate, SLIVER * total
                )
        if end != NULL:
            end[0], end[1] = path, entry

    cdef inline bint advance(
        self, Py_ssize_t d, const double[::1] rates, Output out, double taken, double sliver
    ) noexcept nogil:
        """Take a path's rate from each choice, and go on to its next detour if need be; False at the end."""
        cdef Py_ssize_t c
        for c in range(self.first_choice[d], self.first_choice[d + 1]):
            out.left[c] -= taken
            while out.left[c] <= sliver:
                out.current[c] += 1
                if out.current[c] == self.first_detour[c + 1]:
                    return False
                out.left[c] = rates[out.current[c]]
        return True

    cdef inline int64_t splice(
        self, Py_ssize_t d, const Walk* walk, Output out, int64_t entry
    ) noexcept nogil:
        """Write the demand's first path with the current detours in it."""
        cdef Py_ssize_t c, start, stop
        cdef int done = 0
        for c in range(self.first_choice[d], self.first_choice[d + 1]):
            start, stop = self.starts[out.current[c]], self.starts[out.current[c] + 1]
            entry = append(out.links, entry, walk.links + done, self.span[c, 0] - done)
            entry = append(out.links, entry, &self.links[0] + start, stop - start)
            done = self.span[c, 1]
        return append(out.links, entry, walk.links + done, walk.hops - done)


def _offsets(owner, count):
    return np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=count))]).astype(np.int64, copy=False)


cdef inline int64_t append(int* out, int64_t at, const int* links, int64_t count) noexcept nogil:
    if out != NULL:
        memcpy(out + at, links, count * sizeof(int))
    return at + count


cdef inline void skip_shared(Walk* walks, int count) noexcept nogil:
    """Go past the links that all paths take next."""
    cdef int i, same, shared = walks[0].stop - walks[0].at
    cdef const int* own = walks[0].links + walks[0].at
    for i in range(1, count):
        same, shared = 0, min(shared, walks[i].stop - walks[i].at)
        while same < shared and walks[i].links[walks[i].at + same] == own[same]:
            same += 1
        shared = same
    for i in range(count):
        walks[i].at += shared


cdef inline void trim(Walk* walks, int count) noexcept nogil:
    """Leave out the links with which all paths begin, and those with which they all end."""
    cdef int i, same, shared
    for i in range(count):
        walks[i].at, walks[i].stop = 0, walks[i].hops
    skip_shared(walks, count)
    cdef const int* last = walks[0].links + walks[0].hops - 1
    shared = walks[0].hops - walks[0].at
    for i in range(1, count):
        same, shared = 0, min(shared, walks[i].hops - walks[i].at)
        while same < shared and walks[i].links[walks[i].hops - 1 - same] == last[-same]:
            same += 1
        shared = same
    for i in range(count):
        walks[i].stop -= shared
