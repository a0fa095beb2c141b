"""The quick way into a block must give what the general way gives, and refuse what it refuses."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import pricewise as pw
from pricewise._core.sparse import finite_rows
from pricewise.subsystems import QP
from pricewise.subsystems._packed import pack

FORMS = [
    np.asarray,
    np.asfortranarray,
    np.ndarray.tolist,
    lambda matrix: matrix.astype(">f8"),
    lambda matrix: matrix.astype(np.int16),
    lambda matrix: matrix[::-1, ::-1].copy()[::-1, ::-1],
    sp.csr_array,
    sp.csr_matrix,
    sp.csc_array,
    lambda matrix: sp.csr_array(matrix.astype(np.float32)),
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(FORMS))
def test_blocks_are_packed_as_scipy_would(seed, form):
    rng, given = np.random.default_rng(seed), []
    for n in rng.integers(1, 6, 3):
        root, G, A = (rng.integers(-2, 3, (rows, n)).astype(float) for rows in rng.integers(1, 4, 3))
        given.append({"P": root.T @ root, "G": G, "A": A})
    blocks = [
        QP(q=np.ones(len(each["P"])), h=1, b=2.0, public=[0], **{k: form(v) for k, v in each.items()})
        for each in given
    ]
    packed = pack(blocks)
    assert (packed.rows.csr() != sp.block_diag([np.r_[each["G"], each["A"]] for each in given])).nnz == 0
    assert (packed.P.csr() != sp.block_diag([each["P"] for each in given])).nnz == 0
    assert packed.high.tolist() == [
        end for each in given for end in [1] * len(each["G"]) + [2] * len(each["A"])
    ]
    assert np.array_equal(packed.public, packed.starts[:-1])


def test_unsorted_repeated_and_zero_entries():
    matrix = sp.csr_array(([1.0, 2.0, 3.0, 0.0], [2, 0, 2, 1], [0, 3, 4]), shape=(2, 3))
    rows = finite_rows("G", matrix)
    assert (rows.indptr.tolist(), rows.indices.tolist(), rows.data.tolist()) == ([0, 2, 2], [0, 2], [2, 4])


@pytest.mark.parametrize(
    ("part", "at", "value"), [("indices", 1, 7), ("indices", 0, -1), ("indptr", 1, 9), ("indptr", 0, 1)]
)
def test_a_corrupt_matrix_is_refused(part, at, value):
    matrix = sp.csr_array(np.ones((2, 2)))
    getattr(matrix, part)[at] = value
    with pytest.raises(ValueError, match="G is corrupt"):
        QP(None, np.ones(2), G=matrix, h=np.ones(2), public=[0])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 30), st.sampled_from([0.0, -1e-6, -1.0]))
def test_convexity_is_judged_as_by_the_eigenvalues(seed, n, least):
    rng = np.random.default_rng(seed)
    basis, values = np.linalg.qr(rng.normal(size=(n, n)))[0], np.zeros(n)
    values[: rng.integers(1, n)], values[-1] = 1, least
    P = basis * values @ basis.T
    if least < 0:
        with pytest.raises(ValueError, match="positive semidefinite"):
            QP(P, np.zeros(n), public=[0])
    elif (root := pack([QP(P, np.zeros(n), public=[0])]).root).shape[0]:
        assert (root.csr().T @ root.csr()).toarray() == pytest.approx(P, abs=1e-12)


def test_a_block_keeps_none_of_the_callers_memory():
    given = {
        "P": np.eye(2),
        "q": np.ones(2),
        "G": sp.csr_array(np.eye(2)),
        "h": np.ones(2),
        "lb": np.zeros(2),
    }
    block = QP(**given, public=np.arange(2))
    for value in (given["P"], given["q"], given["G"].data, given["h"], given["lb"]):
        value[:] = np.nan
    assert block.respond([-1.5, -9.0]).x == pytest.approx([0.5, 1])


def test_labelled_arguments_are_matched_in_any_order():
    G = pd.DataFrame({"oil": [0.0, 1.0], "gas": [1.0, 1.0]}, index=["pipe", "both"])
    plant = QP(
        None, pd.Series({"gas": -3.0, "oil": -1.0}), G=G, h=pd.Series({"both": 9.0, "pipe": 4.0}),
        lb=0, ub={"oil": 7}, public=["oil", "gas"],
    )  # fmt: skip
    assert plant.names == ("gas", "oil") and plant.respond([0.0, 0.0]).public == pytest.approx([5, 4])
    use = pd.DataFrame({"gas": [2.0, 0.0], "oil": [0.0, 1.0]}, index=["carbon", "ships"])
    shared = pw.Resources([use], pd.Series({"ships": 1.0, "carbon": 6.0}))
    assert pw.Decomposition([plant], resources=shared).solve().x[0] == pytest.approx([3, 1], rel=1e-5)
    with pytest.raises(ValueError, match="public names variable 'coal'"):
        QP(None, [1.0], names=["gas"], public=["coal"])
