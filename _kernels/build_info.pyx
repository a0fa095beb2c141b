"""How the kernels were built."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define PW_OPENMP (omp_get_num_procs() > 0)
    #else
    #define PW_OPENMP 0
    #endif
    """
    bint PW_OPENMP

# The call also makes this module the one that loads the OpenMP runtime.
OPENMP = PW_OPENMP
