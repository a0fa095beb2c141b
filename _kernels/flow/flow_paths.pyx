"""Maximum flow and shortest paths on real numbers, over the moves that `flow_graph` lists."""

from libc.math cimport INFINITY, fabs


def push_relabel(
    const int[::1] starts, const int[::1] moves, const int[::1] targets, const double[::1] lower,
    const double[::1] upper, double[::1] flow, double[::1] surplus, int passes, int[:, ::1] work,
):
    """Push surplus towards deficits within the bounds (Goldberg and Tarjan, 1988).

    Returns true once no surplus can reach a deficit, or false after so many `passes` of linear work;
    a further call goes on from there. `work` is 3 × nodes.
    """
    cdef int nodes = surplus.shape[0], i, k, j, at, first, count, lowest, _pass
    cdef int[::1] height = work[0], queue = work[1], cursor = work[2]
    cdef Py_ssize_t effort
    cdef double room, amount
    cdef bint done = False
    with nogil:
        for _pass in range(passes):
            # Heights are the distances to a deficit.
            first = count = 0
            for i in range(nodes):
                height[i], cursor[i] = nodes, starts[i]
                if surplus[i] < 0:
                    height[i], queue[count] = 0, i
                    count += 1
            while first < count:
                i = queue[first]
                first += 1
                for at in range(starts[i], starts[i + 1]):
                    k, j = targets[at], moves[at] >> 1
                    if height[k] == nodes and (flow[j] < upper[j] if moves[at] & 1 else flow[j] > lower[j]):
                        height[k], queue[count] = height[i] + 1, k
                        count += 1
            # The farthest go first, and gather the surplus on their way.
            first, count = count, 0
            for at in range(first):
                if surplus[queue[at]] > 0:
                    queue[count] = queue[at]
                    count += 1
            for at in range(count // 2):
                queue[at], queue[count - 1 - at] = queue[count - 1 - at], queue[at]
            first, effort = 0, starts[nodes] // 2 + 2 * <Py_ssize_t>nodes
            while count and effort > 0:
                i = queue[first]
                first = first + 1 if first + 1 < nodes else 0
                count -= 1
                while surplus[i] > 0 and height[i] < nodes:
                    for at in range(cursor[i], starts[i + 1]):
                        k, j = targets[at], moves[at] >> 1
                        if height[k] >= height[i]:
                            continue
                        room = flow[j] - lower[j] if moves[at] & 1 else upper[j] - flow[j]
                        if room <= 0:
                            continue
                        amount = min(room, surplus[i])
                        if moves[at] & 1:
                            flow[j] = lower[j] if amount == room else max(flow[j] - amount, lower[j])
                        else:
                            flow[j] = upper[j] if amount == room else min(flow[j] + amount, upper[j])
                        if surplus[k] <= 0 < surplus[k] + amount:
                            queue[first + count - (nodes if first + count >= nodes else 0)] = k
                            count += 1
                        surplus[k] += amount
                        surplus[i] -= amount
                        if surplus[i] <= 0:
                            cursor[i] = at
                            break
                    else:
                        lowest = nodes - 1
                        for at in range(starts[i], starts[i + 1]):
                            k, j = targets[at], moves[at] >> 1
                            if height[k] < lowest and k != i and (
                                flow[j] > lower[j] if moves[at] & 1 else flow[j] < upper[j]
                            ):
                                lowest = height[k]
                        height[i], cursor[i] = lowest + 1, starts[i]
                        effort -= starts[i + 1] - starts[i] + 4
            if count == 0:
                done = True
                break
    return done


def bellman_ford(
    const int[::1] starts, const int[::1] moves, const int[::1] targets, const double[::1] length,
    double pad, double[::1] distance, Py_ssize_t effort, int[::1] cycle, int[:, ::1] work,
):
    """Lower `distance` until no move shortens it: Bellman-Ford with subtree disassembly (Tarjan, 1981).

    Each sum is lengthened by `pad` times its terms, so that rounding makes no cycle negative.
    Returns 0 when done, the number of moves written to `cycle` if a cycle is negative, or -1 once
    `effort` moves are scanned; a further call goes on from there. `work` is 7 × (nodes + 1).
    """
    cdef int nodes = distance.shape[0], i, k, at, child, first, count, found = 0
    # The tree is a ring in preorder through a root numbered `nodes`. Depth 0 is off the tree.
    cdef int[::1] after = work[0], before = work[1], depth = work[2], parent = work[3]
    cdef int[::1] via = work[4], queue = work[5], queued = work[6]
    cdef double reach, margin
    cdef bint changed = True
    with nogil:
        # A node cut from the tree may gain too little to rejoin it, so only a quiet pass is final.
        while changed and not found:
            changed = False
            for i in range(nodes + 1):
                after[i], before[i], depth[i], queue[i], queued[i] = i + 1, i - 1, 1, i, 1
            after[nodes], before[0], depth[nodes] = 0, nodes, 0
            first, count = 0, nodes
            while count and not found:
                i = queue[first]
                first = first + 1 if first + 1 < nodes else 0
                count -= 1
                queued[i] = 0
                if depth[i] == 0:
                    continue
                effort -= starts[i + 1] - starts[i] + 1
                if effort < 0:
                    found = -1
                    break
                for at in range(starts[i], starts[i + 1]):
                    k = targets[at]
                    if length[moves[at]] == INFINITY:
                        continue
                    reach = distance[i] + length[moves[at]]
                    margin = pad * (fabs(distance[i]) + fabs(length[moves[at]])) if length[moves[at]] else 0
                    if not reach + 2 * margin < distance[k]:
                        continue
                    if depth[k]:
                        child = after[k]
                        while depth[child] > depth[k]:
                            depth[child] = 0
                            child = after[child]
                        after[before[k]], before[child] = child, before[k]
                    if k == i or depth[i] == 0:
                        cycle[0], found = moves[at], 1
                        while i != k:
                            cycle[found], i = via[i], parent[i]
                            found += 1
                        break
                    distance[k], parent[k], via[k], depth[k] = reach + margin, i, moves[at], depth[i] + 1
                    after[k], before[k] = after[i], i
                    before[after[i]] = k
                    after[i] = k
                    changed = True
                    if not queued[k]:
                        queue[first + count - (nodes if first + count >= nodes else 0)] = k
                        queued[k] = 1
                        count += 1
    return found
