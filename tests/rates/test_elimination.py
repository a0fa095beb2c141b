import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from pricewise._kernels.rows import Rows
from pricewise.linalg import elimination
from pricewise.linalg.normal import NormalSystem


def normal_matrix(size, per_term, spread=0):
    """Terms as the kernels take them, a shift, and the matrix that they make."""
    rng = np.random.default_rng(0)
    terms = sp.random_array((size, size), density=per_term / size, format="csr", random_state=rng)
    terms = (sp.diags_array(10 ** rng.uniform(-spread, spread, size)) @ terms).tocsr()
    shift = 10 ** rng.uniform(-3, 0, size)
    rows = Rows(terms.indptr.astype(np.int64), terms.indices.astype(np.int32), terms.data, size)
    return rows, shift, (terms.T @ terms + sp.diags_array(shift)).tocsr()


@pytest.mark.parametrize(("size", "per_term"), [(5, 3), (600, 10), (3000, 2)])
@pytest.mark.parametrize("piece", [1.5e10, 1e6], ids=["whole", "pieces"])
def test_it_inverts(size, per_term, piece, monkeypatch):
    monkeypatch.setattr(elimination, "_FLOPS_IN_A_PIECE", piece)
    monkeypatch.setattr(elimination, "_ENTRIES_IN_A_PIECE", piece / 1000)
    terms, _, matrix = normal_matrix(size, per_term)
    x = np.random.default_rng(1).normal(size=size)
    factor = elimination.Elimination(terms, matrix.diagonal(), lambda: None)
    assert_allclose(factor.solve(matrix @ x), x, atol=1e-8)


def test_a_chain_leaves_nothing_dense():
    size = 20_000
    links = (np.arange(size - 1)[:, None] + [0, 1]).ravel().astype(np.int32)
    terms = Rows(2 * np.arange(size), links, np.ones(len(links)), size)
    factor = elimination.Elimination(terms, np.full(size, 3.0), lambda: None)
    assert factor.core == 0
    assert_allclose(factor.solve(np.r_[4, np.full(size - 2, 5), 4]), 1)


def test_a_core_too_large_is_replaced_by_its_diagonal(monkeypatch):
    monkeypatch.setattr(elimination, "LARGEST_CORE", 10)
    terms, _, matrix = normal_matrix(100, 30)
    factor = elimination.Elimination(terms, matrix.diagonal(), lambda: None)
    assert not factor.complete
    assert_allclose(factor.solve(np.ones(100)), 1 / matrix.diagonal())


@pytest.mark.parametrize("spread", [0, 3])
def test_each_row_of_an_ill_conditioned_system_is_solved_as_closely_as_asked(spread):
    terms, shift, matrix = normal_matrix(800, 4, spread)
    system, rhs = NormalSystem(1, lambda: None), np.random.default_rng(1).normal(size=800)
    system.update(terms, shift)
    assert np.abs(matrix @ system.solve(rhs, np.full(800, 1e-6)).x - rhs).max() <= 2e-6
