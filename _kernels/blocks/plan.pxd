# What the analysis of a pattern tells its factorisations.
#
# A pattern's nodes are its variables, then its rows, then its border: the master's nodes that it touches.
# The border is never eliminated. The factor L is stored in panels, which are runs of columns with the same
# rows below them. A panel is row-major: a `top` of as many rows as columns (a supernode), or of one row
# that holds the diagonal (columns that do not touch each other), then the rows below.

from libc.stdint cimport int32_t


cdef enum:
    THIN = 16

cdef struct Pattern:
    int32_t variables, own, size  # where the variables, the rows and the border end
    int32_t width  # how many blocks go side by side: 1 or LANES
    int32_t first_edge, edges

cdef struct Panel:
    int32_t columns, top, below, bordering  # the last `bordering` of the rows below are the border's
    int32_t nodes  # where the plan lists its columns' nodes, then those of the rows below
    int32_t values  # where it starts in L
    # Where the plan lists the panels that it updates. Each is: how many of the rows left are that panel's
    # columns, where it starts in L, its number of columns, and the row in it of each row left.
    # A thin panel lists instead the place in L of each product, column by column.
    int32_t updates

# A plan is this header, the panels, and the lists that they point to, all as one run of int32.
cdef struct Plan:
    int32_t panels, storage
    int32_t largest  # the most entries below the top of a panel
    int32_t pivots, entries  # where it lists the place in L of each node's diagonal, and of each edge


cdef inline Panel* panels_of(const Plan* plan) noexcept nogil:
    return <Panel*>(plan + 1)


cdef inline bint is_thin(const Panel* panel) noexcept nogil:
    return panel.columns == 1 and panel.below <= THIN
