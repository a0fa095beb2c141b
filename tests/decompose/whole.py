"""Block problems as plain data: random ones, their solve in one piece, and a check of any answer."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import pricewise as pw


@dataclass
class Blocks:
    """`blocks` are keyword arguments of QP, with dense matrices and every key present."""

    blocks: list
    use: list
    limit: np.ndarray
    equal: np.ndarray
    nets: list
    store: object = field(default=np.asarray)

    def problem(self):
        def stored(block):
            return {k: self.store(v) if k in "PGA" and v is not None else v for k, v in block.items()}

        resources = pw.Resources([self.store(u) for u in self.use], self.limit, self.equal)
        return pw.Decomposition(
            [pw.subsystems.QP(**stored(b)) for b in self.blocks], nets=self.nets, resources=resources
        )

    @classmethod
    def of(cls, problem):
        """The data behind a problem of QP or PiecewiseLinear subsystems, the latter in epigraph form."""
        coupling, blocks, use = problem._coupling, [], []
        nets = np.full(coupling.offsets[-1], -1)
        nets[coupling.pinned] = coupling.pin_net
        rows = coupling.per_port(coupling.dual.index)
        for each, own, matrix in zip(problem.subsystems, rows, coupling.uses, strict=True):
            data, equal = each._data, each._data.low == each._data.high
            own_rows = data.rows.csr().toarray()
            block = {
                "G": own_rows[~equal],
                "h": data.high[~equal],
                "A": own_rows[equal],
                "b": data.high[equal],
            }
            blocks.append(
                {
                    "P": data.P and data.P.csr().toarray(),
                    "q": data.q,
                    "lb": data.lb,
                    "ub": data.ub,
                    "public": data.public,
                    **block,
                }
            )
            use.append(np.equal.outer(np.arange(len(coupling.limit)), own) @ matrix.toarray())
        return cls(
            blocks, use, coupling.limit, coupling.equal, coupling.per_public(nets), lambda matrix: matrix
        )

    def matrices(self):
        """P, q, G, h, A, b, lb and ub of the whole, with sparse matrices."""
        get = {key: [block[key] for block in self.blocks] for key in self.blocks[0]}
        get["P"] = [
            np.zeros((len(q),) * 2) if P is None else P for P, q in zip(get["P"], get["q"], strict=True)
        ]
        get["pick"] = [np.eye(len(block["q"]))[block["public"]] for block in self.blocks]
        P, G, A, pick = (
            sp.block_diag(list(map(sp.csr_array, get[key])), "csr") for key in ("P", "G", "A", "pick")
        )
        use, net = sp.csr_array(np.hstack(self.use)) @ pick, np.concatenate(self.nets)
        pins = np.argsort(net, kind="stable")[np.count_nonzero(net < 0) :]
        tied = np.diff(net[pins]) == 0
        ties = pick[pins[1:][tied]] - pick[pins[:-1][tied]]
        G, A = sp.vstack([G, use[~self.equal]], "csr"), sp.vstack([A, use[self.equal], ties], "csr")
        h = np.concatenate([*get["h"], self.limit[~self.equal]])
        b = np.concatenate([*get["b"], self.limit[self.equal], np.zeros(ties.shape[0])])
        return P, np.concatenate(get["q"]), G, h, A, b, *map(np.concatenate, (get["lb"], get["ub"]))

    def optimum(self):
        """The optimal value: inf if infeasible, -inf if unbounded."""
        P, q, G, h, A, b, lb, ub = whole = self.matrices()
        if linprog(0 * q, G, h, A, b, np.c_[lb, ub]).status == 2:
            return np.inf
        box = np.c_[np.where(np.isinf(lb), -1, 0), np.where(np.isinf(ub), 1, 0)]
        if linprog(q, G, 0 * h, sp.vstack([A, P]), np.zeros(len(b) + len(q)), box).fun < -1e-7:
            return -np.inf
        if not P.nnz:
            return linprog(q, G, h, A, b, np.c_[lb, ub]).fun
        return for_clarabel(whole, 1e-10)().obj_val

    def cost_and_violation(self, x):
        P, q, G, h, A, b, lb, ub = self.matrices()
        x = np.concatenate(x)
        return q @ x + x @ (P @ x) / 2, np.r_[G @ x - h, abs(A @ x - b), lb - x, x - ub, 0].max()

    def check(self, result, tol=1e-6):
        """Hold a result to the solve in one piece."""
        best = self.optimum()
        expected = {np.inf: "infeasible", -np.inf: "unbounded"}.get(best, "optimal")
        assert result.status == expected, f"{expected}, but {result.message}"
        if expected != "infeasible":
            cost, violation = self.cost_and_violation(result.x)
            assert violation <= 1e-7 * max(1, abs(np.concatenate(result.x)).max()), violation
        if expected == "optimal":
            assert abs(result.objective - cost) <= 1e-9 * (1 + abs(cost)), (result.objective, cost)
            assert abs(cost - best) <= 2 * tol * abs(best) + 0.1 * tol, (cost, best)
            assert result.bound <= best + 1e-8 * (1 + abs(best)), (result.bound, best)
        if expected == "unbounded":
            P, q, G, _, A, _, lb, ub = self.matrices()
            ray = result.certificate.direction
            assert q @ ray < 0
            assert (
                np.r_[abs(P @ ray), G @ ray, abs(A @ ray), -ray[lb > -np.inf], ray[ub < np.inf]].max() < 1e-7
            )

    def rescaled(self, x=1.0, cost=1.0, rows=1.0):
        """The same problem with x, the costs and the resources multiplied by these."""
        blocks = [
            {**b, "P": None if b["P"] is None else b["P"] * cost / x**2, "q": b["q"] * cost / x}
            | {key: b[key] * x for key in ("h", "b", "lb", "ub")}
            for b in self.blocks
        ]
        rows = np.broadcast_to(rows, self.limit.shape)
        use = [u * rows[:, None] / x for u in self.use]
        return Blocks(blocks, use, self.limit * rows, self.equal, self.nets, self.store)


def for_clarabel(whole, tol):
    """A function that sets Clarabel up on the whole problem and solves it."""
    import clarabel

    P, q, G, h, A, b, lb, ub = whole
    identity, ends = sp.eye_array(len(q)), np.r_[b, h, ub, -lb]
    rows = sp.csc_matrix(sp.vstack([A, G, identity, -identity], "csr")[np.isfinite(ends)])
    upper, ends = sp.csc_matrix(sp.triu(P)), ends[np.isfinite(ends)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = tol
    settings.tol_feas = min(tol, 1e-8)
    cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(len(ends) - len(b))]
    return lambda: clarabel.DefaultSolver(upper, q, rows, ends, cones, settings).solve()


def untidy(seed, kind=None, solvable=False):
    """A small problem with any mix of couplings, ties, free variables, and flat or missing curvature."""
    rng = np.random.default_rng(seed)
    kind = kind or rng.choice(["linear", "strict", "mixed"])
    whole_numbers = rng.random() < 0.4

    def draw(*shape):
        if whole_numbers:
            return rng.integers(-2, 3, shape).astype(float)
        return rng.normal(size=shape)

    rows, net_count = [(rng.integers(1, 6), 0), (0, rng.integers(1, 5)), rng.integers(1, 4, 2)][
        rng.integers(3)
    ]
    z, open_share = draw(net_count), 0 if solvable else rng.choice([0, 0.2, 0.7])
    blocks, use, nets, used = [], [], [], np.zeros(rows)
    for _ in range(rng.integers(1, 7)):
        n = rng.integers(1, 7)
        public = rng.permutation(n)[: rng.integers(1, n + 1)]
        nets.append(rng.integers(-1, net_count, len(public)))
        x = draw(n)
        x[public[nets[-1] >= 0]] = z[nets[-1][nets[-1] >= 0]]
        root = draw(n, n if kind == "strict" else 0 if kind == "linear" else rng.integers(n + 1))
        P = root @ root.T + 0.1 * (kind == "strict") * np.eye(n)
        G, A = draw(rng.integers(2 * n), n), draw(rng.integers(n // 2 + 1) * rng.integers(2), n)
        lb, ub = (x + sign * np.where(rng.random(n) < open_share, np.inf, abs(draw(n))) for sign in (-1, 1))
        constraints = {"G": G, "h": G @ x + abs(draw(len(G))), "A": A, "b": A @ x, "lb": lb, "ub": ub}
        blocks.append({"P": P if P.any() else None, "q": draw(n), "public": public, **constraints})
        use.append(draw(rows, len(public)) * (rng.random((rows, 1)) < 0.8))
        used += use[-1] @ x[public]
    equal = rng.random(rows) < 0.3
    limit = used + ~equal * abs(draw(rows)) / 2
    if not solvable and rng.random() < 0.25:
        limit -= 4 * abs(draw(rows))
    return Blocks(blocks, use, limit, equal, nets, sp.csr_array if rng.random() < 0.3 else np.asarray)
