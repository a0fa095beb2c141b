# Work is cut into a fixed number of parts, and their sums are added in order, so that results
# repeat bit for bit. One part runs outside OpenMP, whose smallest region costs a system call.

from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs, pow
from libc.stdint cimport int32_t, int64_t

import numpy as np

include "team.pxi"

cdef extern from *:
    """
    #ifdef __GNUC__
    #define PW_KEEP_SCALAR() __asm__ volatile("")
    #define PW_PREFETCH(address) __builtin_prefetch(address)
    #else
    #define PW_KEEP_SCALAR()
    #define PW_PREFETCH(address)
    #endif
    """
    # GCC builds vectors of scattered reads out of shuffles, which takes twice as long as plain loads.
    void keep_scalar "PW_KEEP_SCALAR"() noexcept nogil
    void prefetch "PW_PREFETCH"(const void* address) noexcept nogil

cdef enum:
    MOST_PARTS = 64
    # With fewer matrix entries each, two threads were measured to gain nothing over one.
    ENTRIES_PER_PART = 20000


cdef inline int count_parts(Py_ssize_t entries, int threads) noexcept nogil:
    return <int>max(1, min(entries // ENTRIES_PER_PART, <Py_ssize_t>min(threads, MOST_PARTS)))


cdef inline Py_ssize_t edge(Py_ssize_t size, int part, int parts) noexcept nogil:
    """Where a part starts among `size` items."""
    return <Py_ssize_t>(<int64_t>size * part // parts)


cdef inline double total(const double* partial, int parts) noexcept nogil:
    cdef double result = 0
    cdef int t
    for t in range(parts):
        result += partial[t]
    return result


cdef inline double largest(const double* partial, int parts) noexcept nogil:
    cdef double result = 0
    cdef int t
    for t in range(parts):
        result = max(result, partial[t])
    return result
