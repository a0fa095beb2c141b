"""The formulas of common/costs.pxd over all arcs."""

from cython.parallel cimport prange

from common.costs cimport answer, chord, curvature, slope, value
from flow.spans cimport crew


def derivative(
    const signed char[::1] kind, const double[:, ::1] shape, int order, const double[::1] flow,
    double[::1] out, int threads,
):
    """Each arc's cost (`order` 0), slope (1) or curvature (2)."""
    cdef Py_ssize_t j, arcs = kind.shape[0]
    for j in prange(arcs, nogil=True, num_threads=crew(arcs, threads)):
        if order == 0:
            out[j] = value(kind[j], &shape[j, 0], flow[j])
        elif order == 1:
            out[j] = slope(kind[j], &shape[j, 0], flow[j])
        else:
            out[j] = curvature(kind[j], &shape[j, 0], flow[j])


def respond(
    const signed char[::1] kind, const double[:, ::1] shape, const double[::1] lower,
    const double[::1] upper, const double[::1] drop, double[::1] flow, double[::1] conjugate, int threads,
):
    """The flow in the bounds that maximises drop × flow - cost, and that maximum."""
    cdef Py_ssize_t j, arcs = kind.shape[0]
    for j in prange(arcs, nogil=True, num_threads=crew(arcs, threads)):
        answer(kind[j], &shape[j, 0], lower[j], upper[j], drop[j], 0, &flow[j], &conjugate[j])


def chords(
    const signed char[::1] kind, const double[:, ::1] shape, const double[::1] flow,
    const double[::1] marginal, double[::1] slopes, double[::1] rise, int threads,
):
    """The slope at `flow`, and its mean rate of change from there to where it equals `marginal`."""
    cdef Py_ssize_t j, arcs = kind.shape[0]
    for j in prange(arcs, nogil=True, num_threads=crew(arcs, threads)):
        chord(kind[j], &shape[j, 0], flow[j], marginal[j], &slopes[j], &rise[j])
