"""The arc-by-arc arithmetic of a primal-dual interior-point step.

`s` has a column for each arc and the rows named below. An absent bound has an infinite slack and a
zero multiplier.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

cdef enum:
    X  # flow
    V  # marginal cost, as the potentials see it
    SL  # slack of the lower bound
    SU
    ZL  # multiplier of the lower bound
    ZU
    SLOPE  # of the cost at X
    RISE  # the curvature that the step assumes
    W  # weight in the Laplacian
    PULL  # the potential drop that the arc has not yet answered
    DX  # before `direction`, the flow that the step would give if the potentials stood still
    DZL  # between `aim` and `direction`, what the step should leave of ZL if X stood still
    DZU

cdef enum:
    BINS = 257


# Reads and writes at the arcs' ends get loops of their own, so that many cache misses overlap.

def weigh(
    const int[::1] tail, const int[::1] head, const double[::1] potential, double least, double[:, ::1] s,
):
    """Set the weights, with curvature at least `least`, and leave the predictor's flows in DX."""
    cdef Py_ssize_t j
    with nogil:
        for j in range(tail.shape[0]):
            s[PULL, j] = potential[tail[j]] - potential[head[j]] - s[SLOPE, j]
        for j in range(tail.shape[0]):
            s[W, j] = 1 / max(s[RISE, j] + s[ZL, j] / s[SL, j] + s[ZU, j] / s[SU, j], least)
        for j in range(tail.shape[0]):
            s[DX, j] = s[X, j] + s[W, j] * s[PULL, j]
        s[DZL, :] = 0
        s[DZU, :] = 0


def aim(double target, double trust, double[:, ::1] s):
    """Aim each slack × multiplier at `target`, less `trust` times the predictor's second-order term.

    Leaves the corrector's flows in DX.
    """
    cdef Py_ssize_t j
    with nogil:
        for j in range(s.shape[1]):
            s[DZL, j] = (target - trust * s[DX, j] * s[DZL, j]) / s[SL, j]
        for j in range(s.shape[1]):
            s[DZU, j] = (target + trust * s[DX, j] * s[DZU, j]) / s[SU, j]
        for j in range(s.shape[1]):
            s[DX, j] = s[X, j] + s[W, j] * (s[PULL, j] + s[DZL, j] - s[DZU, j])


cdef struct Limits:
    # How many variables reach zero at each step length below 1, and the least such length.
    int[BINS] count
    double least


cdef inline void limit(Limits* limits, double value, double change) noexcept nogil:
    cdef double length
    if value + change < 0:
        length = value / -change
        limits.count[<int>(length * (BINS - 1)) if 0 < length < 1 else 0] += 1
        limits.least = min(limits.least, length)


cdef double longest(Limits* limits, int spared, double reach) noexcept nogil:
    cdef int k, passed = 0
    reach = min(reach * limits.least, 1.0)
    for k in range(BINS):
        passed += limits.count[k]
        if passed > spared:
            return min(max(limits.least, k / (BINS - 1.0)), reach)
    return reach


def direction(
    const int[::1] tail, const int[::1] head, const double[::1] change, int spared, double reach,
    double[:, ::1] s,
):
    """Complete the step from the `change` of potentials.

    Returns the longest primal and dual steps, up to 1, that take at most `spared` variables below zero
    and go at most `reach` times as far as the first allows; then Σ z ds, Σ s dz and Σ ds dz over slacks s
    and multipliers z; then Σ RISE × DX².
    """
    cdef Py_ssize_t j
    cdef double dx, dz, by_slack = 0, by_price = 0, by_both = 0, bend = 0
    cdef Limits primal, dual
    with nogil:
        memset(&primal, 0, sizeof(Limits))
        primal.least = 1
        dual = primal
        for j in range(tail.shape[0]):
            s[DX, j] = change[tail[j]] - change[head[j]]
        for j in range(tail.shape[0]):
            dx = s[DX, j] = s[W, j] * ((s[DX, j] + s[PULL, j]) + s[DZL, j] - s[DZU, j])
            bend += s[RISE, j] * dx * dx
            if s[SL, j] < INFINITY:
                dz = s[DZL, j] = s[DZL, j] - s[ZL, j] * (1 + dx / s[SL, j])
                limit(&primal, s[SL, j], dx)
                limit(&dual, s[ZL, j], dz)
                by_slack += s[ZL, j] * dx
                by_price += s[SL, j] * dz
                by_both += dx * dz
            if s[SU, j] < INFINITY:
                dz = s[DZU, j] = s[DZU, j] - s[ZU, j] * (1 - dx / s[SU, j])
                limit(&primal, s[SU, j], -dx)
                limit(&dual, s[ZU, j], dz)
                by_slack -= s[ZU, j] * dx
                by_price += s[SU, j] * dz
                by_both -= dx * dz
    return longest(&primal, spared, reach), longest(&dual, spared, reach), by_slack, by_price, by_both, bend


cdef inline double held_back(double value, double change, double keep) noexcept nogil:
    """The change, or less if it would take `value` nearly to zero or beyond."""
    return change if value + change >= 1e-3 * value else (keep - 1) * value


def advance(
    const double[::1] lower, const double[::1] upper, double primal, double dual, double keep,
    double[:, ::1] s,
):
    """Take the step, leaving the share `keep` of any variable that it would exhaust.

    Returns the new sums of slack × multiplier and of |flow × slope|, and the largest |flow|.
    """
    cdef Py_ssize_t j
    cdef double x, move, total = 0, stake = 0, largest = 0
    with nogil:
        for j in range(lower.shape[0]):
            move = -held_back(s[SU, j], -held_back(s[SL, j], primal * s[DX, j], keep), keep)
            x = s[X, j] + move
            s[V, j] += dual * (s[SLOPE, j] + s[RISE, j] * s[DX, j] - s[V, j])
            # Close to a bound the slack has more digits than the flow, and elsewhere fewer.
            if s[SL, j] < INFINITY:
                s[ZL, j] += held_back(s[ZL, j], dual * s[DZL, j], keep)
                if x - lower[j] > 1e-6 * fabs(lower[j]):
                    s[SL, j] = x - lower[j]
                else:
                    s[SL, j] += move
                    x = lower[j] + s[SL, j]
                total += s[SL, j] * s[ZL, j]
            if s[SU, j] < INFINITY:
                s[ZU, j] += held_back(s[ZU, j], dual * s[DZU, j], keep)
                if upper[j] - x > 1e-6 * fabs(upper[j]):
                    s[SU, j] = upper[j] - x
                else:
                    s[SU, j] -= move
                    x = upper[j] - s[SU, j]
                total += s[SU, j] * s[ZU, j]
            s[X, j] = x
            stake += fabs(x * s[SLOPE, j])
            largest = max(largest, fabs(x))
    return total, stake, largest
