import numpy as np
import pytest

from pricewise._core.functions import FunctionCheck

RIGHT = {
    "square": (np.square, lambda x: 2 * x),
    "cancelling": (lambda x: np.cosh(x) - 1, np.sinh),
    "saturating": (lambda x: np.exp(-x) - 1, lambda x: -np.exp(-x)),
    "offset": (lambda x: 1e9 + x**4, lambda x: 4 * x**3),
    "kinked": (lambda x: np.abs(x - 0.49), lambda x: np.sign(x - 0.49)),
    "single precision": (lambda x: np.float64(np.float32(x) ** 2), lambda x: 2 * x),
}
WRONG = {
    "factor": (np.square, lambda x: 2.002 * x),
    "forgotten clip": (lambda x: np.maximum(x - 2, 0) ** 2, lambda x: 2 * (x - 2)),
    "fixed charge": (lambda x: x * x + (x > 0.5), lambda x: 2 * x),
    "only at the answer": (np.square, lambda x: 2 * x + 0.01 * (np.abs(x - 0.8) < 0.01)),
    "concave": (np.log1p, lambda x: 1 / (1 + x)),
}
units = pytest.mark.parametrize(("money", "unit"), [(1, 1), (1e-12, 1), (1, 1e9), (1e10, 1e-12)])


def check(functions, money, unit, answer, span):
    def evaluate(order, x):
        return money * functions[order](x / unit) / unit**order

    x = unit * answer
    checker = FunctionCheck(evaluate, 0 * x, x + np.inf, "flow", lambda k: f"arc {k}")
    checker.over(span * unit)
    checker.at_answer(x, span * unit, np.abs(evaluate(0, x)).sum())


@pytest.mark.parametrize("name", RIGHT)
@pytest.mark.parametrize("span", [1e-2, 100])
@units
def test_right_functions_pass_in_any_units(name, money, unit, span):
    check(RIGHT[name], money, unit, span * np.geomspace(1e-12, 1, 200), span)


@pytest.mark.parametrize("name", WRONG)
@units
def test_wrong_functions_are_refused_in_any_units(name, money, unit):
    with pytest.raises(ValueError, match="not convex" if name == "concave" else "does not match its value"):
        check(WRONG[name], money, unit, np.array([0.8]), 1)
