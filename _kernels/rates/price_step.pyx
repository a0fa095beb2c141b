"""One Newton step on the link prices, and the cheap update that precedes the Newton steps."""

cimport cython
from common.team cimport MOST_PARTS, count_parts, edge, team, total
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.stdint cimport int32_t, int64_t

import numpy as np

cdef enum Pass:
    CURVE
    ADVANCE
    TURN
    RESET

cdef enum:
    MOST_REVISIONS = 8
    MOST_PRODUCTS = 500

cdef double LEAST_DAMPING = 1e-12  # of the diagonal; links that depend on each other make the model singular
cdef double LEAST_PIVOT = 1e-5  # of the diagonal; for partners that carry the very same flows
cdef double REVISION_FALL = 0.1  # of the squared residual, between looks at the links that are held


cdef inline double block_dot(
    const double[::1] a, const double[::1] b, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef double sums[8]
    cdef Py_ssize_t k, i = start
    for k in range(8):
        sums[k] = 0
    while i + 8 <= stop:
        for k in range(8):
            sums[k] += a[i + k] * b[i + k]
        i += 8
    for k in range(i, stop):
        sums[0] += a[k] * b[k]
    return total(sums, 8)


@cython.final
cdef class PriceStep:
    """Minimises the damped quadratic model of the dual over steps that keep the prices nonnegative.

    The method is conjugate gradients. The preconditioner is Jacobi's or, for a link with a partner, a
    factorised approximate inverse (Kolotilina and Yeremin, 1993) with that one entry off the diagonal.
    Each time the residual has fallen by a further factor of about three, links that have crossed their
    floor are held there, and held links that are pressed upwards are let go. Nothing is allocated after
    construction.
    """

    cdef readonly int products
    cdef int parts, revisions
    cdef Py_ssize_t size
    cdef readonly double[::1] margin, per_capacity, damping, floor, jacobi, step
    cdef double[::1] prices, scale, residual, search, image, ratio, pivot
    cdef int32_t[::1] child, parent
    cdef Py_ssize_t pairs
    cdef readonly double enough_worst
    cdef double rho, energy, enough, next_revision, length
    cdef double sums[MOST_PARTS]
    cdef bint stale

    def __init__(self, const double[::1] capacity, int threads):
        cdef Py_ssize_t i
        cdef double[:, ::1] block = np.empty((13, capacity.shape[0]))
        self.size, self.parts = capacity.shape[0], count_parts(3 * capacity.shape[0], threads)
        self.prices, self.margin, self.per_capacity, self.damping = block[0], block[1], block[2], block[3]
        self.floor, self.jacobi, self.scale, self.step = block[4], block[5], block[6], block[7]
        self.residual, self.search, self.image = block[8], block[9], block[10]
        self.ratio, self.pivot = block[11], block[12]
        self.child, self.parent = np.empty((2, self.size), np.int32)
        for i in range(self.size):
            self.per_capacity[i] = 1 / capacity[i]

    def begin(
        self, const double[::1] prices, const double[::1] traffic, const double[::1] curvature,
        double level, double keep, double accuracy, double worst_accuracy, double fine,
    ):
        """Set up the model, with this `level` of damping. A price that matters keeps the share `keep`.

        The residual must fall by `accuracy` in norm and, as a share of capacity, by `worst_accuracy` or
        to `fine` on every link.
        """
        cdef Py_ssize_t i
        cdef double margin, h, first = 0, worst = 0
        with nogil:
            self.stale = False
            for i in range(self.size):
                margin, h = 1 / self.per_capacity[i] - traffic[i], curvature[i]
                self.prices[i], self.margin[i], self.residual[i] = prices[i], margin, -margin
                if h == 0 or (margin > 0 and prices[i] * h <= margin):
                    # The link looks idle: alone, it would have room to spare at a price of zero.
                    self.floor[i] = -prices[i] if margin > 0 else 0
                    self.step[i], self.damping[i], self.scale[i] = self.floor[i], 0, 0
                    self.jacobi[i] = 1 / h if h > 0 else 0
                    self.stale = self.stale or self.floor[i] != 0
                    if h > 0:
                        self.damping[i] = level * h
                        self.jacobi[i] = 1 / (h + self.damping[i])
                    continue
                self.damping[i] = LEAST_DAMPING * h + level * (
                    margin / prices[i] if margin > 0 else h * min(-margin * self.per_capacity[i], 1.0)
                )
                self.floor[i], self.step[i] = (keep - 1) * prices[i], 0
                self.jacobi[i] = 1 / (h + self.damping[i])
                self.scale[i] = self.jacobi[i]
                first += margin * (margin * self.jacobi[i])
                worst = max(worst, fabs(margin) * self.per_capacity[i])
        self.products = self.revisions = self.pairs = 0
        self.rho = -1
        self.enough, self.next_revision = accuracy * accuracy * first, REVISION_FALL * first
        self.enough_worst = max(worst_accuracy * worst, fine)

    def pair(self, const int32_t[::1] partner, const double[::1] coupling):
        """After `begin`, precondition each link with its partner."""
        cdef Py_ssize_t i, k = 0
        cdef double unexplained
        with nogil:
            for i in range(self.size):
                if partner[i] >= 0 and self.jacobi[i] > 0:
                    self.child[k], self.parent[k] = <int32_t>i, partner[i]
                    self.ratio[k] = coupling[i] * self.jacobi[partner[i]]
                    unexplained = 1 - self.ratio[k] * coupling[i] * self.jacobi[i]
                    self.pivot[k] = self.jacobi[i] / max(unexplained, LEAST_PIVOT)
                    k += 1
        self.pairs = k

    cdef double precondition(self) noexcept nogil:
        """Turn the Jacobi-scaled residual in `image` into the preconditioned one; returns r · z."""
        cdef Py_ssize_t k, i, parent
        cdef double r, own, lean, result = self.rho
        for k in range(self.pairs):
            i, parent = self.child[k], self.parent[k]
            if self.scale[i] > 0 and self.scale[parent] > 0:
                r = self.residual[i]
                own, lean = self.scale[i] * r, r - self.ratio[k] * self.residual[parent]
                result += lean * (lean * self.pivot[k]) - own * r
                lean *= self.pivot[k]
                self.image[i] += lean - own
                self.image[parent] -= self.ratio[k] * lean
        return result

    def resume(self):
        """Go on from a `step` that another solver has written."""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.scale[i] = self.jacobi[i] * (self.step[i] > self.floor[i])
        self.stale = True

    def iterate(self, product, int budget):
        """Call ``product(v, out)``, which puts R D Rᵀ v in `out`, about `budget` times; true when done."""
        cdef int stop = self.products + budget
        cdef bint done
        cdef double curve, before
        with nogil:
            if self.rho < 0:
                self.restart(product)
            while True:
                done = self.rho <= self.enough and self.worst_residual() <= self.enough_worst
                if (done or self.rho <= self.next_revision) and self.revisions < MOST_REVISIONS:
                    self.next_revision = REVISION_FALL * self.rho
                    if self.revise():
                        self.restart(product)
                        continue
                done = done or self.products >= MOST_PRODUCTS or not self.rho > 0
                if done or self.products >= stop:
                    break
                self.multiply(product, self.search)
                curve = self.run(CURVE)
                if not 0 < curve < INFINITY:
                    done = True
                    break
                before, self.length = self.energy, self.energy / curve
                self.rho = self.run(ADVANCE)
                self.energy = self.precondition()
                self.length = self.energy / before
                self.run(TURN)
        return done

    cdef int multiply(self, product, double[::1] v) except -1 with gil:
        product(v, self.image)
        self.products += 1
        return 0

    cdef bint revise(self) noexcept nogil:
        """Hold the links that fell through their floor and free those pressed upwards; true if any.

        That restarts the iteration, so it is done only if they matter beside the residual that is left.
        """
        cdef Py_ssize_t i
        cdef double force, energy = 0, worst = 0
        for i in range(self.size):
            if self.step[i] < self.floor[i]:
                force = (self.floor[i] - self.step[i]) / self.jacobi[i]
            elif self.scale[i] == 0 and self.jacobi[i] > 0:
                force = max(self.residual[i], 0.0)
            else:
                continue
            energy += force * (force * self.jacobi[i])
            worst = max(worst, force * self.per_capacity[i])
        if energy <= 3 * max(self.rho, self.enough):
            if worst <= self.enough_worst or worst <= 10 * self.worst_residual():
                return False
        for i in range(self.size):
            if self.step[i] < self.floor[i]:
                self.step[i], self.scale[i], self.stale = self.floor[i], 0, True
            elif self.residual[i] > 0:
                self.scale[i] = self.jacobi[i]
        self.revisions += 1
        return True

    cdef int restart(self, product) except -1 nogil:
        cdef Py_ssize_t i
        if self.stale:
            self.multiply(product, self.step)
            for i in range(self.size):
                self.residual[i] = -self.margin[i] - self.image[i] - self.damping[i] * self.step[i]
            self.stale = False
        self.rho = self.run(RESET)
        self.energy, self.length = self.precondition(), 0
        self.run(TURN)
        return 0

    cdef double run(self, Pass job) noexcept nogil:
        cdef int t
        if self.parts == 1:
            self.run_part(job, 0)
        else:
            for t in prange(self.parts, num_threads=team(self.parts)):
                self.run_part(job, t)
        return total(self.sums, self.parts)

    cdef void run_part(self, Pass job, int part) noexcept nogil:
        cdef Py_ssize_t i, first = edge(self.size, part, self.parts)
        cdef Py_ssize_t last = edge(self.size, part + 1, self.parts)
        cdef double result = 0, length = self.length
        cdef Py_ssize_t start, stop
        # Blocks stay in the fastest cache between the update and the inner product, and both use vectors.
        for start in range(first, last, 256):
            stop = min(start + 256, last)
            if job == CURVE:
                for i in range(start, stop):
                    self.image[i] += self.damping[i] * self.search[i]
                result += block_dot(self.image, self.search, start, stop)
            elif job == TURN:
                for i in range(start, stop):
                    self.search[i] = self.image[i] + length * self.search[i]
            else:
                if job == ADVANCE:
                    for i in range(start, stop):
                        self.step[i] += length * self.search[i]
                    for i in range(start, stop):
                        self.residual[i] -= length * self.image[i]
                else:
                    for i in range(start, stop):
                        self.search[i] = 0
                for i in range(start, stop):
                    self.image[i] = self.residual[i] * self.scale[i]
                result += block_dot(self.image, self.residual, start, stop)
        self.sums[part] = result

    cdef double worst_residual(self) noexcept nogil:
        """The largest residual of a link that is not held, as a share of its capacity."""
        cdef Py_ssize_t i
        cdef double worst = 0
        for i in range(self.size):
            worst = max(worst, fabs(self.residual[i]) * self.per_capacity[i] * (self.scale[i] > 0))
        return worst

    def trial(self, double length, double[::1] out):
        """out = the prices after this much of the step. Returns the dual's first-order change."""
        cdef Py_ssize_t i
        cdef double change = 0
        with nogil:
            for i in range(self.size):
                out[i] = max(self.prices[i] + max(length * self.step[i], self.floor[i]), 0.0)
                change += self.margin[i] * (out[i] - self.prices[i])
        return change

    def slope_at(self, const double[::1] trial, const double[::1] traffic):
        """The dual's derivative along the move to `trial`, at its end."""
        cdef Py_ssize_t i
        cdef double change = 0
        with nogil:
            for i in range(self.size):
                change += (1 / self.per_capacity[i] - traffic[i]) * (trial[i] - self.prices[i])
        return change


def rescale_prices(
    int64_t[::1] links, double[::1] prices, const double[::1] traffic, const double[::1] capacity,
    double power, double least_load,
):
    """Multiply each price by a power of its link's load, and drop links loaded below `least_load`.

    `capacity` is indexed by link. Survivors move to the front of `links` and `prices`; returns their count.
    """
    cdef Py_ssize_t i, kept = 0
    cdef double load
    with nogil:
        for i in range(links.shape[0]):
            load = traffic[i] / capacity[links[i]]
            links[kept] = links[i]
            if power == 1:
                prices[kept] = prices[i] * load
            elif power == 1.5:
                prices[kept] = prices[i] * load * sqrt(load)
            else:
                prices[kept] = prices[i] * pow(load, power)
            kept += load > least_load
    return kept
