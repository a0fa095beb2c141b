"""Ways of writing a model that must not change its answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pricewise as pw
from pricewise.subsystems import QP
from tests.decompose.whole import untidy

WAYS = [{}, {"method": "bundle", "side": "dual"}, {"method": "bundle", "side": "primal"}]


def each_block(case, change):
    return replace(case, blocks=[{**block, **change(block)} for block in case.blocks])


def widened(block, q, G, A, lb=0.0):
    """More variables, with these costs and columns, at the end of a block."""
    P = None if block["P"] is None else np.pad(block["P"], (0, len(q)))
    return {
        "P": P, "q": np.r_[block["q"], q], "G": np.c_[block["G"], G], "A": np.c_[block["A"], A],
        "lb": np.r_[block["lb"], np.full(len(q), lb)], "ub": np.r_[block["ub"], np.full(len(q), np.inf)],
    }  # fmt: skip


def rescaled_rows(case, rng):
    def change(block):
        g, a = (10.0 ** rng.integers(-6, 7, len(block[key])) for key in "hb")
        return {
            "G": g[:, None] * block["G"],
            "h": g * block["h"],
            "A": a[:, None] * block["A"],
            "b": a * block["b"],
        }

    return each_block(case.rescaled(rows=10.0 ** rng.integers(-6, 7, len(case.limit))), change)


def rescaled_columns(case, rng):
    net_units, blocks, use = 10.0 ** rng.integers(-4, 5, 9), [], []
    for block, own, nets in zip(case.blocks, case.use, case.nets, strict=True):
        u = 10.0 ** rng.integers(-4, 5, len(block["q"]))
        u[block["public"][nets >= 0]] = net_units[nets[nets >= 0]]
        P = None if block["P"] is None else block["P"] * np.outer(u, u)
        blocks.append(
            block | {"P": P} | {k: block[k] * u for k in "qGA"} | {k: block[k] / u for k in ("lb", "ub")}
        )
        use.append(own * u[block["public"]])
    return replace(case, blocks=blocks, use=use)


def idle_large_variable(case, rng):
    def change(block):
        wide = widened(block, [0.0], np.zeros(len(block["h"])), np.zeros(len(block["b"])))
        return wide | {"A": np.vstack([wide["A"], np.r_[block["q"], 1]]), "b": np.r_[block["b"], budget]}

    budget = 10.0 ** rng.integers(6, 12)
    return each_block(case, change)


def unpaid_penalty(case, rng):
    def change(block):
        rows = len(block["h"])
        return widened(block, np.full(rows, fine), -np.eye(rows), np.zeros((len(block["b"]), rows)))

    fine = 10.0 ** rng.integers(6, 13)
    return each_block(case, change)


def slack_huge_limits(case, rng):
    """Each block's bounds become rows, and huge bounds, a huge row and a huge resource are added."""

    def change(block):
        eye = np.eye(len(block["q"]))
        G, h = (
            np.vstack([block["G"], eye, -eye, eye.sum(0)]),
            np.r_[block["h"], block["ub"], -block["lb"], huge],
        )
        return {"G": G, "h": h, "lb": np.full(len(eye), -huge), "ub": np.full(len(eye), huge)}

    huge = 10.0 ** rng.integers(9, 31)
    use = [np.vstack([own, np.ones(own.shape[1])]) for own in case.use]
    return replace(
        each_block(case, change), use=use, limit=np.r_[case.limit, huge], equal=np.r_[case.equal, False]
    )


@pytest.mark.parametrize(
    "rewrite", [rescaled_rows, rescaled_columns, idle_large_variable, unpaid_penalty, slack_huge_limits]
)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), options=st.sampled_from(WAYS))
def test_the_answer_does_not_depend_on_the_wording(rewrite, seed, options):
    plain = untidy(seed, solvable=True)
    best, case = plain.optimum(), rewrite(plain, np.random.default_rng(seed))
    result = case.problem().solve(**options)
    assert result.success, result.message
    assert result.objective == pytest.approx(best, rel=2e-6, abs=1e-8)
    assert result.bound <= best + 1e-8 * (1 + abs(best))

    _, _, G, h, A, b, lb, ub = case.matrices()
    x = np.concatenate(result.x)
    assert (lb <= x).all() and (x <= ub).all()
    assert (G @ x - h <= 1e-8 * (abs(G) @ abs(x) + abs(h))).all()
    assert (abs(A @ x - b) <= 1e-8 * (abs(A) @ abs(x) + abs(b))).all()


@pytest.mark.parametrize("options", WAYS)
def test_a_penalty_that_is_paid_counts_in_full(options):
    plants = [QP(None, [price, 1e9], lb=0, ub=[100, np.inf], public=[0, 1]) for price in (2, 5)]
    result = pw.Decomposition(plants, resources=pw.Resources([[[1, 1]]] * 2, 201, equal=True)).solve(
        **options
    )
    assert result.success and result.objective == pytest.approx(1e9 + 700, rel=1e-6)


@pytest.mark.parametrize("options", WAYS)
def test_singular_costs_of_free_variables(options):
    rng = np.random.default_rng(0)
    Ps, qs = [root.T @ root for root in rng.normal(size=(3, 2, 4))], rng.normal(size=(3, 4))
    parts = [QP(P, q, public=range(4)) for P, q in zip(Ps, qs, strict=True)]
    result = pw.Decomposition(parts, nets=[range(4)] * 3).solve(**options)
    assert result.success
    assert result.objective == pytest.approx(-sum(qs) @ np.linalg.solve(sum(Ps), sum(qs)) / 2, rel=2e-6)


@pytest.mark.parametrize("options", WAYS)
def test_a_large_stock_does_not_hide_the_price(options):
    plants = [QP(np.diag([curve, 0]), [0, 0], A=[[1, 1]], b=1e7, lb=0, public=[0]) for curve in (2, 4)]
    result = pw.Decomposition(plants, resources=pw.Resources([[-1], [-1]], -3)).solve(**options)
    price = result.resource_prices[0]
    assert result.success and 6 - 1e-5 <= result.bound <= 3 * price - price**2 * 3 / 8
