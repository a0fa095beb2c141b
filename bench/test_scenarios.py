"""Public two-stage programs, sampled, beside HiGHS on the same sample in one piece."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import pricewise as pw
from bench.harness import large, measure, measure_apart, speedup
from tests.io.extensive import extensive_form

TOL = 1e-6


def highs(path, count, method):
    program = extensive_form(path, pw.io.read_smps(path, sample=count))
    return lambda: linprog(**program, method=method).fun


@pytest.mark.parametrize("count", [50, large(500)])
@pytest.mark.parametrize("name", ["ssn", "storm"])
def test_samples(benchmark, report, peer_limit, name, count):
    if not (folder := os.environ.get("PRICEWISE_TEST_DATA")):
        pytest.skip("PRICEWISE_TEST_DATA is not set")
    path = Path(folder, "smps", f"{name}.cor")
    ours = measure(benchmark, lambda: pw.io.read_smps(path, sample=count).solve(tol=TOL), rounds=2)
    result = ours.answer
    peers = {
        f"HiGHS {title}": measure_apart(highs, path, count, method, limit=peer_limit)
        for title, method in (("simplex", "highs-ds"), ("interior point", "highs-ipm"))
    }
    errors = [abs(result.objective / peer.answer - 1) for peer in peers.values() if peer.answer is not None]
    assert result.success and np.less_equal(errors, 2 * TOL).all()
    row = {"model": name, "scenarios": count, "variables": f"{len(result.values) + result.recourse.size:,}"}
    row |= {"pricewise": ours, **peers, "ratio": speedup(ours, *peers.values())}
    report("scenarios", row | {"objectives differ by": f"{max(errors):.0e}" if errors else ""})
