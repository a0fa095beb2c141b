# The inner loops of Lanes, once for each index width and precision.


cdef void place_all(
    Lanes self, index[::1] links, Rows matrix, const int64_t[::1] rows, int32_t[:, ::1] cursor,
    int64_t[::1] reached, Py_ssize_t* edges, int parts,
) noexcept nogil:
    """Write each link at its flows' cursors; with `links` None, only count in the cursors."""
    cdef Py_ssize_t k, size = 0 if links is None else self.entries
    cdef index padding = <index>self.links
    cdef int t
    for k in range(size):
        links[k] = padding
    if parts == 1:
        place(self, links, matrix, rows, cursor, reached, 0, 0, edges[1])
    else:
        for t in prange(parts, num_threads=team(parts)):
            place(self, links, matrix, rows, cursor, reached, t, edges[t], edges[t + 1])


cdef void place(
    Lanes self, index[::1] links, Rows matrix, const int64_t[::1] rows, int32_t[:, ::1] cursor,
    int64_t[::1] reached, int part, Py_ssize_t first, Py_ssize_t last,
) noexcept nogil:
    """Long rows are taken a band of flows at a time, so that the band's routes stay in the cache."""
    cdef Py_ssize_t mean_row = matrix.entries // (matrix.height + 1)
    cdef Py_ssize_t bands = max(1, min(self.flows // FLOWS_IN_A_BAND, mean_row // 32))
    cdef Py_ssize_t band, i, k, start, stop, flow, beyond
    cdef int32_t at
    cdef bint weighted = self.weighted, counting = links is None
    for band in range(bands):
        beyond = edge(self.flows, <int>band + 1, <int>bands)
        for i in range(first, last):
            start, stop = reached[i] if band else matrix.starts[rows[i]], matrix.starts[rows[i] + 1]
            if band + 1 < bands:
                k = start
                while k < stop and matrix.columns[k] < beyond:
                    k += 1
                reached[i] = stop = k
            if counting:
                for k in range(start, stop):
                    cursor[part, matrix.columns[k]] += 1
                continue
            for k in range(start, stop):
                flow = matrix.columns[k]
                at = cursor[part, flow]
                cursor[part, flow] = at + LANES
                links[at] = <index>i
                if weighted:
                    self.shares[at] = matrix.shares[k]


cdef void walk(Lanes self, index[::1] links, Job job, int part, int parts) noexcept nogil:
    cdef Py_ssize_t first = self.first_group(part, parts), last = self.first_group(part + 1, parts)
    if job == SUM:
        sum_routes(self, links, self.scratch, self.out, first, last)
    elif job == BACK_OFF:
        back_off_routes(self, links, self.scratch, self.out, first, last)
    elif job != PRODUCT:
        scatter_routes(self, links, self.scratch, part * self.stride(), job == SCATTER_SQUARES, first, last)
    elif self.single:
        multiply(self, links, self.single_slopes, self.single_scratch, 1 / self.input_unit, part, first, last)
    else:
        multiply(self, links, self.slopes, self.scratch, 1.0, part, first, last)


cdef inline void add_up(
    Lanes self, index[::1] links, Py_ssize_t group, real[::1] v, Py_ssize_t base, int spacing, real* sums
) noexcept nogil:
    """sums = the sums of v along a group's routes; link l is at v[base + spacing × l]."""
    cdef Py_ssize_t i, k = self.starts[group], stop = self.starts[group + 1]
    for i in range(LANES):
        sums[i] = 0
    if self.weighted:
        while k < stop:
            for i in range(LANES):
                sums[i] += <real>self.shares[k + i] * v[base + spacing * <Py_ssize_t>links[k + i]]
            k += LANES
    else:
        while k < stop:
            for i in range(LANES):
                sums[i] += v[base + spacing * <Py_ssize_t>links[k + i]]
            k += LANES


cdef inline void spread(
    Lanes self, index[::1] links, Py_ssize_t group, real[::1] v, Py_ssize_t base, int spacing,
    const real* terms, bint squared,
) noexcept nogil:
    """The transpose of `add_up`: each route's term is added to its links."""
    cdef Py_ssize_t i, k = self.starts[group], stop = self.starts[group + 1]
    cdef real share
    if self.weighted:
        while k < stop:
            for i in range(LANES):
                share = <real>(self.shares[k + i] * (self.shares[k + i] if squared else 1.0))
                v[base + spacing * <Py_ssize_t>links[k + i]] += terms[i] * share
            k += LANES
    else:
        while k < stop:
            for i in range(LANES):
                v[base + spacing * <Py_ssize_t>links[k + i]] += terms[i]
            k += LANES


cdef void sum_routes(
    Lanes self, index[::1] links, double[::1] v, double[::1] out, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef double sums[LANES]
    cdef Py_ssize_t group, i
    for group in range(first, last):
        add_up(self, links, group, v, 0, 1, &sums[0])
        for i in range(self.filled(group)):
            out[self.flow_at[group * LANES + i]] = sums[i]


cdef void back_off_routes(
    Lanes self, index[::1] links, double[::1] load, double[::1] out, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef double worst[LANES]
    cdef Py_ssize_t group, i, k, flow
    for group in range(first, last):
        for i in range(LANES):
            worst[i] = 0
        k = self.starts[group]
        while k < self.starts[group + 1]:
            for i in range(LANES):
                worst[i] = max(worst[i], load[links[k + i]])
            k += LANES
        for i in range(self.filled(group)):
            flow = self.flow_at[group * LANES + i]
            out[flow] = min(self.per_flow[flow] / (worst[i] if worst[i] > 0 else 1.0), self.room[flow])


cdef void scatter_routes(
    Lanes self, index[::1] links, double[::1] sums, Py_ssize_t base, bint squared, Py_ssize_t first,
    Py_ssize_t last,
) noexcept nogil:
    cdef double terms[LANES]
    cdef Py_ssize_t group, i
    for i in range(self.links + 1):
        sums[base + i] = 0
    for group in range(first, last):
        for i in range(LANES):
            terms[i] = self.per_flow[self.flow_at[group * LANES + i]]
        spread(self, links, group, sums, base, 1, &terms[0], squared)


cdef void multiply(
    Lanes self, index[::1] links, real[::1] slopes, real[::1] pairs, double factor, int part,
    Py_ssize_t first, Py_ssize_t last,
) noexcept nogil:
    # A link's input and output lie side by side, so that the scatter finds the gather's cache line.
    cdef real sums[LANES]
    cdef Py_ssize_t group, i, base = 2 * part * self.stride()
    for i in range(self.links):
        pairs[base + 2 * i] = <real>(factor * self.per_link[i])
        pairs[base + 2 * i + 1] = 0
    pairs[base + 2 * self.links] = 0
    pairs[base + 2 * self.links + 1] = 0
    for group in range(first, last):
        add_up(self, links, group, pairs, base, 2, &sums[0])
        for i in range(LANES):
            sums[i] *= slopes[group * LANES + i]
        spread(self, links, group, pairs, base + 1, 2, &sums[0], False)


cdef inline void collect(
    Lanes self, real[::1] sums, int spacing, double factor, int part, int parts
) noexcept nogil:
    """Add up what the parts scattered."""
    cdef Py_ssize_t link, t, first = edge(self.links, part, parts), last = edge(self.links, part + 1, parts)
    cdef Py_ssize_t stride = self.stride()
    for link in range(first, last):
        self.out[link] = factor * sums[spacing * (link + 1) - 1]
    for t in range(1, parts):
        for link in range(first, last):
            self.out[link] += factor * sums[spacing * (t * stride + link + 1) - 1]
