"""Weighted max-min fair rates by progressive filling (Bertsekas and Gallager, 1992)."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

import numpy as np

cdef enum:
    AT_MINIMUM
    RISING
    STOPPED


cdef class Filling:
    """All rates rise as weight × level, between their bounds; a link that fills stops its flows.

    A link's traffic is `fixed` + `rising` × level. Links wait in a heap under the level at which they
    would fill. A flow that stops can only raise that level, so the key is mended when the link surfaces.
    """

    cdef const int64_t[::1] link_starts, flow_starts, by_start, by_end
    cdef const int32_t[::1] link_flows, flow_links
    cdef const double[::1] link_shares, flow_shares, capacity, weight, low, high
    cdef double[::1] rates, fixed, rising, exact_rising, key
    cdef int64_t[::1] bottleneck, heap, place
    cdef signed char[::1] state
    cdef Py_ssize_t waiting, started, ended
    cdef bint weighted
    cdef readonly double level

    def __init__(self, by_link, by_flow, capacity, weight, low, high, by_start, by_end, rates, bottleneck):
        """`by_start` and `by_end` list flows in the order of low / weight and of high / weight."""
        self.link_starts, self.link_flows = by_link.starts_array, by_link.columns_array
        self.flow_starts, self.flow_links = by_flow.starts_array, by_flow.columns_array
        self.link_shares, self.flow_shares = by_link.shares_array, by_flow.shares_array
        self.weighted = by_link.weighted
        self.capacity, self.weight, self.low, self.high = capacity, weight, low, high
        self.by_start, self.by_end, self.rates, self.bottleneck = by_start, by_end, rates, bottleneck
        self.waiting = by_link.height
        self.fixed, self.rising, self.exact_rising = np.zeros((3, self.waiting))
        self.key = np.full(self.waiting, INFINITY)
        self.heap = np.arange(self.waiting, dtype=np.int64)
        self.place = np.array(self.heap)
        self.state = np.zeros(by_link.width, np.int8)
        cdef Py_ssize_t j, link
        with nogil:
            for j in range(self.rates.shape[0]):
                self.rates[j], self.bottleneck[j] = self.low[j], -1
                self.state[j] = STOPPED if self.weight[j] == 0 else RISING if self.low[j] == 0 else AT_MINIMUM
            for link in range(self.waiting):
                self.recount(link)
                self.promote(link)

    def advance(self, Py_ssize_t events):
        """Handle up to this many events; true when all rates are final."""
        cdef Py_ssize_t link, j
        cdef double start, end, full
        with nogil:
            while events > 0:
                events -= 1
                start = end = full = INFINITY
                if self.started < self.by_start.shape[0]:
                    start = self.low[self.by_start[self.started]] / self.weight[self.by_start[self.started]]
                if self.ended < self.by_end.shape[0]:
                    end = self.high[self.by_end[self.ended]] / self.weight[self.by_end[self.ended]]
                if self.waiting:
                    link = self.heap[0]
                    full = self.key[link]
                if min(start, end, full) == INFINITY:
                    with gil:
                        return True
                if start <= min(end, full):
                    j, self.level = self.by_start[self.started], max(self.level, start)
                    self.started += 1
                    if self.state[j] == AT_MINIMUM:
                        self.state[j] = RISING
                        self.tell_links(j, -self.low[j], self.weight[j])
                elif end <= full:
                    j, self.level = self.by_end[self.ended], max(self.level, end)
                    self.ended += 1
                    self.stop(j, self.high[j], -1)
                elif self.fills_at(link) > full:
                    self.key[link] = self.fills_at(link)
                    self.sink(0)
                else:
                    self.level = max(self.level, full)
                    self.close(link)
        return False

    cdef void close(self, Py_ssize_t link) noexcept nogil:
        cdef Py_ssize_t j, k
        self.waiting -= 1
        self.put(self.heap[self.waiting], 0)
        self.place[link] = -1
        if self.waiting:
            self.sink(0)
        for k in range(self.link_starts[link], self.link_starts[link + 1]):
            j = self.link_flows[k]
            self.stop(j, min(max(self.weight[j] * self.level, self.low[j]), self.high[j]), link)

    cdef void stop(self, Py_ssize_t j, double rate, Py_ssize_t link) noexcept nogil:
        cdef signed char state = self.state[j]
        if state != STOPPED:
            self.state[j], self.bottleneck[j] = STOPPED, link
            if state == RISING:
                self.rates[j] = rate
                self.tell_links(j, rate, -self.weight[j])

    cdef void tell_links(self, Py_ssize_t j, double fixed, double rising) noexcept nogil:
        cdef Py_ssize_t k, link
        cdef double share
        for k in range(self.flow_starts[j], self.flow_starts[j + 1]):
            link, share = self.flow_links[k], self.flow_shares[k] if self.weighted else 1.0
            if self.place[link] < 0:
                continue
            self.fixed[link] += share * fixed
            self.rising[link] += share * rising
            if rising > 0:
                self.exact_rising[link] = max(self.exact_rising[link], self.rising[link])
                self.promote(link)
            elif self.rising[link] < 1e-2 * self.exact_rising[link]:
                # Subtraction has cancelled two digits, and weights may differ by many more.
                self.recount(link)

    cdef void recount(self, Py_ssize_t link) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double share, fixed = 0, rising = 0
        for k in range(self.link_starts[link], self.link_starts[link + 1]):
            j, share = self.link_flows[k], self.link_shares[k] if self.weighted else 1.0
            if self.state[j] == RISING:
                rising += share * self.weight[j]
            else:
                fixed += share * self.rates[j]
        self.fixed[link], self.rising[link], self.exact_rising[link] = fixed, rising, rising

    cdef double fills_at(self, Py_ssize_t link) noexcept nogil:
        if self.rising[link] <= 0:
            return INFINITY
        return (self.capacity[link] - self.fixed[link]) / self.rising[link]

    cdef inline void put(self, Py_ssize_t link, Py_ssize_t at) noexcept nogil:
        self.heap[at], self.place[link] = link, at

    cdef void promote(self, Py_ssize_t link) noexcept nogil:
        cdef Py_ssize_t at = self.place[link]
        self.key[link] = min(self.key[link], self.fills_at(link))
        while at > 0 and self.key[self.heap[(at - 1) // 2]] > self.key[link]:
            self.put(self.heap[(at - 1) // 2], at)
            at = (at - 1) // 2
        self.put(link, at)

    cdef void sink(self, Py_ssize_t at) noexcept nogil:
        cdef Py_ssize_t child, link = self.heap[at]
        while 2 * at + 1 < self.waiting:
            child = 2 * at + 1
            if child + 1 < self.waiting and self.key[self.heap[child + 1]] < self.key[self.heap[child]]:
                child += 1
            if self.key[self.heap[child]] >= self.key[link]:
                break
            self.put(self.heap[child], at)
            at = child
        self.put(link, at)
