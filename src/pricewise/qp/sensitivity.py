"""How the solution of a strictly convex QP moves with its linear costs."""

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Vector
from .active_set import ActiveSet
from .attempts import Attempts
from .program import dense, times
from .scaling import Scaling

# A row or a bound this near, in the scaled program and beside its own terms, is taken to bind.
_BINDING = 1e-8
# A little give in the constraints lets dependent ones be factorised.
_GIVE = 1e-11


def sensitivity(scaling: Scaling, x: Vector, chosen: Indices, attempts: Attempts | None) -> Vector:
    """dx/dq among the `chosen` variables. If `attempts` found x, their factors may already hold it."""
    from scipy.sparse.linalg import splu

    if attempts is not None and isinstance(solver := attempts.answered, ActiveSet) and solver.factors:
        return solver.factors.sensitivity(chosen, attempts.scaling.columns)
    program, units, x = scaling.program, scaling.columns[chosen], x / scaling.columns
    assert program.P is not None
    values, terms = times(program.rows, x)
    held = np.minimum(program.high - values, values - program.low) <= _BINDING * (1 + terms)
    held |= program.low == program.high
    pinned = np.minimum(program.ub - x, x - program.lb) <= _BINDING * (1 + np.abs(x))
    stiffness = float(np.median(program.diagonal[program.diagonal > 0]))
    right = np.zeros((len(x) + held.sum() + pinned.sum(), len(chosen)))
    right[chosen, np.arange(len(chosen))] = -units / stiffness
    if program.is_dense:
        normals = np.vstack([dense(program.rows)[held], np.eye(len(x))[pinned]])
        parts = [[dense(program.P) / stiffness, normals.T], [normals, -_GIVE * np.eye(len(normals))]]
        return np.linalg.solve(np.block(parts), right)[chosen] * units[:, None]
    normals = sp.vstack([program.rows.csr()[held], sp.eye_array(len(x), format="csr")[pinned]])
    parts = [[program.P.csr() / stiffness, normals.T], [normals, -_GIVE * sp.eye_array(normals.shape[0])]]
    return splu(sp.block_array(parts, format="csc")).solve(right)[chosen] * units[:, None]
