# Links that carry nearly the same flows make R D Rᵀ nearly singular, and slow conjugate gradients down.
# Each link is given one partner, the link of greater curvature that it resembles most.

cdef enum:
    NO_PARTNER = -1
    NOT_SOUGHT = -2
    CONSULTED = 16  # flows, for each link
    TRIAL_LINKS = 200

cdef double LEAST_LIKENESS = 0.2  # the squared correlation below which a partner is not worth its cost
cdef double CLOSE_LIKENESS = 0.7


def find_partners(
    Lanes lanes, Rows matrix, const int64_t[::1] rows, const double[::1] slopes, const double[::1] curvature,
    int32_t[::1] partner,
):
    """Set each partner that is -2 to a position in `rows`, or to -1 for none.

    If a trial on some links finds next to no close partners, as in a fat tree, no link gets one.
    """
    cdef int t, parts = lanes.scatter_parts
    cdef Py_ssize_t i, close = 0, stride = lanes.links // TRIAL_LINKS
    cdef int32_t[::1] place = np.empty(lanes.flows, np.int32)
    cdef int32_t[:, ::1] seen = np.empty((parts, lanes.links + 1), np.int32)
    cdef int32_t found
    cdef double likeness
    with nogil:
        for i in range(lanes.flows):
            place[lanes.flow_at[i]] = <int32_t>i
        for i in range(parts * lanes.stride()):
            lanes.scratch[i] = 0
        for i in range(TRIAL_LINKS if stride > 4 else 0):
            likeness = likest(lanes, matrix, rows, slopes, curvature, place, seen, 0, i * stride, &found)
            close += likeness > CLOSE_LIKENESS
        for t in prange(parts, num_threads=team(parts)):
            for i in range(edge(lanes.links, t, parts), edge(lanes.links, t + 1, parts)):
                if partner[i] == NOT_SOUGHT:
                    partner[i] = NO_PARTNER
                    if stride <= 4 or close > TRIAL_LINKS // 40:
                        likest(lanes, matrix, rows, slopes, curvature, place, seen, t, i, &partner[i])


cdef double likest(
    Lanes lanes, Rows matrix, const int64_t[::1] rows, const double[::1] slopes, const double[::1] curvature,
    const int32_t[::1] place, int32_t[:, ::1] seen, int part, Py_ssize_t i, int32_t* partner,
) noexcept nogil:
    """Estimate link i's squared correlation with its neighbours from its few largest flows."""
    cdef double terms[CONSULTED + 1]
    cdef int32_t flows[CONSULTED + 1]
    cdef Py_ssize_t k, n, at, stop, other, count = 0, met = 0, base = part * lanes.stride()
    cdef double term, share, likeness, sampled = 0, best = LEAST_LIKENESS
    at, stop = matrix.starts[rows[i]], matrix.starts[rows[i] + 1]
    if stop - at <= CONSULTED:
        for k in range(at, stop):
            terms[count], flows[count] = slopes[matrix.columns[k]], matrix.columns[k]
            share = matrix.shares[k] if matrix.weighted else 1.0
            count += terms[count] * share * share * CONSULTED > curvature[i]
    else:
        for k in range(at, stop):
            term, n = slopes[matrix.columns[k]], count
            while n > 0 and terms[n - 1] < term:
                terms[n], flows[n] = terms[n - 1], flows[n - 1]
                n -= 1
            terms[n], flows[n] = term, matrix.columns[k]
            count += count < CONSULTED and term > 0
    for n in range(count):
        sampled += terms[n]
        k = place[flows[n]]
        at, stop = lanes.starts[k // LANES] + k % LANES, lanes.starts[k // LANES + 1]
        while at < stop:
            other = lanes.short_links[at] if lanes.is_short else lanes.long_links[at]
            if other < lanes.links:
                seen[part, met] = <int32_t>other
                met += lanes.scratch[base + other] == 0
                lanes.scratch[base + other] += terms[n]
            at += LANES
    for k in range(met):
        other = seen[part, k]
        term, lanes.scratch[base + other] = lanes.scratch[base + other] / sampled, 0
        if curvature[other] > curvature[i] or (curvature[other] == curvature[i] and other < i):
            likeness = term * term * (curvature[i] / curvature[other])
            if likeness > best:
                partner[0], best = <int32_t>other, likeness
    return best


def couplings(
    Rows matrix, const int64_t[::1] rows, const int32_t[::1] partner, const double[::1] slopes,
    double[::1] out, int threads,
):
    """out[i] = the entry of R D Rᵀ that link i shares with its partner, or 0."""
    cdef Py_ssize_t edges[MOST_PARTS + 1]
    cdef int t, parts
    with nogil:
        parts = matrix.split(rows, threads, False, edges)
        for t in prange(parts, num_threads=team(parts)):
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
                # Partners share most of their flows, so this branch is well predicted.
                if one == other:
                    result += slopes[one] * (matrix.shares[a] * matrix.shares[b] if matrix.weighted else 1.0)
                    a += 1
                    b += 1
                else:
                    a += one < other
                    b += other < one
        out[i] = result
