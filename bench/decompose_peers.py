"""The block models, and general solvers on each in one piece. A peer's matrices are built free of charge."""

from functools import lru_cache, partial

import numpy as np
import scipy.sparse as sp

import pricewise as pw
from bench import decompose_models as models

TOL = 1e-6
SEED = 7

LARGE = {
    "a week's dispatch, LP": partial(models.dispatch, 168, 300, 30),
    "a week's dispatch, QP": partial(models.dispatch, 168, 300, 30, quadratic=True),
    "car charging, LP": partial(models.ev_fleet, 2000, 96),
    "car charging, QP": partial(models.ev_fleet, 2000, 96, wear=0.002),
    "production planning, LP": partial(models.production, 1000, 26, 4),
    "scenarios, LP": partial(models.two_stage, 1000, 10, 15),
    "power areas, LP": partial(models.power_areas, 30, 40, 12),
    "portfolios, QP": partial(models.portfolios, 500, 100, 6),
    "commodities, LP": partial(models.multicommodity, 100, 200),
    "dense QPs": partial(models.dense, 2000, 15),
    "dense LPs": partial(models.dense, 500, 40, linear=True),
}
SMALL = {
    "a day's dispatch, QP": partial(models.dispatch, 24, 10, 2, quadratic=True),
    "a few scenarios, LP": partial(models.two_stage, 20, 5, 8),
    "a few cars, LP": partial(models.ev_fleet, 10, 24),
    "a few commodities, LP": partial(models.multicommodity, 20, 10),
}


@lru_cache(1)
def model(name):
    return (LARGE | SMALL)[name](seed=SEED)


def decomposition(model):
    shared = pw.Resources(model["use"], model["limit"], model["equal"]) if "use" in model else None
    blocks = [pw.subsystems.QP(**block) for block in model["blocks"]]
    return pw.Decomposition(blocks, nets=model.get("nets"), resources=shared)


def cost_and_violation(whole, x):
    """The violation is the worst of any row or bound, as a share of its terms."""
    P, q, rows, low, high, lb, ub = whole
    values, size = rows @ x, np.abs(x) + 1e-2
    broken = np.maximum(low - values, values - high) / (abs(rows) @ size + 1e-300)
    cost = q @ x + (0 if P is None else x @ (P @ x) / 2)
    return cost, max(broken.max(), (np.maximum(lb - x, x - ub) / size).max())


def clarabel(whole):
    import clarabel

    P, q, rows, low, high, lb, ub = whole
    rows, low, high = sp.vstack([rows, sp.eye_array(len(q))], format="csr"), np.r_[low, lb], np.r_[high, ub]
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    A, b = (
        sp.csc_matrix(sp.vstack([rows[equal], rows[above], -rows[below]])),
        np.r_[high[equal], high[above], -low[below]],
    )
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    P, settings = sp.csc_matrix((len(q), len(q)) if P is None else sp.triu(P)), clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel = False, TOL
    return lambda: np.array(clarabel.DefaultSolver(P, q, A, b, cones, settings).solve().x)


def piqp(whole):
    import piqp

    P, q, rows, low, high, lb, ub = whole
    equal, P = low == high, sp.csc_matrix((len(q), len(q)) if P is None else P)
    A, G = sp.csc_matrix(rows[equal]), sp.csc_matrix(rows[~equal])

    def solve():
        solver = piqp.SparseSolver()
        solver.settings.eps_duality_gap_rel = TOL
        solver.setup(P, q, A, high[equal], G, low[~equal], high[~equal], lb, ub)
        solver.solve()
        return np.array(solver.result.x)

    return solve


def highs(whole, method):
    import highspy

    _, q, rows, low, high, lb, ub = whole

    def solve():
        solver = highspy.Highs()
        for option, value in {"output_flag": False, "solver": method, "run_crossover": "off"}.items():
            solver.setOptionValue(option, value)
        solver.setOptionValue("ipm_optimality_tolerance", TOL)
        solver.addVars(len(q), lb, ub)
        solver.changeColsCost(len(q), np.arange(len(q), dtype=np.int32), q)
        solver.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        solver.run()
        return np.array(solver.getSolution().col_value)

    return solve
