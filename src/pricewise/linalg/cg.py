"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952)."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.types import Vector

Operator: TypeAlias = Callable[[Vector], Vector]


class Solution(NamedTuple):
    """The last iterate, the products with the matrix that it took, and whether it met the tolerance."""

    x: Vector
    iterations: int
    converged: bool


def dot(a: Vector, b: Vector) -> float:
    """An inner product kept from BLAS, whose threads would compete with the kernels'."""
    return float(np.einsum("i,i", a, b))


def conjugate_gradients(
    multiply: Operator,
    rhs: Vector,
    precondition: Operator,
    *,
    rtol: float,
    atol: float = 0.0,
    max_iter: int,
    start: Vector | None = None,
) -> Solution:
    """Solve A x = `rhs` for a positive semidefinite A, with M⁻¹ applied by `precondition`.

    It stops when the residual r has √(rᵀM⁻¹r) at most `atol`, or `rtol` times its first value. Both
    operators may return the same buffer at every call. Where rounding or a singular A leaves no
    direction of positive curvature, the iterate so far comes back as not converged.
    """
    x = np.zeros_like(rhs) if start is None else start.copy()
    residual = rhs.copy() if start is None else rhs - multiply(x)
    direction = precondition(residual).copy()
    energy = dot(residual, direction)
    if not math.isfinite(energy):
        return Solution(x, 0, False)
    target = max(rtol * rtol * energy, atol * atol)
    scratch = np.empty_like(rhs)
    for iteration in range(max_iter):
        if energy <= target:
            return Solution(x, iteration, energy >= 0)
        product = multiply(direction)
        curvature = dot(direction, product)
        if not 0 < curvature < math.inf:
            return Solution(x, iteration + 1, False)
        step = energy / curvature
        x += np.multiply(direction, step, out=scratch)
        residual -= np.multiply(product, step, out=scratch)
        preconditioned = precondition(residual)
        energy, before = dot(residual, preconditioned), energy
        direction *= energy / before
        direction += preconditioned
    return Solution(x, max_iter, 0 <= energy <= target)
