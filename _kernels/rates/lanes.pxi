# The routes of all flows over some of the links, laid out for speed.
#
# This is the SELL-C-σ format of Kreutzer, Hager, Wellein, Fehske and Bishop (2014). Within each window
# of flows, routes are sorted by length and interleaved in groups of eight. A short loop of varying
# length costs a mispredicted branch; here eight routes share one, and their sums do not wait for each
# other. Routes shorter than their group are padded with an extra link, whose value is always zero.

cdef enum:
    LANES = 8
    LONGEST_SORTED = 1023
    FLOWS_IN_A_BAND = 12000

cdef enum Job:
    LOAD_INPUT
    SUM
    BACK_OFF
    SCATTER
    SCATTER_SQUARES
    PRODUCT
    COLLECT

ctypedef fused index:
    uint16_t
    int32_t

ctypedef fused real:
    float
    double


cdef class Hessian:
    """R D Rᵀ, as far as conjugate gradients need it."""

    cdef int apply(self, const double[::1] v, double[::1] out) except -1 nogil:
        return 0


@cython.final
cdef class RemoteHessian(Hessian):
    """A product that a Python function computes: `product(v)` returns R D Rᵀ v."""

    cdef object product

    def __init__(self, product):
        self.product = product

    cdef int apply(self, const double[::1] v, double[::1] out) except -1 nogil:
        with gil:
            np.asarray(out)[:] = self.product(np.array(v))
        return 0


@cython.final
cdef class Lanes(Hessian):
    """The transpose of some rows of a matrix. It holds scratch space: one caller at a time."""

    cdef readonly Py_ssize_t links, flows, entries
    cdef Py_ssize_t groups
    cdef int parts, scatter_parts
    cdef bint weighted, is_short, single
    cdef Job collecting
    cdef double slope_unit, input_unit
    cdef int32_t[::1] flow_at, starts, long_links
    cdef uint16_t[::1] short_links
    cdef double[::1] shares, scratch, slopes
    cdef float[::1] single_scratch, single_slopes
    # The arguments of the running job.
    cdef const double[::1] per_link, per_flow, room
    cdef double[::1] out

    def __init__(self, Rows matrix, const int64_t[::1] rows, int threads):
        cdef Py_ssize_t edges[MOST_PARTS + 1]
        cdef int parts = matrix.split(rows, threads, True, edges)
        cdef int32_t[:, ::1] cursor = np.zeros((parts, matrix.width), np.int32)
        cdef int64_t[::1] reached = np.empty(rows.shape[0], np.int64)
        self.long_links = None
        self.links, self.flows, self.weighted = rows.shape[0], matrix.width, matrix.weighted
        self.groups = (self.flows + LANES - 1) // LANES
        self.flow_at = np.empty(self.groups * LANES, np.int32)
        self.starts = np.empty(self.groups + 1, np.int32)
        with nogil:
            place_all(self, self.long_links, matrix, rows, cursor, reached, edges, parts)
            self.entries = self.arrange(cursor)
        if self.entries >= 2**31:
            raise ValueError("routes has too many entries for one process; shard it over a cluster")
        self.is_short = self.links <= 0xFFFF
        if self.is_short:
            self.short_links = np.empty(self.entries, np.uint16)
        else:
            self.long_links = np.empty(self.entries, np.int32)
        if self.weighted:
            self.shares = np.zeros(self.entries)
        with nogil:
            if self.is_short:
                place_all(self, self.short_links, matrix, rows, cursor, reached, edges, parts)
            else:
                place_all(self, self.long_links, matrix, rows, cursor, reached, edges, parts)
        self.parts = count_parts(self.entries + self.flows, threads)
        self.scatter_parts = <int>max(1, min(self.parts, (self.entries + self.flows) // (self.links + 1)))
        self.scratch = np.empty(2 * self.scatter_parts * self.stride())
        self.slopes = None
        self.single_slopes = None

    cdef inline Py_ssize_t stride(self) noexcept nogil:
        """A part's room for the links and the padding link, clear of the next part's cache lines."""
        return self.links + 32

    cdef Py_ssize_t arrange(self, int32_t[:, ::1] cursor) noexcept nogil:
        """Sort the flows, and turn each part's count of a flow's links into the place of its first."""
        cdef int32_t length[WINDOW]
        cdef int32_t place[LONGEST_SORTED + 2]
        cdef Py_ssize_t window, first, count, i, j, t, group, top, longest, at, size = 0
        cdef int32_t links
        for window in range((self.flows + WINDOW - 1) // WINDOW):
            first = window * WINDOW
            count, top = min(<Py_ssize_t>WINDOW, self.flows - first), 0
            for i in range(count):
                length[i] = 0
                for t in range(cursor.shape[0]):
                    length[i] += cursor[t, first + i]
                top = max(top, length[i])
            top = min(top, <Py_ssize_t>LONGEST_SORTED)
            for i in range(top + 2):
                place[i] = 0
            for i in range(count):
                place[min(length[i], top) + 1] += 1
            for i in range(top):
                place[i + 1] += place[i]
            for i in range(count):
                j = min(length[i], top)
                self.flow_at[first + place[j]] = <int32_t>(first + i)
                place[j] += 1
            for group in range(first // LANES, (first + count + LANES - 1) // LANES):
                self.starts[group], longest = <int32_t>size, 0
                for i in range(self.filled(group)):
                    j, at = self.flow_at[group * LANES + i], size + i
                    longest = max(longest, length[j - first])
                    for t in range(cursor.shape[0]):
                        links = cursor[t, j]
                        cursor[t, j] = <int32_t>at
                        at += LANES * <Py_ssize_t>links
                size += LANES * longest
        for i in range(self.flows, self.groups * LANES):
            self.flow_at[i] = 0
        self.starts[self.groups] = <int32_t>size
        return size

    cdef inline Py_ssize_t filled(self, Py_ssize_t group) noexcept nogil:
        return min(<Py_ssize_t>LANES, self.flows - group * LANES)

    def route_sums(self, const double[::1] per_link, double[::1] out):
        """out = Rᵀ per_link."""
        self.per_link, self.out = per_link, out
        with nogil:
            self.run(LOAD_INPUT, self.parts)
            self.run(SUM, self.parts)

    def back_off(
        self, const double[::1] load, const double[::1] rates, const double[::1] room, double[::1] out
    ):
        """out = each rate over the worst load on its route, if there is any, but at most its room."""
        self.per_link, self.per_flow, self.room, self.out = load, rates, room, out
        with nogil:
            self.run(LOAD_INPUT, self.parts)
            self.run(BACK_OFF, self.parts)

    def link_sums(self, const double[::1] per_flow, double[::1] out, bint squared=False):
        """out = R per_flow; if `squared`, with R's entries squared, which gives the diagonal of R D Rᵀ."""
        self.per_flow, self.out = per_flow, out
        self.collecting = SCATTER_SQUARES if squared else SCATTER
        with nogil:
            self.run(self.collecting, self.scatter_parts)
            self.run(COLLECT, self.scatter_parts)

    def set_slopes(self, const double[::1] slopes, double slope_unit=0, double input_unit=0):
        """Fix D for `product`. Given the typical sizes of D and of v, products are in single precision."""
        cdef Py_ssize_t i, size = self.groups * LANES
        cdef double factor = 1 / slope_unit
        self.single, self.slope_unit, self.input_unit = slope_unit > 0, slope_unit, input_unit
        if self.single and self.single_slopes is None:
            self.single_slopes = np.zeros(size, np.float32)
            self.single_scratch = np.empty(self.scratch.shape[0], np.float32)
        if not self.single and self.slopes is None:
            self.slopes = np.zeros(size)
        with nogil:
            if self.single:
                for i in range(self.flows):
                    self.single_slopes[i] = <float>(factor * slopes[self.flow_at[i]])
            else:
                for i in range(self.flows):
                    self.slopes[i] = slopes[self.flow_at[i]]

    def product(self, const double[::1] v, double[::1] out):
        """out = R D Rᵀ v, in one pass over the routes."""
        with nogil:
            self.apply(v, out)

    cdef int apply(self, const double[::1] v, double[::1] out) except -1 nogil:
        self.per_link = v
        self.out = out
        self.collecting = PRODUCT
        self.run(PRODUCT, self.scatter_parts)
        self.run(COLLECT, self.scatter_parts)
        return 0

    cdef void run(self, Job job, int parts) noexcept nogil:
        cdef int t
        if parts == 1:
            self.run_part(job, 0, 1)
        else:
            for t in prange(parts, num_threads=team(parts)):
                self.run_part(job, t, parts)

    cdef void run_part(self, Job job, int part, int parts) noexcept nogil:
        cdef Py_ssize_t link
        if job == LOAD_INPUT:
            for link in range(edge(self.links, part, parts), edge(self.links, part + 1, parts)):
                self.scratch[link] = self.per_link[link]
            if part == 0:
                self.scratch[self.links] = 0
        elif job == COLLECT and self.collecting != PRODUCT:
            collect(self, self.scratch, 1, 1.0, part, parts)
        elif job == COLLECT and self.single:
            collect(self, self.single_scratch, 2, self.slope_unit * self.input_unit, part, parts)
        elif job == COLLECT:
            collect(self, self.scratch, 2, 1.0, part, parts)
        elif self.is_short:
            walk(self, self.short_links, job, part, parts)
        else:
            walk(self, self.long_links, job, part, parts)

    cdef Py_ssize_t first_group(self, int part, int parts) noexcept nogil:
        """Where a part starts, so that all have the same work."""
        cdef Py_ssize_t middle, low = 0, high = self.groups
        cdef Py_ssize_t target = edge(self.entries + 2 * LANES * self.groups, part, parts)
        while low < high:
            middle = (low + high) // 2
            if self.starts[middle] + 2 * LANES * middle < target:
                low = middle + 1
            else:
                high = middle
        return low


include "lanes_loops.pxi"
