# Natural logarithms in a loop that the compiler can vectorise, which a call to libm's would prevent.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef enum:
    BLOCK = 256  # numbers are taken in blocks, which stay in the fastest cache and keep sums accurate


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double value
    memcpy(&value, &bits, 8)
    return value


cdef inline bint logarithms(double* z, Py_ssize_t count) noexcept nogil:
    """Replace a block of z by log z, to a few units in the last place; false unless all are normal and > 0.

    With z = 2ᵉ m and √½ ≤ m < √2, log z = e log 2 + 2 (s + s³/3 + s⁵/5 + …), where s = (m - 1) / (m + 1).
    """
    cdef uint64_t bits, exponent, faults = 0, one = bits_of(1.0), lift = one - bits_of(0.7071067811865476)
    cdef double m, s, t, u, v, integers = 4503599627370496.0
    cdef double powers[BLOCK]
    cdef Py_ssize_t k
    # Two short loops overlap their iterations far better than one long one.
    for k in range(count):
        bits = bits_of(z[k])
        faults |= ((bits >> 52) - 1) | ((bits >> 52) + 1)
        exponent = (bits + lift) >> 52
        m = from_bits(bits + one - (exponent << 52))
        # The last bits of 2⁵² count units, which converts the exponent without an instruction for it.
        powers[k] = (from_bits(bits_of(integers) | exponent) - (integers + 1023)) * 0.6931471805599453
        z[k] = (m - 1) / (m + 1)
    for k in range(count):
        s = z[k]
        t = s * s
        u = t * t
        v = u * u
        m = (2. / 3 + t * (2. / 5)) + u * (2. / 7 + t * (2. / 9))
        m += v * ((2. / 11 + t * (2. / 13)) + u * (2. / 15 + t * (2. / 17)) + v * (2. / 19))
        z[k] = powers[k] + (2 * s + s * t * m)
    return faults < 2048
