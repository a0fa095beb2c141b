import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from pricewise.linalg import elimination


def normal_matrix(size, per_column):
    rng = np.random.default_rng(0)
    routes = sp.random_array((size, size), density=per_column / size, format="csr", random_state=rng)
    return (routes @ routes.T + sp.diags_array(10 ** rng.uniform(-3, 0, size))).tocsr()


@pytest.mark.parametrize(("size", "per_column"), [(0, 0), (5, 3), (600, 10), (3000, 2)])
@pytest.mark.parametrize("piece", [1.5e10, 1e6], ids=["whole", "panels"])
def test_it_inverts(size, per_column, piece, monkeypatch):
    monkeypatch.setattr(elimination, "_FLOPS_IN_A_PIECE", piece)
    matrix = normal_matrix(size, per_column) if size else sp.csr_array((0, 0))
    x = np.random.default_rng(1).normal(size=size)
    assert_allclose(elimination.Elimination(matrix, lambda: None).solve(matrix @ x), x, atol=1e-8)


def test_a_core_too_large_is_replaced_by_its_diagonal(monkeypatch):
    monkeypatch.setattr(elimination, "LARGEST_CORE", 10)
    matrix = normal_matrix(100, 10)
    factor = elimination.Elimination(matrix, lambda: None)
    assert not factor.complete
    assert_allclose(factor.solve(np.ones(100)), 1 / matrix.diagonal())
