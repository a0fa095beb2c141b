"""The whole problem in one piece. Each function builds its matrices free of charge."""

from functools import cache

import numpy as np
import scipy.sparse as sp

import pricewise as pw
from tests.decompose.whole import Blocks, for_clarabel

TOL = 1e-6

FAMILIES = {
    "QPs of 100 variables, 10 resources": lambda count: pw.gallery.shared_resources(count, 100, 10),
    "QPs of 15 variables, 5 resources": lambda count: pw.gallery.shared_resources(count),
    "LPs of 40 variables, 5 resources": lambda count: pw.gallery.shared_resources(count, 40, linear=True),
    "QPs of 40 variables, 2 nets each": lambda count: pw.gallery.shared_nets(count, 40, count * 2 // 5),
    "two-stage LP scenarios": pw.gallery.two_stage_program,
}


@cache
def case(family, count):
    return Blocks.of(FAMILIES[family](count))


def clarabel(family, count):
    solve = for_clarabel(case(family, count).matrices(), TOL)
    return lambda: np.array(solve().x)


def piqp(family, count):
    import piqp

    P, q, G, h, A, b, lb, ub = case(family, count).matrices()
    P, G, A = map(sp.csc_matrix, (P, G, A))

    def solve():
        solver = piqp.SparseSolver()
        solver.settings.eps_duality_gap_rel = TOL
        solver.setup(P, q, A, b, G, None, h, lb, ub)
        solver.solve()
        return np.array(solver.result.x)

    return solve


def highs(family, count):
    import highspy

    _, q, G, h, A, b, lb, ub = case(family, count).matrices()
    rows, low, high = sp.vstack([G, A], "csr"), np.r_[np.full(len(h), -np.inf), b], np.r_[h, b]

    def solve():
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.addVars(len(q), lb, ub)
        solver.changeColsCost(len(q), np.arange(len(q)), q)
        solver.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        solver.run()
        return np.array(solver.getSolution().col_value)

    return solve
