"""Weighted graph Laplacians: the product, an elimination order, and Cholesky factors.

An edge joins `low` to `high`, and edges are sorted by `low`, those of node i from `starts[i]` on.
"""

from libc.stdint cimport uint64_t


cdef inline double uniform(uint64_t* state) noexcept nogil:
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return <double><long long>(state[0] >> 11) * (1.0 / 9007199254740992.0)


def multiply(
    const int[::1] low, const int[::1] high, const double[::1] weight, const double[::1] x, double[::1] out,
):
    """The product, by differences, which keeps light edges from drowning in heavy ones' rounding."""
    cdef Py_ssize_t block, e, k, edges = low.shape[0]
    cdef int[4] a, b
    cdef double[4] current
    with nogil:
        out[:] = 0
        # Reading four edges before writing any keeps the loads from waiting on the stores.
        for block in range(edges // 4):
            for k in range(4):
                e = 4 * block + k
                a[k], b[k] = low[e], high[e]
                current[k] = weight[e] * (x[a[k]] - x[b[k]])
            for k in range(4):
                out[a[k]] += current[k]
                out[b[k]] -= current[k]
        for e in range(edges - edges % 4, edges):
            out[low[e]] += weight[e] * (x[low[e]] - x[high[e]])
            out[high[e]] -= weight[e] * (x[low[e]] - x[high[e]])


def merge_edges(
    const int[::1] tail, const int[::1] head, int[::1] starts, int[::1] low, int[::1] high,
    int[::1] edge_of, int[::1] order, int[::1] seen,
):
    """Make one edge of all the arcs between two nodes, and count the edges."""
    cdef int nodes = seen.shape[0], i, j, k, at, end, edges = 0
    with nogil:
        starts[:] = 0
        seen[:] = -1
        for j in range(tail.shape[0]):
            starts[min(tail[j], head[j])] += 1
        for i in range(nodes):
            starts[i + 1] += starts[i]
        for j in range(tail.shape[0] - 1, -1, -1):
            i = min(tail[j], head[j])
            starts[i] -= 1
            order[starts[i]] = j
        for i in range(nodes):
            at, end = starts[i], starts[i + 1]
            starts[i] = edges
            while at < end:
                j = order[at]
                k = max(tail[j], head[j])
                if seen[k] < starts[i]:
                    seen[k], low[edges], high[edges] = edges, i, k
                    edges += 1
                edge_of[j] = seen[k]
                at += 1
        starts[nodes] = edges
    return edges


def gather_weights(const int[::1] edge_of, const double[::1] weight, double[::1] out):
    """Sum the arcs' weights by edge."""
    cdef Py_ssize_t j
    with nogil:
        out[:] = 0
        for j in range(edge_of.shape[0]):
            out[edge_of[j]] += weight[j]


def degrees(const int[::1] low, const int[::1] high, const double[::1] weight, double[::1] out):
    """The diagonal."""
    cdef Py_ssize_t e
    with nogil:
        out[:] = 0
        for e in range(low.shape[0]):
            out[low[e]] += weight[e]
            out[high[e]] += weight[e]


def breadth_first(const int[::1] starts, const int[::1] targets, int[::1] rank, int[::1] queue):
    """Rank the nodes breadth first, and return the greatest depth."""
    cdef int root, i, at, level_end, depth, first = 0, last = 0, deepest = 0
    with nogil:
        rank[:] = -1
        for root in range(rank.shape[0]):
            if rank[root] >= 0:
                continue
            rank[root], queue[last] = last, root
            last += 1
            depth, level_end = 0, last
            while first < last:
                if first == level_end:
                    depth, level_end = depth + 1, last
                i = queue[first]
                first += 1
                for at in range(starts[i], starts[i + 1]):
                    if rank[targets[at]] < 0:
                        rank[targets[at]], queue[last] = last, targets[at]
                        last += 1
            deepest = max(deepest, depth)
    return deepest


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


def elimination_order(
    const int[::1] low, const int[::1] high, int[::1] rank, int[:, ::1] ends, int[:, ::1] work,
):
    """Rank the nodes by least degree, in an elimination that puts a random tree in place of each clique.

    `ends` is (2 × edges) × 2 and `work` is 6 × (2 × nodes).
    """
    cdef int nodes = rank.shape[0], e, i, k, at, step, count, other
    cdef int[::1] first = work[0], degree = work[1], seen = work[2], star = work[3]
    cdef Buckets b = Buckets(&work[4, 0], &work[5, 0], nodes, nodes)
    cdef uint64_t state = 1
    with nogil:
        for i in range(nodes):
            first[i], degree[i], seen[i] = -1, 0, -1
            b.after[nodes + i] = b.before[nodes + i] = nodes + i
        # End `at` leads to node ends[at, 0] (-1 once removed), and ends[at, 1] is its node's next end.
        for at in range(2 * low.shape[0]):
            e = at >> 1
            i = low[e] if at & 1 else high[e]
            k = low[e] ^ high[e] ^ i
            ends[at, 0], ends[at, 1], first[i] = k, first[i], at
            degree[i] += 1
        for i in range(nodes):
            enter(&b, i, degree[i])
        for step in range(nodes):
            while b.after[b.least] == b.least:
                b.least += 1
            i = b.after[b.least]
            leave(&b, i)
            rank[i], count, at = step, 0, first[i]
            while at >= 0:
                k = ends[at, 0]
                if k >= 0 and seen[k] == i:
                    ends[at ^ 1, 0] = -1
                    degree[k] -= 1
                elif k >= 0:
                    seen[k], star[count] = i, at
                    count += 1
                at = ends[at, 1]
            for e in range(count):
                at = star[e]
                k = ends[at, 0]
                if e == count - 1:
                    ends[at ^ 1, 0] = -1
                    degree[k] -= 1
                else:
                    other = ends[star[e + 1 + <int>(uniform(&state) * (count - 1 - e))], 0]
                    ends[at ^ 1, 0], ends[at, 1], first[other] = other, first[other], at
                    degree[other] += 1
                leave(&b, k)
                enter(&b, k, degree[k])


cdef struct Link:
    double weight
    int node
    int after


cdef struct Pool:
    # The edges that elimination adds, in a list for the lower end of each.
    Link* links
    int* first
    int used
    int spare


cdef inline void join(Pool* pool, int a, int b, double weight) noexcept nogil:
    cdef int at = pool.spare
    if at >= 0:
        pool.spare = pool.links[at].after
    else:
        at = pool.used
        pool.used += 1
    pool.links[at] = Link(weight, max(a, b), pool.first[min(a, b)])
    pool.first[min(a, b)] = at


cdef inline void sort_by_weight(double* weight, int* node, int count) noexcept nogil:
    cdef int gap = 1, i, k, held
    cdef double key
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            key, held, k = weight[i], node[i], i
            while k >= gap and weight[k - gap] > key:
                weight[k], node[k] = weight[k - gap], node[k - gap]
                k -= gap
            weight[k], node[k] = key, held
        gap //= 3


def eliminate(
    const int[::1] starts, const int[::1] high, const double[::1] weight, int exact, int[::1] owners,
    int[::1] rows, double[::1] shares, double[::1] inverse, double[:, ::1] links, int[:, ::1] work,
    double[::1] heavier,
):
    """Factorise by eliminating the nodes in turn. Returns the entries made, or -1 if they do not fit.

    A node with more than `exact` neighbours leaves a random tree among them whose expectation is the
    clique (Gao, Kyng and Spielman, 2023). Pivots are sums of weights, so nothing cancels, and the last
    node of each component is grounded. A node's entries are padded to blocks of four, and each block has
    an owner. `links` is any number × 2 and `work` is 2 × nodes.
    """
    cdef int nodes = inverse.shape[0], i, k, a, b, at, after, count, span, made = 0
    cdef int[::1] place = work[0]
    cdef Pool pool = Pool(<Link*>&links[0, 0], &work[1, 0], 0, -1)
    cdef uint64_t state = 1
    cdef double total, mark
    cdef double* w
    cdef int* node
    with nogil:
        for i in range(nodes):
            place[i] = pool.first[i] = -1
        for i in range(nodes):
            if made > rows.shape[0] - nodes - 4:
                made = -1
                break
            w, node, count = &shares[made], &rows[made], 0
            for at in range(starts[i], starts[i + 1]):
                place[high[at]], node[count], w[count] = count, high[at], weight[at]
                count += 1
            at = pool.first[i]
            while at >= 0:
                k, after = pool.links[at].node, pool.links[at].after
                if place[k] < 0:
                    place[k], node[count], w[count] = count, k, 0
                    count += 1
                w[place[k]] += pool.links[at].weight
                pool.links[at].after, pool.spare, at = pool.spare, at, after
            if pool.used + <Py_ssize_t>count * (count if count <= exact else 1) > links.shape[0]:
                made = -1
                break
            if count > exact:
                sort_by_weight(w, node, count)
            total = 0
            for a in range(count - 1, -1, -1):
                place[node[a]], heavier[a] = -1, total
                total += w[a]
            inverse[i] = 1 / total if total > 1e-300 else 0
            for a in range(count):
                w[a] *= inverse[i]
                if count <= exact:
                    for b in range(a + 1, count):
                        join(&pool, node[a], node[b], w[a] * w[b])
                elif a < count - 1:
                    mark, b, span = uniform(&state) * heavier[a], a + 1, count - 1 - a
                    while span > 1:
                        k = span >> 1
                        b += k if heavier[b + k - 1] > mark else 0
                        span -= k
                    join(&pool, node[a], node[b], w[a] * heavier[a])
            while count & 3:
                node[count], w[count] = i, 0
                count += 1
            for at in range(made >> 2, (made + count) >> 2):
                owners[at] = i
            made += count
    return made


def substitute(
    const int[::1] owners, const int[::1] rows, const double[::1] shares, const double[::1] inverse,
    const double[::1] rhs, double[::1] x,
):
    """Solve with the factors. Flat loops over the blocks avoid a mispredicted branch at each node."""
    cdef Py_ssize_t i, block, at
    cdef int a, b, c, d
    cdef double own
    with nogil:
        for i in range(x.shape[0]):
            x[i] = rhs[i]
        for block in range(owners.shape[0]):
            at, own = 4 * block, x[owners[block]]
            a, b, c, d = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
            x[a] += shares[at] * own
            x[b] += shares[at + 1] * own
            x[c] += shares[at + 2] * own
            x[d] += shares[at + 3] * own
        for i in range(x.shape[0]):
            x[i] *= inverse[i]
        for block in range(owners.shape[0] - 1, -1, -1):
            at = 4 * block
            own = shares[at] * x[rows[at]] + shares[at + 1] * x[rows[at + 1]]
            x[owners[block]] += own + (shares[at + 2] * x[rows[at + 2]] + shares[at + 3] * x[rows[at + 3]])


def factor_forest(
    const int[::1] low, const int[::1] high, const double[::1] weight, const unsigned char[::1] chosen,
    int[::1] children, int[::1] parents, double[::1] shares, double[::1] inverse, int[:, ::1] work,
):
    """Factorise the Laplacian's diagonal with its entries on a `chosen` forest, and count the eliminations.

    `work` is nodes × 2.
    """
    cdef int nodes = inverse.shape[0], i, k, e, parent, made = 0
    with nogil:
        # Until a node is eliminated, `inverse` holds its weight to everything off the forest.
        inverse[:] = 0
        work[:, :] = 0
        for e in range(low.shape[0]):
            if chosen[e]:
                for k in range(2):
                    i = high[e] if k else low[e]
                    work[i, 0] += 1
                    work[i, 1] ^= e
            else:
                inverse[low[e]] += weight[e]
                inverse[high[e]] += weight[e]
        for k in range(nodes):
            i = k
            while i <= k and work[i, 0] == 1:
                e = work[i, 1]
                parent = low[e] ^ high[e] ^ i
                children[made], parents[made], shares[made] = i, parent, weight[e] / (weight[e] + inverse[i])
                inverse[parent] += shares[made] * inverse[i]
                inverse[i] += weight[e]
                work[i, 0] = 0
                work[parent, 0] -= 1
                work[parent, 1] ^= e
                made, i = made + 1, parent
        for i in range(nodes):
            inverse[i] = 1 / inverse[i] if inverse[i] > 1e-300 else 0
    return made


def substitute_forest(
    const int[::1] children, const int[::1] parents, const double[::1] shares, const double[::1] inverse,
    const double[::1] rhs, double[::1] x,
):
    """Solve with the forest's factors."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            x[i] = rhs[i]
        for i in range(children.shape[0]):
            x[parents[i]] += shares[i] * x[children[i]]
        for i in range(x.shape[0]):
            x[i] *= inverse[i]
        for i in range(children.shape[0] - 1, -1, -1):
            x[children[i]] += shares[i] * x[parents[i]]
