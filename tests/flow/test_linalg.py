import numpy as np
import pytest
import scipy.sparse as sp

from pricewise.linalg.cg import conjugate_gradients
from pricewise.linalg.factor import FactorError, Factorisation


def definite(seed, size=30):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    return root @ root.T + np.eye(size), rng.normal(size=size)


@pytest.mark.parametrize("start", [None, np.ones(30)])
def test_conjugate_gradients_match_a_dense_solve(start):
    matrix, rhs = definite(0)
    found = conjugate_gradients(
        matrix.dot, rhs, lambda r: r / matrix.diagonal(), rtol=1e-12, max_iter=200, start=start
    )
    assert found.converged
    np.testing.assert_allclose(found.x, np.linalg.solve(matrix, rhs), atol=1e-9)


def test_conjugate_gradients_say_when_they_fall_short():
    matrix, rhs = definite(1)
    assert conjugate_gradients(matrix.dot, rhs, np.copy, rtol=1e-12, max_iter=2)[1:] == (2, False)
    assert not conjugate_gradients(np.zeros_like, rhs, np.copy, rtol=1e-12, max_iter=9).converged
    assert conjugate_gradients(matrix.dot, 0 * rhs, np.copy, rtol=1e-12, max_iter=9)[1:] == (0, True)


def test_a_factorisation_follows_its_updates():
    pattern = sp.csc_array(np.triu(np.ones((30, 30))))
    factors = Factorisation(pattern.indptr, pattern.indices)
    for seed in range(3):
        matrix, rhs = definite(seed)
        factors.update(sp.csc_array(np.triu(matrix)).data)
        np.testing.assert_allclose(factors.solve(rhs), np.linalg.solve(matrix, rhs), atol=1e-9)


@pytest.mark.parametrize("first", [True, False])
def test_a_singular_matrix_raises(first):
    factors = Factorisation(np.array([0, 1, 3]), np.array([0, 0, 1]))
    if not first:
        factors.update(np.array([2.0, 1, 2]))
    with pytest.raises(FactorError):
        factors.update(np.ones(3))
        factors.solve(np.array([1.0, 0]))


def test_a_pattern_needs_its_diagonal():
    with pytest.raises(ValueError, match="diagonal"):
        Factorisation(np.array([0, 1, 2]), np.array([0, 0]))
