"""Each master does its own work, and the rules by which the engine steps in."""

import math

import numpy as np
import pytest

import pricewise as pw
from pricewise.decompose._batch import PoolBatch
from pricewise.decompose._dual import DualSide
from pricewise.decompose._methods import start_master
from pricewise.decompose._plan import Phase
from pricewise.decompose._schedule import CheckUps, Handover, Suspicion
from pricewise.subsystems import QP, Function
from tests.decompose.whole import Blocks


@pytest.mark.parametrize("side", ["dual", "primal"])
@pytest.mark.parametrize(
    ("method", "rounds"),
    [
        ("newton", 10),
        ("quasi-newton", 25),
        ("bundle", 40),
        ("cutting-plane", 60),
        ("admm", 60),
        ("ellipsoid", 250),
        ("bisection", 30),
        ("subgradient", 400),
    ],
)
def test_each_master_closes_the_gap_without_a_successor(method, rounds, side):
    curves = np.array([1.0, 3.0] if method == "bisection" else [1.0, 3.0, 8.0])
    parts = [QP([[c]], [-c * k], public=[0]) for k, c in enumerate(curves, 1)]
    aims = np.arange(1, len(curves) + 1)
    best = -((curves @ aims) ** 2) / curves.sum() / 2
    result = pw.Decomposition(parts, nets=[[0]] * len(parts)).solve(method, side=side, max_iter=rounds)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(best, rel=2e-6)


def test_check_ups_thin_out_and_wait_longer_for_quick_methods():
    def due(method):
        check_ups = CheckUps(method)
        return [step for step in range(1, 61) if check_ups.due(step)]

    assert due("bundle") == [4, 8, 12, 16, 20, 24, 28, 33, 39, 46, 55]
    assert due("newton") == [10, 20, 40]


def test_a_phase_ends_at_its_step_limit_or_when_its_gap_stops_halving():
    def last_step(phase, distances):
        handover = Handover(phase)
        return next((k for k, each in enumerate(distances, 1) if handover.due(k, each)), None)

    assert last_step(Phase("dual", "newton", steps=3), [8, 4, 2, 1]) == 3
    patient = Phase("dual", "bundle", patience=2)
    assert last_step(patient, [9, 4, 3, 1, 0.9, 0.8, 0.1]) == 6
    assert last_step(patient, [math.inf] * 5) == 2
    assert last_step(Phase("dual", "bundle"), [1] * 500) is None


def test_a_master_that_strays_or_takes_long_is_suspected():
    suspicion, near, far = Suspicion(np.zeros(2), np.array([1.0, 1e3]), 10), [0, 1e8], [1e8, 0]
    assert [suspicion.due(*case) for case in ((2, far), (3, far), (64, near), (65, near))] == [
        False,
        True,
    ] * 2


def test_auto_leaves_a_side_that_is_slow(monkeypatch):
    def crawl_on_the_dual_side(method, side, start, rule):
        if isinstance(side, DualSide):
            method, rule = "subgradient", pw.steps.Constant(1e-9)
        return start_master(method, side, start, rule)

    monkeypatch.setattr("pricewise.decompose._engine.start_master", crawl_on_the_dual_side)
    scenarios = pw.gallery.two_stage_program(25, 3, 4)
    opaque = [
        Function(each.respond, each.public_size, allocate=each.allocate) for each in scenarios.subsystems
    ]
    problem = pw.Decomposition(opaque, nets=[range(3)] * len(opaque))
    result = problem.solve()
    Blocks.of(scenarios).check(result)
    assert result.side == "primal"
    assert not problem.solve(side="dual", max_iter=result.iterations).success


@pytest.mark.parametrize(("linear", "side"), [(False, "dual"), (True, "dual"), (False, "primal")])
def test_small_blocks_answer_in_one_batch_as_they_do_alone(monkeypatch, linear, side):
    problem, left, answer = pw.gallery.shared_resources(6, 5, 2, linear=linear), [], PoolBatch.answer

    def counted(batch, asked, answers):
        left.append(answers.waiting.mean())
        answer(batch, asked, answers)

    monkeypatch.setattr(PoolBatch, "answer", counted)
    together = problem.solve("bundle", side=side)
    assert together.success and np.mean(left) < 0.2
    monkeypatch.setattr("pricewise.subsystems._agent.Agent.batched", False)
    np.testing.assert_allclose(problem.solve("bundle", side=side).history["bound"], together.history["bound"])
