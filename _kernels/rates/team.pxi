# How many threads run the parts of a job. It changes the time and never the result.
#
# OpenMP's threads spin as they wait, which is fastest while each has a core. On a busy machine the spinning
# keeps the awaited thread off its core, and a solve can take tens of times longer. So when the system keeps
# preempting this process, one thread does all the parts for a while. Sleeping at once instead would halve
# the speed on a virtual machine, whose host is slow to give back a core that went idle.

cdef extern from *:
    """
    #if defined(_OPENMP) && (defined(__unix__) || defined(__APPLE__))
    #include <omp.h>
    #include <sys/resource.h>

    static int pw_team(int parts) {
        static _Thread_local double looked, alone_until;
        static _Thread_local long preempted;
        struct rusage usage;
        double now;
        if (parts == 1) return 1;
        now = omp_get_wtime();
        if (now > looked + 0.02 && getrusage(RUSAGE_SELF, &usage) == 0) {
            /* A thread that shares its core is preempted over a hundred times a second. */
            if (usage.ru_nivcsw - preempted > parts * (1 + 40 * (now - looked))) alone_until = now + 0.2;
            looked = now;
            preempted = usage.ru_nivcsw;
        }
        return now < alone_until ? 1 : parts;
    }
    #else
    #define pw_team(parts) (parts)
    #endif
    """
    int team "pw_team"(int parts) noexcept nogil
