"""Carries a strictly convex QP's active set from one solve to the next (Goldfarb and Idnani, 1983).

The problem is: minimise ½‖v‖² + c·v subject to low <= M v <= high, where M's rows have length 1 or 0.
With k rows active, their outward normals are the columns of Q R. `basis` holds Qᵀ, so its first k rows
span the normals and the others span the free directions; row j of `triangle` is column j of R.
"""

from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.stdint cimport int8_t, int64_t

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
    GAVE_UP = 2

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


cdef void settle(State *s) noexcept nogil:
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
        step, blocking = excess / free if free > 1e-20 else INFINITY, -1
        for j in range(s.k):
            if s.r[j] > 1e-11 and s.weight[j] < step * s.r[j] and s.low[s.active[j]] < s.high[s.active[j]]:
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
    cdef double value, most, length, noise = 1e-14 * sqrt(dot(s.c, s.c, n))
    cdef bint settled = False, moved = False, shortlist = False
    while budget > 0:
        budget -= 1
        if not settled:
            settle(s)
            settled, moved = not release_worst(s, noise), False
            continue
        length = sqrt(dot(s.v, s.v, n))
        worst, most = -1, 1e-12 * length + 1e-2 * noise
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
            settled = False
        else:
            return SOLVED
    return GAVE_UP


def resume(const double[:, ::1] rows, const double[::1] low, const double[::1] high, const double[::1] c,
           double[:, ::1] basis, double[:, ::1] triangle, int64_t[::1] active, int8_t[::1] side,
           Py_ssize_t count, double[::1] v, double[::1] multipliers, double[:, ::1] work, Py_ssize_t budget):
    """Pivot from the `count` rows in `active`; return (0 solved, 1 infeasible or 2 gave up; new count).

    At the start `basis` is the identity, `side` is zero and `count` is 0. A row's ends may move between
    calls, but a finite one stays finite. A multiplier is positive at `high` and negative at `low`.
    `work` is 4 × n, and there is at least one row.
    """
    cdef State s
    cdef int status
    cdef Py_ssize_t j
    s.n, s.m, s.k = rows.shape[1], rows.shape[0], count
    s.rows, s.low, s.high, s.c = &rows[0, 0], &low[0], &high[0], &c[0]
    s.basis, s.triangle, s.active, s.side, s.v = &basis[0, 0], &triangle[0, 0], &active[0], &side[0], &v[0]
    s.weight, s.d, s.r, s.z = &work[0, 0], &work[1, 0], &work[2, 0], &work[3, 0]
    with nogil:
        status = pivot(&s, &multipliers[0], budget)
        for j in range(s.m):
            multipliers[j] = 0
        for j in range(s.k):
            multipliers[active[j]] = side[active[j]] * s.weight[j]
    return status, s.k
