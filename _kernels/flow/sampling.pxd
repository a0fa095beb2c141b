# Seeded random numbers, by Knuth's linear congruential generator.

from libc.stdint cimport uint64_t


cdef inline double uniform(uint64_t* state) noexcept nogil:
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return <double><long long>(state[0] >> 11) * (1.0 / 9007199254740992.0)
