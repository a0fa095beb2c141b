import numpy as np
import pytest

from pricewise._core.roots import decreasing_roots

ROOTS = np.geomspace(1e-40, 1e40, 33)


def counted(function, *arguments):
    calls = []
    return decreasing_roots(lambda x: calls.append(0) or function(x), *arguments), len(calls)


@pytest.mark.parametrize("guess", ["newton", "secant", "useless"])
def test_roots_at_any_scale(guess):
    def function(x):
        value = (ROOTS / x) ** 2 - 1
        return value, {"newton": x + value * x**3 / (2 * ROOTS**2), "secant": None, "useless": x}[guess]

    found, calls = counted(function, 0, np.inf, np.ones(33))
    np.testing.assert_allclose(found, ROOTS, rtol=1e-12)
    assert calls <= (150 if guess == "useless" else 40)


def test_a_good_start_takes_few_trials():
    found, calls = counted(lambda x: (ROOTS / x - 1, 2 * x - x * x / ROOTS), 0, np.inf, 1.01 * ROOTS)
    np.testing.assert_allclose(found, ROOTS, rtol=1e-15)
    assert calls <= 5


def test_roots_of_either_sign_and_beyond_the_ends():
    target, wanted = np.array([-1e9, -8, 0, 1e-30, 27, 1e9, 1]), np.arange(7) < 6
    found = decreasing_roots(lambda x: (target - x**3, None), -5, 7, np.full(7, 0.5), wanted)
    np.testing.assert_allclose(found, [-5, -2, 0, 1e-10, 3, 7, 0.5], rtol=1e-12, atol=1e-100)


def test_short_steps_beside_a_pole_are_not_taken_for_a_root():
    def function(x):
        value = 2 - 1 / (1 - x)
        return value, x + value * (1 - x) ** 2

    assert decreasing_roots(function, 0, 1, np.array([1 - 1e-15])) == pytest.approx(0.5, rel=1e-14)
