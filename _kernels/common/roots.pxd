# The root of a decreasing function of one number, by Newton or secant steps within a bracket.
#
#     bracket = between(low, high)
#     while not narrow(&bracket, &x, value_at(x), newton_point_from(x)): pass
#
# Distances are counted in floats, so that halving one suits every scale and ends within 64 steps.

from libc.math cimport INFINITY, NAN, copysign, fabs, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy


cdef struct Bracket:
    double low
    double high
    double low_value  # NaN until that end has been tried
    double high_value
    double last_x  # the trial before, for the secant
    double last_value
    double last_step
    double reach  # of the last step that was not the guess


cdef inline Bracket between(double low, double high) noexcept nogil:
    return Bracket(low, high, NAN, NAN, NAN, NAN, INFINITY, 0)


cdef inline int64_t ordinal(double x) noexcept nogil:
    cdef int64_t bits
    cdef double size = fabs(x)
    memcpy(&bits, &size, 8)
    return -bits if x < 0 else bits


cdef inline double floats_between(double a, double b) noexcept nogil:
    if (a < 0) != (b < 0):
        return fabs(<double>ordinal(a) - <double>ordinal(b))
    return fabs(<double>(ordinal(a) - ordinal(b)))


cdef inline double towards(double x, double end, double floats) noexcept nogil:
    """So many floats on from `x`, stopping at zero and at `end`."""
    cdef int64_t at, bits
    cdef double size
    if x < 0 < end or end < 0 < x:
        end = 0
    if floats >= floats_between(x, end):
        return end
    at = ordinal(x) + (<int64_t>floats if end > x else -<int64_t>floats)
    bits = -at if at < 0 else at
    memcpy(&size, &bits, 8)
    return -size if at < 0 else size


cdef inline bint narrow(Bracket* b, double* x, double value, double guess) noexcept nogil:
    """Take the `value` at `x`, and move `x` to the next trial; or to the root, and return true.

    `guess` is where the caller expects the root, or NaN for the secant's. A `value` of zero or NaN ends
    the search. If the sign never changes, the root is the end that it points to.
    """
    # A bracket of so many floats is 1e-12 wide, and the last guess supplies the digits beyond.
    cdef double close = 4096, octave = 2.0**52
    cdef double here = x[0], end, room, step
    cdef bint tried, ahead
    if value == 0 or isnan(value):
        return True
    if isnan(guess) and fabs(b.last_value) < INFINITY:
        guess = here - value * ((here - b.last_x) / (value - b.last_value))
    b.last_x, b.last_value = here, value
    if value > 0:
        b.low, b.low_value, end, tried = here, value, b.high, not isnan(b.high_value)
    else:
        b.high, b.high_value, end, tried = here, value, b.low, not isnan(b.low_value)
    room, ahead = floats_between(here, end), b.low <= guess <= b.high and fabs(guess) < INFINITY
    if room == 0 or (tried and room <= close):
        x[0] = guess if ahead else here
        return True
    step = floats_between(here, guess) if ahead else octave
    if ahead and guess != end and step <= b.last_step / 2:
        if step <= close / 4:
            # A short step proves nothing beside a pole, so it overshoots, once, to close the bracket.
            x[0], b.last_step = towards(here, end, close / 2), -1
            return False
        x[0] = guess
    elif not tried and fabs(end) < INFINITY and (guess >= end if value > 0 else guess <= end):
        x[0] = end
    elif here == 0 and not tried:
        x[0] = copysign(min(1.0, fabs(end)), end)
    else:
        b.reach = max(4 * b.reach, 2 * step, close)
        step = min(b.reach, room / 2) if tried else b.reach
        # Zero gives no scale to step from.
        x[0] = towards(end, here, step) if here == 0 else towards(here, end, step)
    b.last_step = floats_between(here, x[0])
    return False
