"""What a point and its multipliers prove about a convex program, a row and a variable at a time.

These loops are so short that they keep the GIL: with other threads waiting, getting it back costs more.
"""

from libc.math cimport INFINITY, fabs


def rows(const double[::1] values, const double[::1] low, const double[::1] high, const double[::1] norms,
         Py_ssize_t cone_rows, double[::1] multipliers):
    """Zero the multipliers of infinite ends; return (Σ multiplier × slack, worst excess, largest force).

    The first `cone_rows` rows belong to cones: any multiplier meets `high`, and no excess is measured.
    Excesses are divided by the rows' norms, and forces are multipliers times them.
    """
    cdef Py_ssize_t i
    cdef double end, loss = 0, excess = 0, force = 0
    for i in range(values.shape[0]):
        end = high[i] if multipliers[i] > 0 or i < cone_rows else low[i]
        if fabs(end) == INFINITY:
            multipliers[i] = 0
        else:
            loss += multipliers[i] * (end - values[i])
            force = max(force, fabs(multipliers[i]) * norms[i])
        if i >= cone_rows:
            excess = max(excess, max(values[i] - high[i], low[i] - values[i]) / norms[i])
    return loss, excess, force


def variables(const double[::1] x, const double[::1] lb, const double[::1] ub, const double[::1] slope,
              double noise, double reach):
    """How far a linear function with this `slope` falls from x within the bounds.

    A slope that is rounding error, beside `noise`, runs for `reach` where the bound is far or missing.
    """
    cdef Py_ssize_t j
    cdef double room, loss = 0
    for j in range(x.shape[0]):
        room = x[j] - lb[j] if slope[j] > 0 else ub[j] - x[j]
        if room > 1e3 * reach and fabs(slope[j]) <= (1e-13 if room < INFINITY else 1e-7) * noise:
            room = reach
        loss += fabs(slope[j]) * room
    return loss


def clip(double[::1] x, const double[::1] lb, const double[::1] ub):
    """Move x into its bounds, and return its largest magnitude."""
    cdef Py_ssize_t j
    cdef double reach = 0
    for j in range(x.shape[0]):
        if x[j] < lb[j]:
            x[j] = lb[j]
        elif x[j] > ub[j]:
            x[j] = ub[j]
        reach = max(reach, fabs(x[j]))
    return reach
