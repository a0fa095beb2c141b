import numpy as np
import pytest

from pricewise.linalg.cg import conjugate_gradients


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
