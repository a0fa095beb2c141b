"""An order of least degree for approximate elimination, found in each domain of a graph on its own."""

from cython.parallel cimport prange
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from common.team cimport team
from flow.sampling cimport uniform


cdef struct End:
    int node
    int after


cdef struct Buckets:
    # Rings of the nodes of each degree, through heads numbered from `nodes` on.
    int* after
    int* before
    int nodes
    int least


cdef inline void leave(Buckets* b, int i) noexcept nogil:
    b.after[b.before[i]] = b.after[i]
    b.before[b.after[i]] = b.before[i]


cdef inline void enter(Buckets* b, int i, int degree) noexcept nogil:
    cdef int ring = b.nodes + min(degree, b.nodes - 1)
    b.least = min(b.least, ring)
    b.after[i], b.before[i] = ring, b.before[ring]
    b.after[b.before[ring]] = i
    b.before[ring] = i


def order_domains(
    const int[::1] starts, const int[::1] columns, const int[::1] bounds, const int[::1] rank,
    const int[::1] node_at, int[::1] out, int threads,
):
    """Write each domain's nodes, which lie between two `bounds` in `node_at`, to `out` in a new order."""
    cdef int d, failed = 0, domains = bounds.shape[0] - 1
    for d in prange(domains, nogil=True, num_threads=team(min(threads, domains)), schedule="static"):
        failed += not order_domain(starts, columns, rank, node_at, bounds[d], bounds[d + 1] - bounds[d], out)
    if failed:
        raise MemoryError


cdef bint order_domain(
    const int[::1] starts, const int[::1] columns, const int[::1] rank, const int[::1] node_at, int begin,
    int nodes, int[::1] out,
) noexcept nogil:
    """Eliminate by least degree, with a random tree in place of each clique; false without the memory.

    All nodes outside the domain count as one, numbered `nodes`, which stays.
    """
    cdef int e, i, k, at, step, count, other, used = 0, size = nodes + 1
    cdef Py_ssize_t ends = 0
    cdef uint64_t state = 1
    for i in range(begin, begin + nodes):
        ends += 2 * (starts[node_at[i] + 1] - starts[node_at[i]])
    cdef int* first = <int*>malloc((8 * <Py_ssize_t>size + 2 * ends) * sizeof(int))
    if not first:
        return False
    cdef int* degree = first + size
    cdef int* seen = degree + size
    cdef int* star = seen + size
    cdef Buckets b = Buckets(star + size, star + 3 * size, size, size)
    # An end leads to a node (-1 once removed). Its partner is at ^ 1, and `after` is its node's next end.
    cdef End* end = <End*>(star + 5 * size)
    for i in range(size):
        first[i], degree[i], seen[i] = -1, 0, -1
        b.after[size + i] = b.before[size + i] = size + i
    for i in range(nodes):
        for at in range(starts[node_at[begin + i]], starts[node_at[begin + i] + 1]):
            k = min(rank[columns[at]] - begin, nodes)
            if k > i:
                end[used], end[used + 1] = End(k, first[i]), End(i, first[k])
                first[i], first[k] = used, used + 1
                used += 2
                degree[i] += 1
                degree[k] += 1
        enter(&b, i, degree[i])
    for step in range(nodes):
        while b.after[b.least] == b.least:
            b.least += 1
        i = b.after[b.least]
        leave(&b, i)
        out[begin + step], count, at = node_at[begin + i], 0, first[i]
        while at >= 0:
            k = end[at].node
            if k >= 0 and seen[k] == i:
                end[at ^ 1].node = -1
                degree[k] -= 1
            elif k >= 0:
                seen[k], star[count] = i, at
                count += 1
            at = end[at].after
        for e in range(count):
            at = star[e]
            k = end[at].node
            if e == count - 1:
                end[at ^ 1].node = -1
                degree[k] -= 1
            else:
                other = end[star[e + 1 + <int>(uniform(&state) * (count - 1 - e))]].node
                end[at ^ 1].node, end[at].after, first[other] = other, first[other], at
                degree[other] += 1
            if k < nodes:
                leave(&b, k)
                enter(&b, k, degree[k])
    free(first)
    return True
