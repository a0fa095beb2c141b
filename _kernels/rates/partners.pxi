# Links that carry nearly the same flows make R D Rᵀ nearly singular, and slow conjugate gradients down.
# Each link is given one partner, the link of greater curvature that it resembles most.

cdef double LEAST_LIKENESS = 0.2  # the squared correlation below which a partner is not worth its cost


def find_partners(
    Lanes lanes, Rows matrix, const int64_t[::1] rows, const double[::1] slopes, const double[::1] curvature,
    int32_t[::1] partner,
):
    """partner[i] = a position in `rows`, or -1. Only flows of more than a link's mean slope are consulted."""
    cdef int t, parts = lanes.scatter_parts
    cdef Py_ssize_t i
    cdef int32_t[::1] place = np.empty(lanes.flows, np.int32)
    cdef int32_t[:, ::1] seen = np.empty((parts, lanes.links + 1), np.int32)
    with nogil:
        for i in range(lanes.flows):
            place[lanes.flow_at[i]] = <int32_t>i
        for t in prange(parts, num_threads=parts):
            find_part(lanes, matrix, rows, slopes, curvature, place, seen, partner, t, parts)


cdef void find_part(
    Lanes lanes, Rows matrix, const int64_t[::1] rows, const double[::1] slopes, const double[::1] curvature,
    const int32_t[::1] place, int32_t[:, ::1] seen, int32_t[::1] partner, int part, int parts,
) noexcept nogil:
    cdef Py_ssize_t i, k, j, at, stop, other, met, base = part * lanes.stride()
    cdef double least, term, best, shared
    for i in range(lanes.links):
        lanes.scratch[base + i] = 0
    for i in range(edge(lanes.links, part, parts), edge(lanes.links, part + 1, parts)):
        least, met = 0.999 * curvature[i] / (matrix.starts[rows[i] + 1] - matrix.starts[rows[i]]), 0
        for k in range(matrix.starts[rows[i]], matrix.starts[rows[i] + 1]):
            j = matrix.columns[k]
            term = slopes[j] * matrix.shares[k] if matrix.weighted else slopes[j]
            if not (term * matrix.shares[k] if matrix.weighted else term) > least:
                continue
            at, stop = lanes.starts[place[j] // LANES] + place[j] % LANES, lanes.starts[place[j] // LANES + 1]
            while at < stop:
                other = lanes.short_links[at] if lanes.is_short else lanes.long_links[at]
                if other < lanes.links and met < lanes.links:
                    seen[part, met] = <int32_t>other
                    met += lanes.scratch[base + other] == 0
                    lanes.scratch[base + other] += term * lanes.shares[at] if matrix.weighted else term
                at += LANES
        partner[i], best = -1, LEAST_LIKENESS * lanes.scratch[base + i]
        for k in range(met):
            other = seen[part, k]
            shared, lanes.scratch[base + other] = lanes.scratch[base + other], 0
            if curvature[other] > curvature[i] or (curvature[other] == curvature[i] and other < i):
                if shared * (shared / curvature[other]) > best:
                    partner[i], best = <int32_t>other, shared * (shared / curvature[other])


def couplings(
    Rows matrix, const int64_t[::1] rows, const int32_t[::1] partner, const double[::1] slopes,
    double[::1] out, int threads,
):
    """out[i] = the entry of R D Rᵀ that link i shares with its partner, or 0."""
    cdef Py_ssize_t edges[MOST_PARTS + 1]
    cdef int t, parts
    with nogil:
        parts = matrix.split(rows, threads, False, edges)
        for t in prange(parts, num_threads=parts):
            couple_part(matrix, rows, partner, slopes, out, edges[t], edges[t + 1])


cdef void couple_part(
    Rows matrix, const int64_t[::1] rows, const int32_t[::1] partner, const double[::1] slopes,
    double[::1] out, Py_ssize_t first, Py_ssize_t last,
) noexcept nogil:
    cdef Py_ssize_t i, a, b, a_stop, b_stop
    cdef int32_t one, other
    cdef double result
    for i in range(first, last):
        result = 0
        if partner[i] >= 0:
            a, a_stop = matrix.starts[rows[i]], matrix.starts[rows[i] + 1]
            b, b_stop = matrix.starts[rows[partner[i]]], matrix.starts[rows[partner[i]] + 1]
            while a < a_stop and b < b_stop:
                one, other = matrix.columns[a], matrix.columns[b]
                if one == other:
                    result += slopes[one] * (matrix.shares[a] * matrix.shares[b] if matrix.weighted else 1.0)
                a += one <= other
                b += other <= one
        out[i] = result
