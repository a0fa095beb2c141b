# What the interior-point method keeps for each node, and what a pass reports. barrier.pxd has the notation.

cdef enum Field:
    POINT  # x or y
    STEP
    SCALE
    COST
    CURVATURE  # the diagonal of the KKT matrix without the barrier
    BOUND  # this and the next four have one field for each side
    SLACK = BOUND + 2
    DUAL = SLACK + 2
    GAP = DUAL + 2
    SECOND_ORDER = GAP + 2
    RESIDUAL = SECOND_ORDER + 2
    THETA  # the barrier's part of the diagonal: θ, or -1 / θ for a row
    OFFSET  # dv of a row when dy = 0
    FORWARD  # the right-hand side after the forward solve
    FIELDS

cdef enum Figure:
    # Sums. The doubt is what the residuals are worth, and the next three are how a step changes the products.
    PRODUCTS, OBJECTIVE, DOUBT, BY_PRIMAL, BY_DUAL, BY_BOTH
    # Maxima. A fall is the share of a slack or multiplier that a whole step would take.
    PRIMAL_ERROR, DUAL_ERROR, PRIMAL_FALL, DUAL_FALL
    FIGURES
