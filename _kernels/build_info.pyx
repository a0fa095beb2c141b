"""How the kernels were built, and what their OpenMP runtime sees."""

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define PW_PROCESSORS omp_get_num_procs()
    #else
    #define PW_PROCESSORS 0
    #endif
    """
    int PW_PROCESSORS


def openmp_cores():
    """The cores that OpenMP's threads may use; 0 without OpenMP."""
    return PW_PROCESSORS


OPENMP = openmp_cores() > 0
