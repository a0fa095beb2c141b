"""Gauss-Seidel sweeps of Newton steps over groups of swaps, which equalise the prices of paths in use.

The steps are those of Jayakrishnan, Tsai, Prashker and Rajadhyaksha (1994). Coming back more often to the
groups that waste the most follows Xie, Nie and Liu (2018).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, copysign, fabs, pow
from libc.stdint cimport int64_t

from common.costs cimport LINEAR, POWER, curvature, slope
from common.hints cimport keep_scalar

cdef enum:
    # A kind beyond the costs': minus a marginal utility k (x / c)^-p, for a row (0, k, c, p).
    ELASTIC = 5
    QUARTIC = 6  # the standard road, or a constant time, with nothing added
    MOST_HALVINGS = 60

# Under this share of its scale, a power's curvature is taken as there. At zero it may be infinite.
cdef double NEAR_ZERO = 1e-12
# A difference of prices under this share of their sum is rounding.
cdef double NOISE = 2e-16
# A step is halved while it leaves the prices apart the other way by more than this share.
cdef double OVERSHOOT = 0.9

cdef struct Link:
    double traffic, bend
    double free, delay, reach  # of a quartic: price = free + delay (traffic × reach)⁴
    int kind


@cython.final
cdef class Equaliser:
    """Moves the rates `x` in place, along the groups of some `Swaps`, from the links' `traffic`.

    A link's price is the slope of its `kind` and `shape` up to `top`, and goes on from there in a straight
    line. Past its `knee` it rises by `stiffness` more for each unit.
    """

    cdef const int64_t[::1] first_entry, first_member
    cdef const int[::1] entries, one, other
    cdef const double[::1] sizes, offsets, top, knee, stiffness
    cdef const double[:, ::1] shape
    cdef double[::1] x
    cdef double[::1] signed_prices  # each link's price and its negative, as the entries index them
    cdef unsigned char[::1] memory
    cdef Link* links
    cdef double[::1] waste
    cdef int[::1] focus
    cdef Py_ssize_t focused
    cdef bint plain

    def __init__(
        self, swaps, double[::1] x, const double[::1] traffic, const signed char[::1] kind,
        const double[:, ::1] shape, const double[::1] top, const double[::1] knee,
        const double[::1] stiffness,
    ):
        cdef Py_ssize_t i, count = kind.shape[0]
        cdef Link* link
        self.first_entry, self.entries, self.sizes = swaps.first_entry, swaps.entries, swaps.sizes
        self.first_member, self.one, self.other = swaps.first_member, swaps.one, swaps.other
        self.offsets, self.x, self.shape = swaps.offsets, x, shape
        self.top, self.knee, self.stiffness, self.plain = top, knee, stiffness, self.sizes is None
        self.waste, self.focus = np.empty(self.offsets.shape[0]), np.empty(self.offsets.shape[0], np.int32)
        self.signed_prices = np.empty(2 * count + 1)
        self.memory = np.empty((count + 1) * sizeof(Link), np.uint8)
        self.links = <Link*>&self.memory[0]
        for i in range(count):
            link = &self.links[i]
            link.kind, link.free, link.delay, link.reach = kind[i], shape[i, 0], 0, 0
            if top[i] == INFINITY and knee[i] == INFINITY:
                if kind[i] == POWER and shape[i, 3] == 5:
                    link.kind, link.delay, link.reach = QUARTIC, shape[i, 1], 1 / shape[i, 2]
                elif kind[i] == LINEAR:
                    link.kind = QUARTIC
            self.load(i, traffic[i])

    cdef inline void load(self, Py_ssize_t i, double traffic) noexcept nogil:
        cdef Link* link = &self.links[i]
        cdef double ratio, cubic, price
        link.traffic = traffic
        if link.kind == QUARTIC:
            ratio = max(traffic, 0.0) * link.reach
            cubic = link.delay * ratio * (ratio * ratio)
            price, link.bend = link.free + cubic * ratio, 4 * link.reach * cubic
        else:
            price = self.any_price(i, link)
        self.signed_prices[2 * i], self.signed_prices[2 * i + 1] = price, -price

    cdef double any_price(self, Py_ssize_t i, Link* link) noexcept nogil:
        cdef const double* s = &self.shape[i, 0]
        cdef double price, inside = min(max(link.traffic, 0.0), self.top[i])
        if link.kind == ELASTIC:
            inside = max(inside, NEAR_ZERO * s[2])
            price = -s[1] * (s[2] / inside if s[3] == 1 else pow(s[2] / inside, s[3]))
            link.bend = -s[3] * price / inside
            return price
        price = slope(link.kind, s, inside)
        if link.kind != POWER:
            link.bend = curvature(link.kind, s, inside)
        elif inside > NEAR_ZERO * s[2] and price - s[0] > 1e-8 * price:
            link.bend = (s[3] - 1) * (price - s[0]) / inside  # spares a second power
        else:
            link.bend = curvature(POWER, s, max(inside, NEAR_ZERO * s[2]))
        if link.traffic > inside:
            price += link.bend * (link.traffic - inside)
        if link.traffic > self.knee[i]:
            price += self.stiffness[i] * (link.traffic - self.knee[i])
            link.bend += self.stiffness[i]
        return price

    cdef inline double saving(self, Py_ssize_t g) noexcept nogil:
        """The price of the group's `one` paths less that of its `other` paths."""
        cdef Py_ssize_t k = self.first_entry[g], stop = self.first_entry[g + 1]
        cdef const double* prices = &self.signed_prices[0]
        cdef const int* entries = &self.entries[0]
        cdef double even = self.offsets[g], odd = 0
        if not self.plain:
            for k in range(self.first_entry[g], stop):
                even += self.sizes[k] * prices[entries[k]]
            return even
        while k + 1 < stop:
            even += prices[entries[k]]
            odd += prices[entries[k + 1]]
            k += 2
            keep_scalar()
        return even + odd + (prices[entries[k]] if k < stop else 0)

    cdef inline double shift(self, Py_ssize_t g, double amount) noexcept nogil:
        """Move traffic from the links of `one` to those of `other`, and return the saving that is left."""
        cdef Py_ssize_t k
        cdef int entry
        cdef double left = self.offsets[g], size = 1
        cdef double changes[2]
        changes[0], changes[1] = -amount, amount
        for k in range(self.first_entry[g], self.first_entry[g + 1]):
            entry = self.entries[k]
            if not self.plain:
                size = self.sizes[k]
            self.load(entry >> 1, self.links[entry >> 1].traffic + size * changes[entry & 1])
            left += size * self.signed_prices[entry]
        return left

    cdef inline double movable(self, Py_ssize_t g, bint from_one) noexcept nogil:
        cdef const int* paths = &self.one[0] if from_one else &self.other[0]
        cdef Py_ssize_t m
        cdef double rate = 0
        for m in range(self.first_member[g], self.first_member[g + 1]):
            rate += self.x[paths[m]]
        return rate

    cdef inline double transfer(self, Py_ssize_t g, bint from_one, double amount) noexcept nogil:
        """Move up to `amount` between the paths, a member at a time so that few demands are left split."""
        cdef const int* dear = &self.one[0] if from_one else &self.other[0]
        cdef const int* cheap = &self.other[0] if from_one else &self.one[0]
        cdef Py_ssize_t m
        cdef double part, moved = 0
        for m in range(self.first_member[g], self.first_member[g + 1]):
            part = min(amount, self.x[dear[m]])
            self.x[dear[m]] -= part
            self.x[cheap[m]] += part
            amount, moved = amount - part, moved + part
            if amount == 0:
                break
        return moved

    cdef double step(self, Py_ssize_t g) noexcept nogil:
        """A Newton step of one group. Returns what the group was wasting."""
        cdef double saving = self.saving(g), bend = 0, level = 0, size = 1, amount, left
        cdef double sign = 1 if saving > 0 else -1, movable = self.movable(g, saving > 0)
        cdef Py_ssize_t k
        if movable == 0:
            return 0
        for k in range(self.first_entry[g], self.first_entry[g + 1]):
            if not self.plain:
                size = self.sizes[k]
            bend += size * size * self.links[self.entries[k] >> 1].bend
            level += size * fabs(self.signed_prices[self.entries[k]])
            keep_scalar()
        saving = fabs(saving)
        if not saving > NOISE * level:
            return 0
        amount = movable if saving >= bend * movable else saving / bend
        left = sign * self.shift(g, sign * amount)
        for _ in range(MOST_HALVINGS):
            if left >= -OVERSHOOT * saving - 100 * NOISE * level:
                break
            amount /= 2
            left = sign * self.shift(g, -sign * amount)
        self.transfer(g, sign > 0, INFINITY if amount == movable else amount)
        return saving * movable

    def sweep(self, double share):
        """Step every group, and return their waste. Those with over `share` of the mean become the focus."""
        cdef Py_ssize_t g, wasteful = 0
        cdef double total = 0
        with nogil:
            for g in range(self.waste.shape[0]):
                self.waste[g] = self.step(g)
                total += self.waste[g]
                wasteful += self.waste[g] > 0
            self.focused = 0
            for g in range(self.waste.shape[0]):
                self.focus[self.focused] = g
                self.focused += self.waste[g] * wasteful > share * total
        return total

    def wasted(self):
        """The groups' waste as things stand. A sweep misses what its later steps undo of its earlier ones."""
        cdef Py_ssize_t g
        cdef double saving, total = 0
        with nogil:
            for g in range(self.waste.shape[0]):
                saving = self.saving(g)
                total += fabs(saving) * self.movable(g, saving > 0)
        return total

    def revisit(self, int times):
        """Step the groups in focus a number of times."""
        cdef Py_ssize_t i
        with nogil:
            for _ in range(times):
                for i in range(self.focused):
                    self.step(self.focus[i])

    def split_groups(self):
        """The groups with traffic on both sides, their savings, and the rates on `one` and on `other`."""
        cdef Py_ssize_t g, count = 0, groups = self.waste.shape[0]
        cdef int64_t[::1] chosen = np.empty(groups, np.int64)
        cdef double[::1] savings = np.empty(groups)
        cdef double[:, ::1] rates = np.empty((groups, 2))
        with nogil:
            for g in range(groups):
                rates[count, 0], rates[count, 1] = self.movable(g, True), self.movable(g, False)
                if rates[count, 0] > 0 and rates[count, 1] > 0:
                    chosen[count], savings[count] = g, self.saving(g)
                    count += 1
        return np.asarray(chosen)[:count], np.asarray(savings)[:count], np.asarray(rates)[:count]

    def move(self, const int64_t[::1] chosen, const double[::1] amounts):
        """Move as much of each amount as there is, from `one` to `other`. These groups become the focus."""
        cdef Py_ssize_t i, k, g
        cdef double changes[2]
        with nogil:
            for i in range(chosen.shape[0]):
                g = self.focus[i] = chosen[i]
                changes[1] = copysign(self.transfer(g, amounts[i] > 0, fabs(amounts[i])), amounts[i])
                changes[0] = -changes[1]
                for k in range(self.first_entry[g], self.first_entry[g + 1]):
                    self.links[self.entries[k] >> 1].traffic += changes[self.entries[k] & 1] * (
                        1 if self.plain else self.sizes[k]
                    )
            for i in range(self.shape.shape[0]):
                self.load(i, self.links[i].traffic)
        self.focused = chosen.shape[0]

    def state(self):
        """The links' traffic, prices and curvatures."""
        cdef Py_ssize_t i
        cdef double[:, ::1] out = np.empty((3, self.shape.shape[0]))
        for i in range(out.shape[1]):
            out[0, i], out[1, i] = max(self.links[i].traffic, 0.0), self.signed_prices[2 * i]
            out[2, i] = self.links[i].bend
        return np.asarray(out)
