"""How the kernels were built."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #define PW_OPENMP 1
    #else
    #define PW_OPENMP 0
    #endif
    """
    bint PW_OPENMP

OPENMP = PW_OPENMP
