"""Decomposition: time beside the solve in one piece, growth, threads, and the rounds of the other masters."""

import math
import tracemalloc

import numpy as np
import pytest

import pricewise as pw
from bench import decompose_models as models
from bench import decompose_peers as peers
from bench.harness import figure, large, least_time, measure, measure_apart, speedup
from pricewise import gallery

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


LINEAR = {
    "PIQP": (peers.piqp,),
    "HiGHS simplex": (peers.highs, "simplex"),
    "HiGHS interior": (peers.highs, "ipm"),
}
# On the large models only the fastest peer runs, which is PIQP but for these.
FASTEST = {
    "a week's dispatch, LP": "HiGHS simplex",
    "car charging, LP": "HiGHS interior",
    "commodities, LP": "HiGHS simplex",
}
QUADRATIC = {"PIQP": (peers.piqp,), "Clarabel": (peers.clarabel,)}


@pytest.mark.parametrize("name", [*map(large, peers.LARGE), *peers.SMALL])
def test_time_beside_one_piece(benchmark, report, peer_limit, name):
    model = peers.model(name)
    whole = models.in_one_piece(model)
    ours = measure(
        benchmark, lambda: peers.decomposition(model).solve(tol=peers.TOL), 3 if name in peers.LARGE else 30
    )
    result = ours.answer

    def accurate(x):
        cost, violation = peers.cost_and_violation(whole, x)
        return violation <= 1e-4 and abs(cost - result.bound) <= 3 * peers.TOL * abs(cost)

    assert result.success and accurate(np.concatenate(result.x))
    best, winner = None, ""
    for title, (peer, *options) in (LINEAR if whole[0] is None else QUADRATIC).items():
        if name in peers.LARGE and title != FASTEST.get(name, "PIQP"):
            continue
        limit = peer_limit if best is None or best.fault else best.seconds
        timing = measure_apart(peer, whole, *options, limit=limit).judged(accurate)
        if best is None or (bool(timing.fault), timing.seconds) < (bool(best.fault), best.seconds):
            best, winner = timing, "" if timing.fault == "timed out" else f"{title}, "
    row = {"model": name, "blocks": f"{len(model['blocks']):,}", "variables": f"{len(whole[1]):,}"}
    row |= {"iterations": result.iterations, "pricewise": ours, "fastest peer": f"{winner}{best}"}
    report("decompose-time", row | {"ratio": speedup(ours, best)})


@pytest.mark.parametrize("count", [200, large(2000), large(20_000)])
def test_growth_with_the_scenarios(benchmark, report, count):
    def solve():
        return gallery.two_stage_program(count, 5, 8, seed=peers.SEED).solve()

    ours = measure(benchmark, solve, 2)
    assert ours.answer.success
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row = {"scenarios": f"{count:,}", "iterations": ours.answer.iterations, "time": ours}
    report("decompose-growth", row | {"peak memory": f"{figure(peak / 1e6)} MB"})


@pytest.mark.large
@pytest.mark.parametrize("name", peers.LARGE)
def test_threads(report, name):
    model = peers.model(name)
    building = least_time(lambda: peers.decomposition(model), math.inf, 3)
    one, two = (least_time(lambda n=n: building.answer.solve(threads=n), math.inf, 2) for n in (1, 2))
    assert np.array_equal(np.concatenate(one.answer.x), np.concatenate(two.answer.x))
    row = {"model": name, "constructors": building, "solve, 1 thread": one, "2 threads": two}
    report("decompose-threads", row | {"gain": speedup(two, one)})
