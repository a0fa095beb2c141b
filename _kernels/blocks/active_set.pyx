"""Carries a dense QP's active set from one solve to the next (Goldfarb and Idnani, 1983).

The pivots solve: minimise ½‖v‖² + c·v subject to low <= M v <= high, where M's rows have length 1 or 0.
With k rows active, their outward normals are the columns of Q R. `basis` holds Qᵀ, so its first k rows
span the normals and the others span the free directions; row j of `triangle` is column j of R.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stdint cimport int8_t, int64_t

import numpy as np

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define PW_WIDE __attribute__((target_clones("avx2", "default")))
    #else
    #define PW_WIDE
    #endif

    /* Eight running sums in a fixed order: vectors can be used, and every width gives the same bits. */
    PW_WIDE static double pw_dot(const double *a, const double *b, Py_ssize_t n) {
        double s[8] = {0}, rest = 0;
        Py_ssize_t i = 0;
        for (; i + 8 <= n; i += 8)
            for (int j = 0; j < 8; j++) s[j] += a[i + j] * b[i + j];
        for (; i < n; i++) rest += a[i] * b[i];
        return ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7])) + rest;
    }

    PW_WIDE static void pw_add(double *restrict y, double a, const double *restrict x, Py_ssize_t n) {
        for (Py_ssize_t i = 0; i < n; i++) y[i] += a * x[i];
    }

    PW_WIDE static void pw_rotate(double *restrict x, double *restrict y, double c, double s, Py_ssize_t n) {
        for (Py_ssize_t i = 0; i < n; i++) {
            double first = c * x[i] + s * y[i];
            y[i] = c * y[i] - s * x[i];
            x[i] = first;
        }
    }
    """
    double dot "pw_dot"(const double *a, const double *b, Py_ssize_t n) noexcept nogil
    void add "pw_add"(double *y, double a, const double *x, Py_ssize_t n) noexcept nogil
    void rotate "pw_rotate"(double *x, double *y, double c, double s, Py_ssize_t n) noexcept nogil

cdef enum:
    SOLVED = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    GAVE_UP = 3

# Shares of a vector's length: what a product with it may lose, and by how much a row may be broken.
cdef double NOISE = 1e-14, BROKEN = 1e-13
# A unit normal whose free part has a smaller square depends on the active ones.
cdef double DEPENDENT = 1e-20
# A multiplier or a cost that falls more slowly than this does so by rounding alone.
cdef double STEADY = 1e-11
# A direction is flat if its own curvature is this share of what it was lent, as rounding leaves it.
cdef double FLAT = 1e-8
# With the line search, the proximal steps are about as many as the faces that they cross.
cdef int PROXIMAL_STEPS = 60

cdef struct State:
    Py_ssize_t n, m, k
    const double *rows
    const double *low
    const double *high
    const double *c
    double *basis
    double *triangle
    int64_t *active
    int8_t *side  # for each row: 1 if held at `high`, -1 at `low`, else 0
    double *v
    double *weight  # the active rows' multipliers
    double *d
    double *r
    double *z


cdef void back_substitute(State *s, double *x) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(s.k - 1, -1, -1):
        x[j] /= s.triangle[j * s.n + j]
        add(x, -x[j], s.triangle + j * s.n, j)


cdef void solve_active(State *s) noexcept nogil:
    """The point and the multipliers with the active rows as equalities."""
    cdef Py_ssize_t j, row, n = s.n
    cdef double along, level
    for j in range(n):
        s.v[j] = 0
    for j in range(n):
        along = dot(s.basis + j * n, s.c, n)
        if j < s.k:
            row = s.active[j]
            level = s.high[row] if s.side[row] > 0 else -s.low[row]
            s.d[j] = (level - dot(s.triangle + j * n, s.d, j)) / s.triangle[j * n + j]
            s.weight[j] = -s.d[j] - along
        add(s.v, s.d[j] if j < s.k else -along, s.basis + j * n, n)
    back_substitute(s, s.weight)


cdef void release(State *s, Py_ssize_t place) noexcept nogil:
    """Take a row out of the active set. `d` turns with the basis."""
    cdef Py_ssize_t i, j, n = s.n
    cdef double cosine, sine, length, first
    cdef double *column
    s.side[s.active[place]] = 0
    s.k -= 1
    for j in range(place, s.k):
        s.active[j] = s.active[j + 1]
        s.weight[j] = s.weight[j + 1]
        for i in range(j + 2):
            s.triangle[j * n + i] = s.triangle[(j + 1) * n + i]
    for j in range(place, s.k):
        column = s.triangle + j * n + j
        length = hypot(column[0], column[1])
        cosine, sine = column[0] / length, column[1] / length
        for _ in range(j, s.k):
            first = cosine * column[0] + sine * column[1]
            column[1] = cosine * column[1] - sine * column[0]
            column[0] = first
            column += n
        rotate(s.basis + j * n, s.basis + (j + 1) * n, cosine, sine, n)
        rotate(s.d + j, s.d + j + 1, cosine, sine, 1)


cdef void hold(State *s, Py_ssize_t row, int8_t side, double weight, double length) noexcept nogil:
    """Add a row by a reflection. `z` is its normal's free part, of the given length."""
    cdef Py_ssize_t j, n = s.n, k = s.k
    cdef double corner = -length if s.d[k] > 0 else length
    cdef double factor = 1 / (length * (length + fabs(s.d[k])))
    add(s.z, -corner, s.basis + k * n, n)
    s.d[k] -= corner
    for j in range(k, n):
        add(s.basis + j * n, -factor * s.d[j], s.z, n)
    for j in range(k):
        s.triangle[k * n + j] = s.d[j]
    s.triangle[k * n + k] = corner
    s.active[k], s.side[row], s.weight[k] = row, side, weight
    s.k += 1


cdef bint release_worst(State *s, double noise) noexcept nogil:
    cdef Py_ssize_t j, worst = -1
    cdef double least = -noise
    for j in range(s.k):
        if s.weight[j] < least and s.low[s.active[j]] < s.high[s.active[j]]:
            worst, least = j, s.weight[j]
    if worst >= 0:
        release(s, worst)
    return worst >= 0


cdef int enforce(State *s, Py_ssize_t row, int8_t side, double excess) noexcept nogil:
    """Raise a broken row's multiplier until it holds, releasing the rows whose own fall to zero."""
    cdef Py_ssize_t j, blocking, n = s.n
    cdef double weight = 0, free, step
    for j in range(n):
        s.d[j] = side * dot(s.basis + j * n, s.rows + row * n, n)
    while True:
        for j in range(n):
            s.z[j], s.r[j] = 0, s.d[j]
        for j in range(s.k, n):
            add(s.z, s.d[j], s.basis + j * n, n)
        back_substitute(s, s.r)
        free = dot(s.d + s.k, s.d + s.k, n - s.k)
        step, blocking = excess / free if free > DEPENDENT else INFINITY, -1
        for j in range(s.k):
            if s.r[j] > STEADY and s.weight[j] < step * s.r[j] and s.low[s.active[j]] < s.high[s.active[j]]:
                step, blocking = max(s.weight[j], 0.0) / s.r[j], j
        if not step < INFINITY:
            return INFEASIBLE
        add(s.v, -step, s.z, n)
        add(s.weight, -step, s.r, s.k)
        weight += step
        excess -= step * free
        if blocking < 0:
            hold(s, row, side, weight, sqrt(free))
            return SOLVED
        release(s, blocking)


cdef int pivot(State *s, double *excess, Py_ssize_t budget) noexcept nogil:
    cdef Py_ssize_t row, worst, n = s.n
    cdef double value, most, length, noise = NOISE * sqrt(dot(s.c, s.c, n))
    cdef bint solved = False, moved = False, shortlist = False
    while budget > 0:
        budget -= 1
        if not solved:
            solve_active(s)
            solved, moved = not release_worst(s, noise), False
            continue
        length = sqrt(dot(s.v, s.v, n))
        worst, most = -1, BROKEN * length + DBL_EPSILON / NOISE * noise
        for row in range(s.m):
            # Rows that held at the last full pass wait for the next one.
            if s.side[row] or (shortlist and excess[row] == 0):
                continue
            value = dot(s.rows + row * n, s.v, n)
            excess[row] = max(value - s.high[row], 0.0) + min(value - s.low[row], 0.0)
            if fabs(excess[row]) > most:
                worst, most = row, fabs(excess[row])
        if worst >= 0:
            if enforce(s, worst, 1 if excess[worst] > 0 else -1, most) == INFEASIBLE:
                return INFEASIBLE
            moved, shortlist = True, budget % 4 != 0
        elif shortlist:
            shortlist = False
        elif moved:
            # The steps' rounding errors go when the point is found afresh from its active set.
            solved = False
        else:
            return SOLVED
    return GAVE_UP


cdef class Pivots:
    """Minimises ½ xᵀPx + q·x within the ends of some rows, the last of which are variables' bounds.

    With LLᵀ = P + W positive definite and v = Lᵀx, `to_v` is L⁻¹ and `proximal` is L⁻¹ W L⁻ᵀ, or None for
    zero. Proximal steps take W out again (Arnström, Bemporad and Axehill, 2022).
    """

    cdef State s
    cdef const double[:, ::1] to_v, proximal, rows
    cdef const double[::1] lengths, lb, ub
    cdef const int64_t[::1] bounded
    cdef double[:, ::1] basis, triangle, work, ends
    cdef int64_t[::1] active
    cdef int8_t[::1] side
    cdef bint singular

    def __init__(self, to_v, proximal, bounded, lb, ub):
        cdef Py_ssize_t n = len(to_v)
        self.to_v, self.bounded, self.lb, self.ub = to_v, bounded, lb, ub
        self.singular, self.proximal = proximal is not None, proximal
        self.basis, self.triangle, self.work = np.eye(n), np.zeros((n, n)), np.zeros((10, n))
        self.active = np.zeros(n, np.int64)
        self.s.n, self.s.m, self.s.k = n, len(bounded), 0
        self.s.basis, self.s.triangle = &self.basis[0, 0], &self.triangle[0, 0]
        self.s.active = &self.active[0]
        self.s.v, self.s.c, self.s.weight = &self.work[0, 0], &self.work[1, 0], &self.work[2, 0]
        self.s.d, self.s.r, self.s.z = &self.work[3, 0], &self.work[4, 0], &self.work[5, 0]

    def set_rows(self, const double[:, ::1] rows, const double[::1] lengths):
        """The rows over v divided by their lengths, and a spare one. New ones come before the bounds."""
        cdef Py_ssize_t j, old = self.s.m - self.bounded.shape[0], added = rows.shape[0] - 1 - self.s.m
        cdef int8_t[::1] side = np.zeros(rows.shape[0], np.int8)
        for j in range(self.s.k):
            row = self.active[j]
            self.active[j] += added if row >= old else 0
            side[self.active[j]] = self.side[row]
        self.rows, self.lengths, self.side, self.ends = rows, lengths, side, np.zeros((3, rows.shape[0]))
        self.s.m, self.s.rows, self.s.side = rows.shape[0] - 1, &rows[0, 0], &side[0]
        self.s.low, self.s.high = &self.ends[0, 0], &self.ends[1, 0]

    def solve(self, const double[::1] q, const double[::1] low, const double[::1] high, double[::1] x,
              double[::1] multipliers):
        """0 for a point to check, 1 infeasible, 2 unbounded, 3 given up. A finite end must stay finite."""
        cdef int status
        with nogil:
            status = self._solve(q, low, high, x, multipliers, 0, 0)
        return status

    def free_directions(self):
        """Rows Z such that x moves by -ZᵀZ times a small change in q."""
        return np.asarray(self.basis)[self.s.k :] @ np.asarray(self.to_v)

    cdef int _solve(self, const double[::1] q, const double[::1] low, const double[::1] high, double[::1] x,
                    double[::1] multipliers, Py_ssize_t first, Py_ssize_t first_row) noexcept nogil:
        cdef State *s = &self.s
        cdef Py_ssize_t i, j, n = s.n, m = s.m - self.bounded.shape[0]
        for i in range(s.m):
            self.ends[0, i] = (low[first_row + i] if i < m else self.lb[i - m]) / self.lengths[i]
            self.ends[1, i] = (high[first_row + i] if i < m else self.ub[i - m]) / self.lengths[i]
        for j in range(n):
            self.work[1, j] = self.work[6, j] = dot(&self.to_v[j, 0], &q[first], n)
            x[first + j] = 0
        cdef int status = self._descend() if self.singular else self._pivot()
        for j in range(n):
            add(&x[first], s.v[j], &self.to_v[j, 0], n)
        # A variable that rounding leaves just off its bound may have a penalty that magnifies that.
        cdef double noise = NOISE * sqrt(dot(s.v, s.v, n))
        for i in range(s.m - m):
            j = first + self.bounded[i]
            if x[j] - self.lb[i] <= noise * self.lengths[m + i]:
                x[j] = self.lb[i]
            elif self.ub[i] - x[j] <= noise * self.lengths[m + i]:
                x[j] = self.ub[i]
        for i in range(m):
            multipliers[first_row + i] = 0
        for j in range(s.k):
            i = s.active[j]
            if i < m:
                multipliers[first_row + i] = s.side[i] * s.weight[j] / self.lengths[i]
            else:
                x[first + self.bounded[i - m]] = self.ub[i - m] if s.side[i] > 0 else self.lb[i - m]
        return status

    cdef int _pivot(self) noexcept nogil:
        return pivot(&self.s, &self.ends[2, 0], 100 + 10 * (self.s.m + self.s.n))

    cdef int _descend(self) noexcept nogil:
        cdef State *s = &self.s
        cdef Py_ssize_t j, n = s.n
        cdef double *centre = &self.work[7, 0]
        cdef double *step = &self.work[8, 0]
        cdef double *pull = &self.work[9, 0]
        cdef double length, size, residual = INFINITY, before
        cdef int status
        # Starting from the last answer would let it wander along flat directions.
        for j in range(n):
            centre[j] = 0
        for _ in range(PROXIMAL_STEPS):
            for j in range(n):
                self.work[1, j] = self.work[6, j] - dot(&self.proximal[j, 0], centre, n)
            status = self._pivot()
            if status != SOLVED:
                return status
            for j in range(n):
                step[j], centre[j] = s.v[j] - centre[j], s.v[j]
            for j in range(n):
                pull[j] = dot(&self.proximal[j, 0], step, n)
            before, residual = residual, sqrt(dot(pull, pull, n))
            size = sqrt(dot(s.c, s.c, n) + dot(s.v, s.v, n))
            if residual <= NOISE * size or before / 2 < residual <= STEADY * size:
                return SOLVED
            length = self._line_search(step, pull) if residual > before / 2 else 0
            if length == INFINITY:
                return UNBOUNDED
            add(centre, length, step, n)
        return SOLVED

    cdef double _line_search(self, const double *step, const double *pull) noexcept nogil:
        """How much further the cost falls along the last step, if that kept to the active rows."""
        cdef State *s = &self.s
        cdef Py_ssize_t row, n = s.n
        cdef double rate, end, square = dot(step, step, n), fall = dot(step, pull, n)
        cdef double length = fall / (square - fall) if square - fall > FLAT * square else INFINITY
        cdef double noise = STEADY * sqrt(square) + NOISE * sqrt(dot(s.v, s.v, n))
        for row in range(s.m):
            rate = dot(s.rows + row * n, step, n)
            if fabs(rate) > noise:
                if s.side[row]:
                    return 0
                end = s.high[row] if rate > 0 else s.low[row]
                length = min(length, max((end - dot(s.rows + row * n, s.v, n)) / rate, 0.0))
        return length


def solve_all(list solvers, const int64_t[::1] starts, const int64_t[::1] row_starts, const double[::1] q,
              const double[::1] low, const double[::1] high, double[::1] x, double[::1] multipliers):
    """Solve the blocks of a block-diagonal program, each with its `Pivots`, unless that is None."""
    cdef Py_ssize_t k
    cdef Pivots solver
    for k in range(len(solvers)):
        solver = solvers[k]
        if solver is not None:
            solver._solve(q, low, high, x, multipliers, starts[k], row_starts[k])
