"""Decomposition: rounds beside the subgradient method, and time beside the solve in one piece."""

import math
import time

import numpy as np
import pytest

import pricewise as pw
from bench import decompose_peers as peers
from bench.harness import duration, figure, large, least_time, measure, measure_apart, speedup
from pricewise import gallery
from pricewise.subsystems._pool import SerialPool

DENSE, SMALL, LINEAR, NETS, STAGES = peers.FAMILIES


PROBLEMS = {
    "20 QPs, 5 resources": gallery.shared_resources,
    "20 LPs, 5 resources": lambda: gallery.shared_resources(linear=True),
    "20 QPs, 8 nets": gallery.shared_nets,
    "20 LPs, 8 nets": lambda: gallery.shared_nets(linear=True),
    "control chain": gallery.control_chain,
    "two-stage program": gallery.two_stage_program,
}


def fewest_subgradient_rounds(problem, most):
    """The best of constant and diminishing steps, a factor of two apart, with the same certificate.

    Short trials rank the steps by their bound, and the leaders of each rule then run in full.
    """
    best, winner = most + 1, ""
    for rule in (pw.steps.Constant, pw.steps.Diminishing):
        steps = [rule(2.0**power) for power in range(-11, 4)]
        steps.sort(
            key=lambda step: -problem.solve("subgradient", step=step, max_iter=15, recover_every=0).bound
        )
        for step in steps[:2]:
            result = problem.solve("subgradient", step=step, tol=1e-4, max_iter=best - 1)
            if result.success:
                best, winner = result.iterations, f"{rule.__name__} {next(iter(vars(step).values())):.2g}"
    return best, winner


@pytest.mark.parametrize(
    "name", [name if name == "20 QPs, 5 resources" else large(name) for name in PROBLEMS]
)
def test_rounds_to_four_digits(benchmark, report, name):
    problem = PROBLEMS[name]()
    result = measure(benchmark, lambda: problem.solve(side="dual", tol=1e-4), 1).answer
    assert result.success
    most = 50 * result.iterations
    rounds, step = fewest_subgradient_rounds(problem, most)
    over = "over " if rounds > most else ""
    row = {
        "problem": name,
        "auto": f"{result.iterations} ({result.method})",
        "subgradient": f"{over}{min(rounds, most)}",
    }
    report(
        "decompose-rounds",
        row | {"best step": step, "ratio": f"{over}{figure(min(rounds, most) / result.iterations)}×"},
    )


@pytest.mark.large
@pytest.mark.parametrize("name", PROBLEMS)
def test_rounds_of_each_method(report, name):
    problem, row = PROBLEMS[name](), {"problem": name}
    for method in ("newton", "quasi-newton", "bundle", "cutting-plane", "admm"):
        cells = []
        for side in ("dual",) if method == "admm" else ("dual", "primal"):
            if method != "newton" or all(each.sensitivity for each in problem.subsystems):
                result = problem.solve(method, side=side, max_iter=400)
                cells.append(f"{result.iterations}{'*' * ('+' in result.method)}" if result.success else "no")
        row[method] = " / ".join(cells)
    report("decompose-methods", row)


SIZES = [
    (DENSE, 10),
    (DENSE, 200),
    large(DENSE, 1000),
    (SMALL, 10),
    large(SMALL, 100),
    (SMALL, 1000),
    *(
        (family, count) if count == 10 else large(family, count)
        for family in (LINEAR, NETS, STAGES)
        for count in (10, 100, 1000)
    ),
]


@pytest.mark.parametrize(("family", "count"), SIZES)
def test_time_beside_one_piece(benchmark, report, peer_limit, family, count):
    case = peers.case(family, count)
    ours = measure(benchmark, lambda: case.problem().solve(tol=peers.TOL), 3 if count < 1000 else 1)
    result = ours.answer

    def accurate(x):
        cost, violation = case.cost_and_violation([x])
        return violation <= 1e-6 and cost - result.bound <= 2 * peers.TOL * abs(cost)

    assert result.success
    assert accurate(np.concatenate(result.x))
    rivals = {"Clarabel": peers.clarabel, "PIQP": peers.piqp}
    if case.blocks[0]["P"] is None:
        rivals["HiGHS"] = peers.highs
    theirs = {
        name: measure_apart(peer, family, count, limit=peer_limit).judged(accurate)
        for name, peer in rivals.items()
    }
    row = {"subsystems": f"{count:,} {family}", "rounds": result.iterations, "pricewise": ours, "HiGHS": ""}
    report("decompose-time", row | theirs | {"against the fastest": speedup(ours, *theirs.values())})
    peers.case.cache_clear()


@pytest.mark.parametrize("family", [DENSE, SMALL, large(LINEAR)])
def test_where_a_round_goes(report, monkeypatch, family):
    problem, run, inside = peers.FAMILIES[family](200), SerialPool.run, []

    def timed_run(pool, requests):
        start = time.perf_counter()
        outcomes = run(pool, requests)
        inside.append(time.perf_counter() - start)
        return outcomes

    two = least_time(lambda: problem.solve(threads=2), 2)
    one = least_time(lambda: problem.solve(threads=1), 2)
    monkeypatch.setattr(SerialPool, "run", timed_run)
    result = problem.solve(threads=1)
    rounds = np.diff(result.history["seconds"], prepend=0)
    row = {"200 subsystems": family, "first round": duration(rounds[0]), "last round": duration(rounds[-1])}
    row["engine's share"] = f"{1 - math.fsum(inside) / result.seconds:.1%}"
    report("decompose-round", row | {"1 thread": one, "2 threads": two, "gain": speedup(two, one)})
