import numpy as np
import pytest
from numpy.testing import assert_allclose

from pricewise import steps
from pricewise.masters.subgradient import subgradient


class Distance:
    """3 |x - 100|."""

    sign = 1.0

    def evaluate(self, point):
        self.point = point
        return 3 * abs(point[0] - 100), 3 * np.sign(point - 100)

    def project(self, point):
        return point

    def floor(self):
        return -np.inf


@pytest.mark.parametrize(
    ("rule", "sizes"),
    [
        (steps.Constant(2), [2, 2, 2]),
        (steps.ConstantLength(6), [2, 2, 2]),
        (steps.Diminishing(6, 1), [3, 2, 1.5]),
        (steps.InverseSqrt(1), [1, 2**-0.5, 3**-0.5]),
        (steps.Polyak(120), [20]),
    ],
    ids=repr,
)
def test_step_sizes(rule, sizes):
    run = subgradient(Distance(), np.zeros(1), rule, 1.0)
    assert_allclose([next(run)["step"] for _ in sizes], sizes, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_the_default_finds_its_own_scale(scale):
    oracle = Distance()
    run = subgradient(oracle, np.zeros(1), steps.Adaptive(), scale)
    assert min(abs(oracle.point[0] - 100) for _ in zip(range(500), run, strict=False)) < 1


@pytest.mark.parametrize(
    "make", [lambda: steps.Constant(0), lambda: steps.Diminishing(1, -1), lambda: steps.Polyak(np.nan)]
)
def test_bad_parameters(make):
    with pytest.raises(ValueError, match="must be"):
        make()
