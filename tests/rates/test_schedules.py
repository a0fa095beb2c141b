"""Newton's rules one by one, and each named method alone."""

import numpy as np
import pytest

import pricewise as pw
from pricewise.rates._flows import BUSY
from pricewise.rates._oracle import Recovery
from pricewise.rates._schedules import Damping, Patience, busy_load, forcing, needs_clearing
from tests.rates.reference import Case, assert_optimal


def state(gap, distance, overloaded=False):
    return Recovery(0.0, 1.0, gap, distance, np.empty(0, int), np.empty(0), overloaded)


def iterations(states):
    patience = Patience()
    return next((k for k, each in enumerate(states) if patience.ends_after(each)), None)


def test_patience_lasts_while_either_error_halves():
    assert iterations(state(0.4**k, 1) for k in range(30)) is None
    assert iterations(state(1, 0.4**k) for k in range(30)) is None
    assert iterations(state(0.99**k, 1) for k in range(30)) == 20
    assert iterations(state(1e-14 * 0.4**k, 1) for k in range(30)) == 20


def test_damping_follows_the_line_search():
    damping = Damping(cautious=True)
    assert damping.level > Damping(cautious=False).level
    for _ in range(30):
        damping.after(1.0)
    assert damping.level < 1e-15
    damping.after(0.5)
    assert 0.1 < damping.level < 1
    for _ in range(30):
        damping.after(0.5)
    assert damping.level <= 1e4


def test_solves_tighten_with_the_gap_but_not_beyond_the_tolerance():
    far, near, last = (forcing(state(gap, gap), 1e-8, False).norm for gap in (0.5, 1e-3, 1e-7))
    assert 1 > far > near
    assert 1e-9 < last * 1e-7 < 1e-8
    assert forcing(state(0.5, 0.5), 1e-8, True).norm < near


def test_links_are_cleared_only_after_a_poor_step():
    last = state(1e-2, 0.5)
    assert not needs_clearing(state(1e-4, 0.5), last, 1.0, 1e-8)
    assert not needs_clearing(state(1e-2, 0.1), last, 1.0, 1e-8)
    assert not needs_clearing(state(1e-2, 1e-7), last, 0.5, 1e-8)
    assert needs_clearing(state(1e-2, 0.5), last, 1.0, 1e-8)
    assert needs_clearing(state(1e-4, 0.1), last, 0.5, 1e-8)
    assert needs_clearing(state(0.5, 0.1, overloaded=True), None, 1.0, 1e-8)


def test_the_working_set_narrows_with_the_gap():
    assert BUSY == busy_load(1) < busy_load(0.02) < busy_load(0) < 1


@pytest.mark.parametrize(
    "method", ["newton", "interior-point", "subgradient", "semismooth", "semismooth-barrier"]
)
def test_each_method_does_its_own_work(method):
    case, tol = Case(*pw.gallery.bernoulli(12, 0.3)), 1e-3 if method == "subgradient" else 1e-8
    result = case.problem().solve(method, tol=tol)
    assert_optimal(case, result, tol)
    assert result.method == method
    assert result.iterations > 1
    assert result.history["gap"][0] > tol
