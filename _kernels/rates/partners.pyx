"""A partner for each link: the link of greater curvature that it resembles most.

Links that carry nearly the same flows make R D Rᵀ nearly singular. Preconditioning each with its partner
about halves the products of conjugate gradients on a backbone.
"""

from common.team cimport MOST_PARTS, count_parts, edge, team
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t
from rates.csr cimport SLICE, Csr, csr_of, index, share_at, split_rows, with_spares

import numpy as np

cdef enum:
    NO_PARTNER = -1
    NOT_SOUGHT = -2
    CONSULTED = 16  # flows, for each link
    TRIAL_LINKS = 200
    LEAST_CLOSE = 1  # of those; even a few twins cost conjugate gradients a product each

cdef double LEAST_LIKENESS = 0.2  # the squared correlation below which a partner is not worth its cost
cdef double CLOSE_LIKENESS = 0.7


def find_partners(
    by_link, const int64_t[::1] rows, const int32_t[::1] flow_at, const int32_t[::1] starts,
    const index[::1] links, const double[::1] slopes, const double[::1] curvature, int32_t[::1] partner,
    int threads,
):
    """Set each partner that is -2 to a position in `rows`, or to -1 for none, given their sliced layout.

    If a trial on some links finds no close partners, as in a fat tree, no link gets one.
    """
    cdef Csr matrix = csr_of(by_link)
    cdef int t, parts = count_parts(links.shape[0], threads)
    cdef Py_ssize_t i, close = 0, size = rows.shape[0], stride = size // TRIAL_LINKS
    cdef int32_t[::1] place = np.empty(matrix.width, np.int32)
    cdef int32_t[:, ::1] seen = np.empty((parts, size + 1), np.int32)
    cdef double[:, ::1] shared = np.zeros((parts, size))
    cdef int32_t found
    with nogil:
        for i in range(matrix.width):
            place[flow_at[i]] = <int32_t>i
        for i in range(TRIAL_LINKS if stride > 4 else 0):
            close += CLOSE_LIKENESS < likest(
                matrix, rows, place, starts, links, slopes, curvature, shared, seen, 0, i * stride, &found
            )
        for t in prange(parts, num_threads=team(parts)):
            for i in range(edge(size, t, parts), edge(size, t + 1, parts)):
                if partner[i] == NOT_SOUGHT:
                    partner[i] = NO_PARTNER
                    if stride <= 4 or close >= LEAST_CLOSE:
                        likest(
                            matrix, rows, place, starts, links, slopes, curvature, shared, seen, t, i,
                            &partner[i],
                        )


cdef double likest(
    Csr matrix, const int64_t[::1] rows, const int32_t[::1] place, const int32_t[::1] starts,
    const index[::1] links, const double[::1] slopes, const double[::1] curvature, double[:, ::1] shared,
    int32_t[:, ::1] seen, int part, Py_ssize_t i, int32_t* partner,
) noexcept nogil:
    """Estimate link i's squared correlation with its neighbours from its few largest flows."""
    cdef double terms[CONSULTED + 1]
    cdef int32_t flows[CONSULTED + 1]
    cdef Py_ssize_t k, n, at, stop, other, count = 0, met = 0
    cdef double term, share, likeness, sampled = 0, best = LEAST_LIKENESS
    at, stop = matrix.starts[rows[i]], matrix.starts[rows[i] + 1]
    if stop - at <= CONSULTED:
        for k in range(at, stop):
            terms[count], flows[count] = slopes[matrix.columns[k]], matrix.columns[k]
            share = share_at(matrix, k)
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
        at, stop = starts[k // SLICE] + k % SLICE, starts[k // SLICE + 1]
        while at < stop:
            other = links[at]
            if other < rows.shape[0]:
                seen[part, met] = <int32_t>other
                met += shared[part, other] == 0
                shared[part, other] += terms[n]
            at += SLICE
    for k in range(met):
        other = seen[part, k]
        term, shared[part, other] = shared[part, other] / sampled, 0
        if curvature[other] > curvature[i] or (curvature[other] == curvature[i] and other < i):
            likeness = term * term * (curvature[i] / curvature[other])
            if likeness > best:
                partner[0], best = <int32_t>other, likeness
    return best


def couplings(
    by_link, const int64_t[::1] rows, const int32_t[::1] partner, const double[::1] slopes,
    double[::1] out, int threads,
):
    """out[i] = the entry of R D Rᵀ that link i shares with its partner, or 0."""
    cdef Csr matrix = csr_of(by_link)
    cdef Py_ssize_t edges[MOST_PARTS + 1]
    cdef int t, parts
    with nogil:
        parts = split_rows(matrix, rows, with_spares(threads), False, edges)
        for t in prange(parts, num_threads=team(min(parts, threads)), schedule="dynamic"):
            couple_part(matrix, rows, partner, slopes, out, edges[t], edges[t + 1])


cdef void couple_part(
    Csr matrix, const int64_t[::1] rows, const int32_t[::1] partner, const double[::1] slopes,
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
