# Hints to the compiler and the processor. None changes a result.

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
