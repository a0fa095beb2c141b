"""The arc-by-arc arithmetic of a primal-dual interior-point step.

`s` has a column for each arc and the rows named below. An absent bound has an infinite slack and a
zero multiplier.
"""

from libc.math cimport INFINITY, fabs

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
    DX
    DZL  # between `aim` and `direction`, what the step should leave of ZL if X stood still
    DZU


def weigh(
    const int[::1] tail, const int[::1] head, const double[::1] potential, double least, double[:, ::1] s,
    double[::1] rhs,
):
    """Set the weights, with curvature at least `least`, and add the predictor's inflow to `rhs`."""
    cdef Py_ssize_t j
    cdef double flow
    with nogil:
        for j in range(tail.shape[0]):
            s[W, j] = 1 / max(s[RISE, j] + s[ZL, j] / s[SL, j] + s[ZU, j] / s[SU, j], least)
            s[PULL, j] = potential[tail[j]] - potential[head[j]] - s[SLOPE, j]
            s[DZL, j] = s[DZU, j] = 0
            flow = s[X, j] + s[W, j] * s[PULL, j]
            rhs[tail[j]] -= flow
            rhs[head[j]] += flow


def aim(
    const int[::1] tail, const int[::1] head, double target, double trust, double[:, ::1] s, double[::1] rhs,
):
    """Aim each slack × multiplier at `target`, less `trust` times the predictor's second-order term."""
    cdef Py_ssize_t j
    cdef double flow
    with nogil:
        for j in range(tail.shape[0]):
            s[DZL, j] = (target - trust * s[DX, j] * s[DZL, j]) / s[SL, j]
            s[DZU, j] = (target + trust * s[DX, j] * s[DZU, j]) / s[SU, j]
            flow = s[X, j] + s[W, j] * (s[PULL, j] + s[DZL, j] - s[DZU, j])
            rhs[tail[j]] -= flow
            rhs[head[j]] += flow


def direction(const int[::1] tail, const int[::1] head, const double[::1] change, double[:, ::1] s):
    """Complete the step from the `change` of potentials.

    Returns the inverses of the longest primal and dual steps, then Σ z ds, Σ s dz and Σ ds dz over
    slacks s and multipliers z, then Σ RISE × DX².
    """
    cdef Py_ssize_t j
    cdef double dx, dz, ratio, primal = 0, dual = 0, by_slack = 0, by_price = 0, by_both = 0, bend = 0
    with nogil:
        for j in range(tail.shape[0]):
            dx = s[W, j] * ((change[tail[j]] - change[head[j]] + s[PULL, j]) + s[DZL, j] - s[DZU, j])
            s[DX, j] = dx
            bend += s[RISE, j] * dx * dx
            if s[SL, j] < INFINITY:
                ratio = dx / s[SL, j]
                dz = s[DZL, j] = s[DZL, j] - s[ZL, j] * (1 + ratio)
                primal = max(primal, -ratio)
                if -dz > dual * s[ZL, j]:
                    dual = -dz / s[ZL, j]
                by_slack += s[ZL, j] * dx
                by_price += s[SL, j] * dz
                by_both += dx * dz
            if s[SU, j] < INFINITY:
                ratio = dx / s[SU, j]
                dz = s[DZU, j] = s[DZU, j] - s[ZU, j] * (1 - ratio)
                primal = max(primal, ratio)
                if -dz > dual * s[ZU, j]:
                    dual = -dz / s[ZU, j]
                by_slack -= s[ZU, j] * dx
                by_price += s[SU, j] * dz
                by_both -= dx * dz
    return primal, dual, by_slack, by_price, by_both, bend


def advance(const double[::1] lower, const double[::1] upper, double primal, double dual, double[:, ::1] s):
    """Take the step, and return the new sum of slack × multiplier."""
    cdef Py_ssize_t j
    cdef double x, move, total = 0
    with nogil:
        for j in range(lower.shape[0]):
            move = primal * s[DX, j]
            x = s[X, j] + move
            s[V, j] += dual * (s[SLOPE, j] + s[RISE, j] * s[DX, j] - s[V, j])
            # Close to a bound the slack has more digits than the flow, and elsewhere fewer.
            if s[SL, j] < INFINITY:
                s[ZL, j] += dual * s[DZL, j]
                if x - lower[j] > 1e-6 * fabs(lower[j]):
                    s[SL, j] = x - lower[j]
                else:
                    s[SL, j] += move
                    x = lower[j] + s[SL, j]
                total += s[SL, j] * s[ZL, j]
            if s[SU, j] < INFINITY:
                s[ZU, j] += dual * s[DZU, j]
                if upper[j] - x > 1e-6 * fabs(upper[j]):
                    s[SU, j] = upper[j] - x
                else:
                    s[SU, j] -= move
                    x = upper[j] - s[SU, j]
                total += s[SU, j] * s[ZU, j]
            s[X, j] = x
    return total
